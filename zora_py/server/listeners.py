"""The sockets that the daemon listens on, and serving the API on one."""

import os
import socket
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path

import anyio
import uvicorn
from starlette.types import ASGIApp

from zora_py.core.errors import ConfigError

_MAX_SOCKET_PATH_BYTES = 100  # the limit is 103 on macOS and 107 on Linux
_SHORT_FOLDER_PREFIX = "zora-socket-"
_BACKLOG = 2048


@contextmanager
def unix_listener(path: Path) -> Iterator[socket.socket]:
    """Only for the holder of the home's lock, to whom any socket already there is stale."""
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            _remove(path)
            address = path
            if len(os.fsencode(path)) > _MAX_SOCKET_PATH_BYTES:
                # Not TMPDIR, which may be as long as the home.
                address = Path(tempfile.mkdtemp(prefix=_SHORT_FOLDER_PREFIX, dir="/tmp"), path.name)
                path.symlink_to(address)
            listener.bind(str(address))
            address.chmod(0o600)  # until now the folder, which is 0700, kept others out
            listener.listen(_BACKLOG)
        except OSError as error:
            raise ConfigError(f"Cannot listen on {path}: {error.strerror}.") from error
        try:
            yield listener
        finally:
            _remove(path)


def _remove(path: Path) -> None:
    if path.is_symlink() and path.readlink().parent.name.startswith(_SHORT_FOLDER_PREFIX):
        with suppress(OSError):
            path.readlink().unlink(missing_ok=True)
            path.readlink().parent.rmdir()
    path.unlink(missing_ok=True)


def tcp_listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except OSError as error:
        raise ConfigError(
            f"Cannot listen on {host}:{port}: {os.strerror(error.errno or 0)}. "
            "Choose another port under [server]."
        ) from error


@asynccontextmanager
async def serving(app: ASGIApp, listener: socket.socket) -> AsyncIterator[None]:
    """Uses uvicorn without its main loop, which takes over signals and wakes ten times a second."""
    config = uvicorn.Config(
        app,
        http="httptools",
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        backlog=_BACKLOG,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=1,
    )
    config.load()
    server = uvicorn.Server(config)
    server.lifespan = config.lifespan_class(config)
    await server.startup(sockets=[listener])
    try:
        yield
    finally:
        with anyio.CancelScope(shield=True):
            await server.shutdown(sockets=[listener])
