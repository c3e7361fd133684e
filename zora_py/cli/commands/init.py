"""`zora init`."""

import click

from zora_py.cli.display.terminal import say
from zora_py.cli.first_config import initialise
from zora_py.cli.options import config_option, current_home


@click.command()
@config_option
def init() -> None:
    """Write a config for the providers that this machine has. It never overwrites one.

    \b
    Example:
      ANTHROPIC_API_KEY=... zora init
    """
    home = current_home()
    if initialise(home, say):
        say("`zora doctor` checks that they work.")
    else:
        say(f"{home.config} already exists, and was left as it is. `zora doctor` checks it.")
