"""`zora serve`, `start`, `stop`, `restart` and `status`."""

import click

from zora_py.cli.daemon_control.process import (
    as_the_daemon_has_it,
    running_daemon,
    start_daemon,
    stop_daemon,
)
from zora_py.cli.display.labels import describe_counts, state_of
from zora_py.cli.display.layout import Styled, Tone
from zora_py.cli.display.terminal import ago, note, say, say_json, say_table
from zora_py.cli.options import config_option, connect, current_home, json_option
from zora_py.cli.startup import hidden
from zora_py.core.errors import ConfigError


@click.command()
@config_option
def serve() -> None:
    """Run the daemon in the foreground.

    \b
    Example:
      zora serve --config ./config.toml
    """
    with hidden("rich"):  # structlog loads it, for tracebacks in colour
        from zora_py.server import daemon

    daemon.serve(current_home())


@click.command()
@config_option
def start() -> None:
    """Start the daemon in the background.

    \b
    Example:
      zora start
    """
    home, client = current_home(), connect()
    if report := running_daemon(client):
        say(f"Zora is already running (pid {report.pid}).")
    else:
        say(f"Zora is running (pid {start_daemon(home, client).pid}).")


@click.command()
@config_option
def stop() -> None:
    """Stop the daemon. Unfinished jobs resume when it next starts.

    \b
    Example:
      zora stop
    """
    say("Zora has stopped." if stop_daemon(current_home()) else "Zora was not running.")


@click.command()
@config_option
def restart() -> None:
    """Restart the daemon, with the environment as it is now. Jobs carry on.

    \b
    Example:
      zora restart
    """
    from zora_py.cli.daemon_control.service_manager import complaint_from, service_for
    from zora_py.server.preflight import checked_config

    client = connect()
    running = running_daemon(client)
    home = as_the_daemon_has_it(current_home(), running)
    try:
        checked_config(home, running)
    except ConfigError as error:
        outcome = "The daemon was left running as it is." if running else "Nothing was started."
        raise ConfigError(f"{error}\n{outcome}") from None
    if (unit := service_for(home)).is_active and complaint_from(unit.restart) is None:
        say("Zora's service has been restarted.")
        return
    stop_daemon(home)
    say(f"Zora is running (pid {start_daemon(home, client).pid}).")


@click.command()
@config_option
@json_option
def status(as_json: bool) -> None:
    """Show the daemon, its jobs and its providers.

    \b
    Example:
      zora status --json
    """
    client = connect()
    report = client.health()
    if as_json:
        say_json(report)
        return
    as_node = f" as node {report.node}" if report.node else ""
    process = f"pid {report.pid}, up {ago(report.started_at)}"
    say(f"Zora {report.version} is running{as_node} ({process}).")
    say(f"Jobs: {describe_counts(report.jobs) or 'none under way'}.\n\n")
    say_table(("PROVIDER", "STATE"), [(each.name, state_of(each)) for each in client.providers()])
    for warning in report.warnings:
        note(Styled(f"\nWarning: {warning}", Tone.WARN))
