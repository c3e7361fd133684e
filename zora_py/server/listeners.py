"""Serving the API on a socket."""

import os
import socket
import ssl
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import anyio
import uvicorn
from starlette.types import ASGIApp

from zora_py.config.files import read_text
from zora_py.config.server import ServerSettings
from zora_py.core.errors import ConfigError
from zora_py.server.bounded_http import BoundedHttp
from zora_py.system.sockets import BACKLOG

# In each request's state: an event that is set once its listener begins to close.
CLOSING = "closing"

_MISMATCHES = ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED")
_WANTED = "tls_cert and tls_key must be a certificate and its key, in PEM, with no password."


def tcp_listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=BACKLOG)
    except OSError as error:
        raise ConfigError(
            f"Cannot listen on {host}:{port}: {os.strerror(error.errno or 0)}. "
            "Choose another port under [server]."
        ) from error


def tls_context(settings: ServerSettings) -> ssl.SSLContext | None:
    cert, key = settings.tls_cert, settings.tls_key
    if cert is None or key is None:
        return None

    def refuse_a_password() -> str:
        raise ConfigError(f"{key} has a password, which `openssl pkey` can remove. {_WANTED}")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    with _as_ascii(cert, "certificate") as cert_file, _as_ascii(key, "private key") as key_file:
        try:
            context.load_cert_chain(cert_file, key_file, password=refuse_a_password)
        except OSError as error:
            is_anothers = getattr(error, "reason", "") in _MISMATCHES
            cause = "the key is another certificate's" if is_anothers else error.strerror
            raise ConfigError(f"Cannot use {cert} with {key}: {cause}. {_WANTED}") from error
    return context


@contextmanager
def _as_ascii(path: Path, kind: str) -> Iterator[str]:
    """OpenSSL takes only a path, and no UTF-16. A copy has no name, so nobody else can open it."""
    text = read_text(path, "replace")
    if f"{kind.upper()}-----" not in text:
        raise ConfigError(f"{path} holds no {kind} in PEM. {_WANTED}")
    plain = text.encode("ascii", "replace")
    if plain == path.read_bytes():
        yield str(path)
        return
    with tempfile.TemporaryFile() as copy:
        copy.write(plain)
        copy.seek(0)
        yield f"/dev/fd/{copy.fileno()}"


@asynccontextmanager
async def serving(
    app: ASGIApp, listener: socket.socket, tls: ssl.SSLContext | None = None
) -> AsyncIterator[None]:
    """Uses uvicorn without its main loop, which takes over signals and wakes ten times a second."""
    config = uvicorn.Config(
        app,
        http=BoundedHttp,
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
    config.ssl = tls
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
