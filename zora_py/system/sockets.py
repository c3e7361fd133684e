"""Unix sockets that only their owner can use, at paths of any length."""

import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from zora_py.core.errors import ConfigError

BACKLOG = 2048
SHORT_FOLDER_PREFIX = "zora-socket-"
_MAX_PATH_BYTES = 100  # the limit is 103 on macOS and 107 on Linux


@contextmanager
def unix_listener(path: Path) -> Iterator[socket.socket]:
    """Replaces whatever is at `path`. If that is too long, it becomes a link to a short one."""
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            remove_socket(path)
            address = path
            if len(os.fsencode(path)) > _MAX_PATH_BYTES:
                # Not TMPDIR, which may be as long as the home.
                address = Path(tempfile.mkdtemp(prefix=SHORT_FOLDER_PREFIX, dir="/tmp"), path.name)
                path.symlink_to(address)
            listener.bind(str(address))
            address.chmod(0o600)  # until now the folder, which is 0700, kept others out
            listener.listen(BACKLOG)
        except OSError as error:
            raise ConfigError(f"Cannot listen on {path}: {error.strerror}.") from error
        try:
            yield listener
        finally:
            remove_socket(path)


def remove_socket(path: Path) -> None:
    if path.is_symlink() and path.readlink().parent.name.startswith(SHORT_FOLDER_PREFIX):
        with suppress(OSError):
            path.readlink().unlink(missing_ok=True)
            path.readlink().parent.rmdir()
    path.unlink(missing_ok=True)
