"""`zora mcp`."""

import importlib.util

import click

from zora_py.cli.options import config_option, current_home
from zora_py.core.errors import ConfigError, missing_extra


@click.command()
@config_option
def mcp() -> None:
    """Serve Zora over MCP on stdin and stdout, so that another agent can submit and follow jobs.

    \b
    Example:
      claude mcp add zora -- zora mcp
    """
    if importlib.util.find_spec("mcp") is None:
        raise ConfigError(missing_extra("mcp"))
    from zora_py.cli.mcp_server import build_server

    build_server(current_home()).run()
