"""A sandboxed command's only way out: an HTTP proxy for listed hosts, and listed local ports."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import ExitStack, asynccontextmanager, closing, suppress
from functools import partial
from urllib.parse import urlsplit

import anyio
from anyio.abc import TaskGroup

from zora_py.config.hosts import LOCALHOST, Destination, is_among
from zora_py.config.policy import Policy
from zora_py.system.proxies import proxy_authorization, proxy_for
from zora_py.system.tasks import task_group
from zora_py.workspace.access import Refused
from zora_py.workspace.network.addresses import checked_addresses
from zora_py.workspace.network.proxy_request import ProxyRequest, read_request

MAX_CONNECTIONS = 256
MAX_HEAD_BYTES = 64 * 1024
_MAX_REFUSALS_KEPT = 10
_TOO_LONG = f"The proxy takes {MAX_HEAD_BYTES >> 10} kB of URL and headers. Send less in them."
_PATIENCE = 30.0
_CHUNK = 64 * 1024
_LOOPBACK = ("127.0.0.1", "::1")
_PROXY_VARIABLES = ("http_proxy", "https_proxy", "all_proxy")
# With no host allowed, trying again only delays the refusal.
_NO_RETRIES = ("PIP_RETRIES", "UV_HTTP_RETRIES", "CARGO_NET_RETRY", "npm_config_fetch_retries")

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]
Handler = Callable[[Streams], Awaitable[None]]


class Proxy:
    """For one command. `upstream` are the daemon's own proxy settings."""

    def __init__(self, policy: Policy, upstream: Mapping[str, str]) -> None:
        self.refusals: list[str] = []
        self.problem: str | None = None
        self._destinations = policy.shell.destinations
        self._network = policy.network
        self._upstream = upstream
        self._room = anyio.Semaphore(MAX_CONNECTIONS)

    @property
    def local_ports(self) -> list[int]:
        return sorted({d.port for d in self._destinations if d.host == LOCALHOST and d.port})

    def environment(self, environment: Mapping[str, str], port: int) -> dict[str, str]:
        ours = dict.fromkeys(_PROXY_VARIABLES, f"http://127.0.0.1:{port}")
        ours["no_proxy"] = ",".join([LOCALHOST, *_LOOPBACK])
        ours |= {name.upper(): value for name, value in ours.items()}
        # These win over a proxy that the user's own settings name, which is out of reach.
        ours |= dict.fromkeys(("npm_config_proxy", "npm_config_https_proxy"), ours["http_proxy"])
        retries = {} if self._destinations else dict.fromkeys(_NO_RETRIES, "0")
        return {**environment, **retries, **ours, "NODE_USE_ENV_PROXY": "1"}

    @asynccontextmanager
    async def serving(self, listeners: Sequence[socket.socket]) -> AsyncIterator[None]:
        """The first is for the proxy, and any others for `local_ports`. It closes them."""
        handlers: list[Handler] = [self._proxy]
        handlers += [partial(self._forward, port) for port in self.local_ports]
        with ExitStack() as stack:
            async with task_group() as tasks:
                for listener, handler in zip(listeners, handlers, strict=False):
                    tasks.start_soon(self._accept, stack.enter_context(listener), handler, tasks)
                yield
                tasks.cancel_scope.cancel()

    async def _accept(self, listener: socket.socket, handler: Handler, tasks: TaskGroup) -> None:
        listener.setblocking(False)
        while True:
            await anyio.wait_readable(listener)
            await self._room.acquire()
            try:
                tasks.start_soon(self._serve, listener.accept()[0], handler)
            except OSError:
                self._room.release()

    async def _serve(self, connection: socket.socket, handler: Handler) -> None:
        try:
            with suppress(OSError):
                client = await asyncio.open_connection(sock=connection, limit=MAX_HEAD_BYTES)
                with closing(client[1]):
                    await handler(client)
        finally:
            self._room.release()

    async def _forward(self, port: int, client: Streams) -> None:
        await _join(client, await _connect(_LOOPBACK, port))

    async def _proxy(self, client: Streams) -> None:
        reader, writer = client
        try:
            with anyio.fail_after(_PATIENCE):
                request = read_request(await reader.readuntil(b"\r\n\r\n"))
        except asyncio.LimitOverrunError:
            self._refuse(writer, 431, _TOO_LONG)
            return
        except asyncio.IncompleteReadError:
            request = None
        if request is None:
            writer.write(_reply(400, "This is not a request for an HTTP proxy."))
            return
        try:
            with anyio.fail_after(_PATIENCE):
                server = await self._open(request, writer)
        except Refused as refusal:
            self._refuse(writer, 403, str(refusal))
        except (OSError, UnicodeError) as error:
            writer.write(_reply(502, f"Cannot reach {request.host}: {str(error) or 'timed out'}"))
        else:
            await _join(client, server)

    def _refuse(self, client: asyncio.StreamWriter, status: int, why: str) -> None:
        if why not in self.refusals and len(self.refusals) < _MAX_REFUSALS_KEPT:
            self.refusals.append(why)
        client.write(_reply(status, why))

    async def _open(self, request: ProxyRequest, client: asyncio.StreamWriter) -> Streams:
        """Checks the request, connects for it, and passes its head on or answers it."""
        wanted = self._check(request)
        upstream = proxy_for(request.scheme, request.host, request.port, self._upstream)
        addresses: Sequence[str] = _LOOPBACK
        if wanted.host != LOCALHOST:
            addresses = await checked_addresses(
                request.host,
                self._network,
                listed=[each.host for each in self._destinations if each.covers(wanted)],
                list_name="shell.network",
                is_proxied=upstream is not None,
            )
            if upstream:
                return await _through(upstream, request)
        server = await _connect(addresses, request.port)
        if request.method:
            server[1].write(request.head(for_a_proxy=False))
        else:
            client.write(b"HTTP/1.1 200 Connected\r\n\r\n")
        return server

    def _check(self, request: ProxyRequest) -> Destination:
        """Before any lookup, which could itself carry text out."""
        wanted = Destination.of(request.host, request.port)
        if is_among(request.scheme, request.host, self._network.denied_domains):
            raise Refused(f"{request.host} is in denied_domains.")
        if not any(each.covers(wanted) for each in self._destinations):
            name = wanted.shortest()
            raise Refused(f"commands may not reach {name}. `zora allow {name}` allows it.")
        return wanted


