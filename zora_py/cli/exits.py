"""Exit codes."""

from enum import IntEnum

from zora_py.core.errors import ConfigError, DaemonUnavailable, RequestError, ZoraError
from zora_py.core.events import JobStatus


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    USAGE = 2
    NO_DAEMON = 3
    CANCELLED = 130


def exit_code_for(outcome: ZoraError | JobStatus) -> Exit:
    match outcome:
        case JobStatus.DONE:
            return Exit.DONE
        case JobStatus.CANCELLED:
            return Exit.CANCELLED
        case DaemonUnavailable():
            return Exit.NO_DAEMON
        case ConfigError():
            return Exit.USAGE
        case RequestError(status=status) if status < 500 and status != 409:
            return Exit.USAGE
        case _:
            return Exit.FAILED
