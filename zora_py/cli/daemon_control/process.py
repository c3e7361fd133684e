"""Starting and stopping the daemon from outside."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from zora_py.cli.exits import Exit
from zora_py.client import Client
from zora_py.config.home import Home
from zora_py.core.errors import ConfigError, DaemonUnavailable, ZoraError
from zora_py.core.reports import DaemonReport
from zora_py.system import lock

_PATIENCE = 60.0
_POLL = 0.02
# Long enough for `zora restart`, or for a service manager to bring the daemon back.
RECONNECT_FOR = 15.0
RECONNECT_PAUSE = 0.2

T = TypeVar("T")


def running_daemon(client: Client) -> DaemonReport | None:
    with suppress(DaemonUnavailable):
        return client.health()
    return None


def as_the_daemon_has_it(home: Home, daemon: DaemonReport | None) -> Home:
    """With the running daemon's config file, unless the user has named one."""
    return Home.locate(home.root, daemon.config) if daemon and not home.has_chosen_config else home


def home_in_use(home: Home) -> Home:
    return as_the_daemon_has_it(home, running_daemon(Client(home.root)))


def across_a_restart(request: Callable[[], T]) -> T:
    give_up_at = time.monotonic() + RECONNECT_FOR
    while time.monotonic() < give_up_at:
        with suppress(DaemonUnavailable):
            return request()
        time.sleep(RECONNECT_PAUSE)
    return request()


def start_daemon(
    home: Home, client: Client, environment: Mapping[str, str] = os.environ
) -> DaemonReport:
    """If several start at once, one wins the lock and all of them end up talking to it."""
    home.create()
    errors = home.logs / "stderr.log"
    deadline = time.monotonic() + _PATIENCE
    child: subprocess.Popen[bytes] | None = None
    while time.monotonic() < deadline:
        if report := running_daemon(client):
            if child and child.pid != report.pid:
                child.kill()  # it lost the race, and must not take over if the winner stops
                child.wait()
            return report
        nobody_is_starting = child is None or child.poll() is not None
        if nobody_is_starting and lock.holder(home.pid_file) is None:
            if child is not None:
                raise _why_it_died(child.returncode, errors)
            child = _spawn(home, errors, environment)
        time.sleep(_POLL)
    raise DaemonUnavailable(f"The daemon does not answer. Its logs are in {home.logs}.")


def serve_command(home: Home) -> list[str]:
    return [sys.executable, "-P", "-m", "zora_py", "serve", "--config", str(home.config)]


def _spawn(home: Home, errors: Path, environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
    with errors.open("wb") as output:
        return subprocess.Popen(
            serve_command(home),
            env={**environment, "ZORA_HOME": str(home.root)},
            cwd="/",
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,  # so that Ctrl-C and a closed terminal do not reach it
        )


def _why_it_died(code: int, errors: Path) -> ZoraError:
    said = errors.read_text(errors="replace").strip("\0\n").removeprefix("Error: ")
    if code == Exit.USAGE and said:
        return ConfigError(said)
    if code == Exit.FAILED and said and "Traceback" not in said:  # as when a database is away
        return DaemonUnavailable(f"The daemon could not start. {said}")
    return DaemonUnavailable(f"The daemon exited as it started, with status {code}. See {errors}.")


def stop_daemon(home: Home) -> bool:
    """False if there was none to stop."""
    pid = lock.holder(home.pid_file)
    if pid is None:
        return False
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGTERM)
    deadline = time.monotonic() + _PATIENCE
    while lock.holder(home.pid_file) == pid:
        if time.monotonic() > deadline:
            raise ZoraError(f"The daemon has not stopped. `kill -9 {pid}` is safe: jobs resume.")
        time.sleep(_POLL)
    return True