async def _connect(addresses: Sequence[str], port: int) -> Streams:
    for address in addresses[:-1]:
        with suppress(OSError):
            return await asyncio.open_connection(address, port)
    return await asyncio.open_connection(addresses[-1], port)


async def _through(proxy: str, request: ProxyRequest) -> Streams:
    """Its answer goes to the client as it is."""
    url = urlsplit(proxy)
    if url.scheme not in ("http", "https"):
        raise OSError(f"the daemon's proxy is {url.scheme}, and only an HTTP proxy can be used")
    is_tls = url.scheme == "https"
    server = await asyncio.open_connection(
        url.hostname, url.port or (443 if is_tls else 80), ssl=is_tls
    )
    login = proxy_authorization(proxy)
    headers = (f"Proxy-Authorization: {login}".encode(),) if login else ()
    server[1].write(request.head(for_a_proxy=True, more=headers))
    return server


async def _join(client: Streams, server: Streams) -> None:
    async def copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            while chunk := await reader.read(_CHUNK):
                writer.write(chunk)
                await writer.drain()
            writer.write_eof()
        except (OSError, RuntimeError):  # one side is gone, or cannot be half closed
            copies.cancel_scope.cancel()

    with closing(server[1]):
        async with anyio.create_task_group() as copies:
            copies.start_soon(copy, client[0], server[1])
            copies.start_soon(copy, server[0], client[1])


def _reply(status: int, text: str) -> bytes:
    """The text is in the status line too, since of a refused tunnel clients show no more."""
    body = text.encode("ascii", "replace").replace(b"\n", b" ").replace(b"\r", b" ")
    head = b"HTTP/1.1 %d %s\r\nContent-Length: %d\r\nConnection: close" % (status, body, len(body))
    return head + b"\r\n\r\n" + body
