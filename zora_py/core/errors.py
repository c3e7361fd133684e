"""Errors meant for people: each message names the cause and the fix.

ZoraError
├── ConfigError         a file in the home, or a flag, is wrong
├── DaemonUnavailable   nothing answers on the socket
└── RequestError        the daemon refused a request
    ├── InvalidRequest
    ├── NotFound
    ├── Conflict
    ├── NoProvider
    ├── QueueFull
    └── StorageFailed
        ├── StorageUnavailable   nothing was written, and it may work later
        ├── OutcomeUnknown       it may have been written
        ├── StorageRefused       nothing was written, and it never will be
        └── Superseded           the job has a newer owner
"""

from collections.abc import Iterable
from difflib import get_close_matches

#: What JSON from outside raises when it is read as a shape that it has not got.
MISSHAPEN = (ValueError, RecursionError, AttributeError, LookupError, TypeError)


class ZoraError(Exception):
    pass


class ConfigError(ZoraError):
    pass


class DaemonUnavailable(ZoraError):
    pass


class RequestError(ZoraError):
    """`code` and `status` are those of the API's error reply."""

    code = "error"
    status = 500

    def __init__(self, message: str, *, code: str | None = None, status: int | None = None) -> None:
        super().__init__(message)
        self.code = code or self.code
        self.status = status or self.status


class InvalidRequest(RequestError):
    code = "invalid_request"
    status = 400


class NotFound(RequestError):
    code = "not_found"
    status = 404


class Conflict(RequestError):
    code = "conflict"
    status = 409


class NoProvider(RequestError):
    code = "no_provider"
    status = 422


class QueueFull(RequestError):
    code = "queue_full"
    status = 429


class StorageFailed(RequestError):
    code = "storage_failed"
    status = 507


class StorageUnavailable(StorageFailed):
    pass


class OutcomeUnknown(StorageFailed):
    pass


class StorageRefused(StorageFailed):
    pass


class Superseded(StorageFailed):
    pass


def suggest(wrong: str, valid: Iterable[str]) -> str:
    """The nearest valid spelling as a question, or else every valid one."""
    choices = list(valid)
    if nearest := get_close_matches(wrong.lower(), choices, n=1):
        return f'Did you mean "{nearest[0]}"?'
    return f"Use one of: {', '.join(choices)}." if choices else "There are none yet."


def no_such(kind: str, wrong: str, valid: Iterable[str]) -> str:
    return f'There is no {kind} "{wrong}". {suggest(wrong, valid)}'
