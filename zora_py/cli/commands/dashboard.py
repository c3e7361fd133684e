"""`zora dashboard`."""

import os
import sys
import webbrowser

import click

from zora_py.cli.daemon_control.on_demand import ready_client
from zora_py.cli.display.terminal import note, say, when
from zora_py.cli.options import config_option, connect


@click.command()
@click.option("--no-open", is_flag=True, help="Only print the link.")
@click.option("--off", is_flag=True, help="Stop serving it, and close its port.")
@config_option
def dashboard(no_open: bool, off: bool) -> None:
    """Open the dashboard in a browser.

    It is served on loopback from then on, across restarts, until it is turned off.

    \b
    Example:
      zora dashboard --no-open
    """
    client = connect()
    if off:
        client.close_dashboard()
        say("The dashboard is off, and its port is closed.")
        return
    link = ready_client().open_dashboard()
    say(link.url)
    note(f"This link signs in whoever opens it before {when(link.expires_at)}.")
    if not no_open and not (_has_a_desktop() and webbrowser.open(link.url)):
        note("No browser could be opened here, so open it yourself.")


def _has_a_desktop() -> bool:
    """Without one, `webbrowser` would take the terminal over with a text browser."""
    signs = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform == "darwin" or any(map(os.environ.get, signs))
