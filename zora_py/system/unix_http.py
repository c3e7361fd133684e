"""One HTTP request over a Unix socket, with the standard library, which loads sooner than httpx."""

import socket
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPResponse


@contextmanager
def exchange(
    address: str,
    method: str,
    target: str,
    body: bytes | None,
    headers: Mapping[str, str],
    timeout: float | None,
) -> Iterator[HTTPResponse]:
    """Raises `OSError` or `HTTPException`. Each has its own connection, as they cost so little."""
    with closing(HTTPConnection("zora")) as connection:
        connection.sock = socket.socket(socket.AF_UNIX)
        connection.sock.connect(address)
        connection.sock.settimeout(timeout)
        # A large request may be refused before it has all been sent, and the reply says why.
        with suppress(BrokenPipeError):
            connection.request(method, target, body, headers)
        with connection.getresponse() as response:
            yield response
