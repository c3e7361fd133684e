"""`zora doctor`."""

import click

from zora_py.cli.exits import Exit
from zora_py.cli.lifecycle import running_daemon
from zora_py.cli.options import config_option, connect, current_home, json_option
from zora_py.cli.terminal import indented, say, say_json


@click.command()
@config_option
@json_option
def doctor(as_json: bool) -> int:
    """Check the config and each provider, without spending tokens, and say what to fix.

    \b
    Example:
      zora doctor
    """
    from zora_py.cli.checkup import Verdict, examine

    client = connect()
    daemon = running_daemon(client)
    checks = examine(current_home(), daemon, client.providers() if daemon else [])
    if as_json:
        say_json({"items": checks})
    else:
        for check in checks:
            say(f"{check.verdict:<8}{check.name}: {check.detail}")
            if check.fix:
                say(indented(check.fix, " " * 8))
    return Exit.FAILED if any(check.verdict is Verdict.FAILED for check in checks) else Exit.DONE
