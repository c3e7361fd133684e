"""`zora fleet`."""

import os
from functools import partial
from typing import TYPE_CHECKING

import click

from zora_py.cli.daemon_control.process import home_in_use, start_daemon, stop_daemon
from zora_py.cli.display.labels import describe_counts
from zora_py.cli.display.layout import Cell, Styled, Tone
from zora_py.cli.display.terminal import ago, note, say, say_json, say_table
from zora_py.cli.options import config_option, connect, current_home, json_option, listing_group
from zora_py.config.home import Home
from zora_py.core.errors import ConfigError
from zora_py.core.reports import NodeReport, NodeStatus
from zora_py.core.text import plural
from zora_py.system import lock

if TYPE_CHECKING:
    from zora_py.config.fleet import FleetSettings

_TONES = {NodeStatus.UP: Tone.GOOD, NodeStatus.STOPPED: Tone.DIM, NodeStatus.DOWN: Tone.BAD}


@listing_group
def fleet() -> None:
    """List the nodes of the fleet, or join one.

    \b
    Example:
      zora fleet
    """


@fleet.command("list")
@json_option
@config_option
def list_nodes(as_json: bool) -> None:
    """List the nodes, with their jobs and providers.

    \b
    Example:
      zora fleet list --json
    """
    nodes = connect().nodes()
    if as_json:
        say_json({"items": nodes})
    elif nodes:
        say_table(("NODE", "STATUS", "JOBS", "PROVIDERS", "SHARED"), map(_row, nodes))
    else:
        note("This daemon is not in a fleet. `zora fleet join --help` shows how to join one.")


def _row(node: NodeReport) -> tuple[Cell, ...]:
    is_up = node.status is NodeStatus.UP
    status = node.status if is_up else f"{node.status} for {ago(node.last_seen)}"
    providers = [
        f"{name} (out)" if is_up and name not in node.available else name for name in node.providers
    ]
    return (
        node.name,
        Styled(status, _TONES[node.status]),
        describe_counts(node.jobs) or "-",
        ", ".join(providers) or "-",
        ", ".join(node.shared_dirs) or "-",
    )


@fleet.command()
@click.argument("url", required=False)
@click.option("--node", metavar="NAME", help="Its name in the fleet. Default: the host's.")
@config_option
def join(url: str | None, node: str | None) -> None:
    """Move this home into a fleet, whole, and start it as a node.

    URL is that of the fleet's PostgreSQL database, and by default ZORA_DATABASE_URL. It is kept in
    .env. It is safe to interrupt this, and to repeat it.

    \b
    Example:
      ZORA_DATABASE_URL=postgresql://zora:PASSWORD@db.example.com/zora zora fleet join
    """
    import anyio

    from zora_py.cli.daemon_control.service_manager import complaint_from, service_for
    from zora_py.config.credentials import Credentials
    from zora_py.config.fleet import checked_url, database_url

    home = home_in_use(current_home())
    settings, credentials = _settings(home, node), Credentials(home.env_file, os.environ)
    url = (
        checked_url(url, "That", credentials) if url else database_url(settings, credentials, home)
    )
    from zora_py.fleet.joining import make_ready, move_in

    anyio.run(make_ready, url, settings, home)
    unit = service_for(home)
    is_a_service = unit.is_active
    _write_down(home, settings, url)
    stop_daemon(home)
    with lock.hold(home.pid_file):
        imported = anyio.run(move_in, url, settings, home)
    if imported:
        say(f"Moved {plural(imported.jobs, 'job')} in, {imported.unfinished} of them unfinished.")
        for old, new in imported.renamed_tokens.items():
            note(f'The fleet has a token "{old}" already, so this one is now "{new}".')
    if not (is_a_service and complaint_from(unit.restart) is None):
        start_daemon(home, connect())
    say(f"This machine is the node {settings.node}. `zora fleet` lists them all.")


def _settings(home: Home, node: str | None) -> "FleetSettings":
    from zora_py.config.fleet import FleetSettings, node_name
    from zora_py.config.settings import load_config

    settings = load_config(home).fleet or FleetSettings()
    try:
        return settings.model_copy(update={"node": node_name(node)}) if node else settings
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--node") from None


def _write_down(home: Home, settings: "FleetSettings", url: str) -> None:
    """A daemon that is started later, or by a service, has not got this shell's variables."""
    from zora_py.config.editing import append_variable, edit_config, with_fleet
    from zora_py.config.env_file import read_env_file
    from zora_py.config.settings import load_config

    home.create()
    variable = settings.database_url_env
    kept = read_env_file(home.env_file).values.get(variable) if home.env_file.exists() else None
    if kept and kept.strip() != url:
        raise ConfigError(f"{variable} in {home.env_file} names another database. Change it there.")
    if not kept:
        append_variable(home.env_file, variable, url)
    written = load_config(home).fleet
    if not (written and "node" in written.model_fields_set and written.node == settings.node):
        edit_config(home, partial(with_fleet, node=settings.node))
