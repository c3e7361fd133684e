"""The `zora` command. Its modules import the daemon's libraries only when they need them."""

import os
import sys

import click

from zora_py.cli import (
    approvals,
    daemon,
    doctor,
    jobs,
    mcp,
    memory,
    models,
    provider_edits,
    providers,
    routines,
    run,
    service,
    setup,
    usage,
)
from zora_py.cli.exits import Exit, exit_code_for
from zora_py.cli.options import config_option
from zora_py.cli.terminal import note
from zora_py.core.errors import ZoraError
from zora_py.core.version import VERSION


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="zora")
@config_option
def zora() -> None:
    """Finish an agent task whichever provider runs out.

    \b
    Example:
      zora run "Fix the failing test"
    """


for command in (
    *(run.run, setup.init, doctor.doctor),
    *(daemon.serve, daemon.start, daemon.stop, daemon.restart, daemon.status),
    *(jobs.jobs, jobs.show, jobs.logs, jobs.cancel, jobs.retry, jobs.steer, jobs.handoff),
    *(approvals.approvals, approvals.approve, approvals.deny),
    *(providers.providers, providers.route, models.models, usage.usage),
    *(routines.routines, memory.memory, service.service, mcp.mcp),
):
    zora.add_command(command)
zora.add_command(run.run, "ask")
for command in (
    provider_edits.add,
    provider_edits.enable,
    provider_edits.disable,
    provider_edits.remove,
):
    providers.providers.add_command(command)


def main() -> None:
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
