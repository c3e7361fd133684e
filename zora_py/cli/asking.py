"""Asking at the terminal whether a flagged call may run."""

import select
import termios
from contextlib import suppress
from functools import partial
from pathlib import Path

from zora_py.cli.daemon_control.process import across_a_restart
from zora_py.client import Client
from zora_py.core.errors import DaemonUnavailable, RequestError
from zora_py.core.events import Approval

_TERMINAL = Path("/dev/tty")
_NOBODY_TO_ASK = (OSError, termios.error, RequestError, DaemonUnavailable)
_ANSWERS = {b"y": True, b"yes": True, b"n": False, b"no": False, b"": False}


def ask_at_the_terminal(client: Client, approval: Approval) -> None:
    """Returns once it is decided, here or anywhere else. Without a terminal, at once."""

    def is_open() -> bool:
        return any(pending.id == approval.id for pending in across_a_restart(client.approvals))

    # The terminal itself, because stdin may have carried the task.
    with suppress(*_NOBODY_TO_ASK), _TERMINAL.open("r+b", 0) as terminal:
        while is_open():
            termios.tcflush(terminal, termios.TCIFLUSH)  # what was typed earlier is no answer
            terminal.write(b"Allow it? [y/N] ")  # raises once the terminal has been closed
            while not select.select([terminal], [], [], 0.5)[0]:
                if not is_open():
                    terminal.write(b"\n")
                    return
            typed = terminal.readline()
            if not typed:  # Ctrl-D
                terminal.write(b"\n")
            elif (approve := _ANSWERS.get(typed.strip().lower())) is not None:
                across_a_restart(partial(client.decide, approval.id, approve=approve))
