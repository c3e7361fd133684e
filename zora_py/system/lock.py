"""One daemon per home.

The kernel drops a lock when its holder dies, so the lock is the truth. The pid in the file is
believed only while the lock is held, and a stale one is never signalled.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from zora_py.core.errors import ZoraError

_TRIES = 25
_PAUSE = 0.02


class AlreadyRunning(ZoraError):
    pass


@contextmanager
def hold(pid_file: Path) -> Iterator[None]:
    pid_file.touch(mode=0o600)
    with pid_file.open("r+b", buffering=0) as file:
        # More than one try, because `holder` takes the lock for an instant in order to test it.
        for _ in range(_TRIES):
            if _try_lock(file.fileno(), fcntl.LOCK_EX):
                break
            time.sleep(_PAUSE)
        else:
            raise AlreadyRunning(
                f"Zora is already running for {pid_file.parent} (pid {holder(pid_file)}). "
                "`zora stop` stops it."
            )
        file.truncate()
        file.write(b"%d\n" % os.getpid())
        try:
            yield
        finally:
            file.truncate(0)


def holder(pid_file: Path) -> int | None:
    """The pid of the running daemon, if there is one."""
    try:
        file = pid_file.open("rb", buffering=0)
    except (FileNotFoundError, NotADirectoryError):
        return None
    with file:
        for _ in range(_TRIES):
            if _try_lock(file.fileno(), fcntl.LOCK_SH):
                return None
            file.seek(0)
            if (pid := file.read().strip()).isdigit():
                return int(pid)
            time.sleep(_PAUSE)  # locked a moment ago, and not written yet
    return None


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
