"""The `zora` command. Its modules import the daemon's libraries only when they need them."""

import os
import sys

import click

from zora_py.cli.display.terminal import note
from zora_py.cli.exits import Exit, exit_code_for
from zora_py.cli.group import Commands
from zora_py.cli.options import config_option
from zora_py.cli.startup import start_and_exit_quickly
from zora_py.core.errors import ZoraError
from zora_py.core.version import VERSION


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="zora")
@config_option
def zora() -> None:
    """Finish an agent task whichever provider runs out.

    \b
    Examples:
      zora run "Fix the failing test"
      eval "$(_ZORA_COMPLETE=bash_source zora)"   # completion; also zsh_source
    """


def main() -> None:
    start_and_exit_quickly()
    try:
        sys.exit(zora.main(prog_name="zora", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        sys.exit(Exit.CANCELLED)
    except ZoraError as error:
        note(f"Error: {error}")
        sys.exit(exit_code_for(error))
    except BrokenPipeError:
        # Or Python would complain again as it flushes the stream on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(Exit.FAILED)
