"""Serving the API on a socket."""

import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
import uvicorn
from starlette.types import ASGIApp

from zora_py.core.errors import ConfigError
from zora_py.system.sockets import BACKLOG

# In each request's state: an event that is set once its listener begins to close.
CLOSING = "closing"


def tcp_listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=BACKLOG)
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
        backlog=BACKLOG,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=1,
    )
    config.load()
    server = uvicorn.Server(config)
    server.lifespan = config.lifespan_class(config)
    closing = server.lifespan.state[CLOSING] = anyio.Event()
    await server.startup(sockets=[listener])
    try:
        yield
    finally:
        closing.set()
        with anyio.CancelScope(shield=True):
            await server.shutdown(sockets=[listener])
