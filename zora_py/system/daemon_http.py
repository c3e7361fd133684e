"""One HTTP request to a daemon, with the standard library, which loads sooner than httpx."""

import socket
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPResponse, HTTPSConnection
from urllib.parse import urlsplit

from zora_py.core.errors import ConfigError
from zora_py.core.loopback import LOOPBACK_HOSTS

_SECONDS_TO_CONNECT = 10


@dataclass(frozen=True, slots=True)
class Remote:
    url: str
    token: str = field(repr=False)

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            is_bare = parts.hostname and parts.port != 0 and parts.username is None
        except ValueError:
            is_bare = False
        if not is_bare or parts.scheme not in ("http", "https") or parts.path.strip("/"):
            raise ConfigError(
                'ZORA_URL is not a daemon\'s address. Write it like "https://host:8070".'
            )
        if parts.scheme == "http" and parts.hostname not in LOOPBACK_HOSTS:
            raise ConfigError("ZORA_URL must be https, or the token would be sent in the clear.")
        if not (self.token and self.token.isascii() and self.token.isprintable()):
            raise ConfigError(
                "ZORA_URL needs ZORA_TOKEN. `zora tokens add` on that machine gives one."
            )


@contextmanager
def exchange(
    address: str | Remote,
    method: str,
    target: str,
    body: bytes | None,
    headers: Mapping[str, str],
    timeout: float | None,
) -> Iterator[HTTPResponse]:
    """`address` may be a socket's path. Raises `OSError` or `HTTPException`.

    Each has its own connection, and no redirect is followed.
    """
    with closing(_connection_to(address)) as connection:
        if isinstance(address, Remote):
            headers = {**headers, "authorization": f"Bearer {address.token}"}
            connection.connect()
            # Or a watcher would never hear that the other machine had gone.
            connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        else:
            connection.sock = socket.socket(socket.AF_UNIX)
            connection.sock.connect(address)
        connection.sock.settimeout(timeout)
        # A large request may be refused before it has all been sent, and the reply says why.
        with suppress(BrokenPipeError):
            connection.request(method, target, body, headers)
        with connection.getresponse() as response:
            yield response


def _connection_to(address: str | Remote) -> HTTPConnection:
    if not isinstance(address, Remote):
        return HTTPConnection("zora")
    parts = urlsplit(address.url)
    kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
    return kind(parts.netloc, timeout=_SECONDS_TO_CONNECT)
