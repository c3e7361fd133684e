"""Starting the daemon for a command that needs one."""

from pathlib import Path

from zora_py.cli.daemon_control.process import running_daemon, start_daemon
from zora_py.cli.display.terminal import note
from zora_py.cli.first_config import initialise
from zora_py.cli.options import connect, current_home, is_remote
from zora_py.client import Client
from zora_py.config.home import Home
from zora_py.core.errors import ConfigError
from zora_py.core.text import plural


def ready_client() -> Client:
    """Of a daemon that is running. One on this machine is started if need be."""
    client = connect()
    if not is_remote():
        ensure_daemon(current_home(), client)
    return client


def ensure_daemon(home: Home, client: Client) -> None:
    daemon = running_daemon(client)
    is_news = daemon is None
    if daemon is None:
        if not home.has_chosen_config:
            initialise(home, note, must_work=True)
        daemon = start_daemon(home, client)
    if home.has_chosen_config and Path(daemon.config).resolve() != home.config.resolve():
        raise ConfigError(
            f"The daemon is running with {daemon.config}, not {home.config}. "
            f"`zora restart --config {home.config}` changes it."
        )
    # A rejected edit is told every time: the user believes that it is in force.
    told = daemon.warnings if is_news else daemon.rejected_edits
    for warning in told:
        note(f"Warning: {warning}")
    if untold := len(daemon.warnings) - len(told):
        note(f"`zora status` shows {plural(untold, 'other warning' if told else 'warning')}.")
