"""The one place where outgoing HTTP connections are made."""

import ssl
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from http.cookiejar import CookieJar
from typing import TYPE_CHECKING

import httpx

from zora_py.system.proxies import proxy_authorization, proxy_for, proxy_settings

if TYPE_CHECKING:
    from aiohttp import ClientResponse, ClientSession
    from yarl import URL

_CONNECT_TIMEOUT = 15.0
_KEEP_IDLE_FOR = 30.0
_USUAL_HEADERS = {"user-agent": "zora"}


class HttpClients:
    """aiohttp's pool, since httpx's own slows down as it grows.

    Requests to vendors use it directly. The rest, and plugins, get httpx clients on top of it.
    All is made on first use, since importing aiohttp and loading certificates is slow.
    """

    def __init__(self) -> None:
        self._sessions: dict[bool, ClientSession] = {}

    @cached_property
    def proxies(self) -> Mapping[str, str]:
        return proxy_settings()

    @cached_property
    def default(self) -> httpx.AsyncClient:
        """Honours HTTPS_PROXY, NO_PROXY and SSL_CERT_FILE."""
        return _client_on(_ByProxy(self.proxies, self._session))

    @cached_property
    def direct(self) -> httpx.AsyncClient:
        """Never goes through a proxy: for an address that has been checked."""
        return _client_on(_ByProxy({}, self._session))

    async def send(
        self, method: str, url: str, headers: Mapping[str, str], body: bytes, *, is_direct: bool
    ) -> "ClientResponse":
        """It follows no redirect, and raises one of `network_errors`. Release the response."""
        target = _parsed(url)
        address = None if is_direct else _proxy_to(target, self.proxies)
        proxy = httpx.Proxy(address) if address else None
        # As a header, since aiohttp's errors would quote a password that was left in the URL.
        authorization = proxy_authorization(address) if address else None
        login = {"proxy-authorization": authorization} if authorization else {}
        # A tunnel's contents are for the vendor, and must not hold the proxy's password.
        is_tunnelled = target.scheme == "https"
        return await self._session(target.scheme, proxy).request(
            method,
            target,
            headers=headers if is_tunnelled else {**headers, **login},
            data=body or None,
            allow_redirects=False,
            proxy=str(proxy.url) if proxy else None,
            proxy_headers=login,
        )

    async def aclose(self) -> None:
        for session in self._sessions.values():
            await session.close()

    def _session(self, scheme: str, proxy: httpx.Proxy | None) -> "ClientSession":
        may_need_tls = scheme != "http" or proxy is not None
        if may_need_tls not in self._sessions:
            import aiohttp

            tls = httpx.create_ssl_context() if may_need_tls else _trusting_nobody()
            self._sessions[may_need_tls] = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=_KEEP_IDLE_FOR, ssl=tls),
                headers=_USUAL_HEADERS,
                cookie_jar=aiohttp.DummyCookieJar(),
                # Reading has no timeout: keep-alives would reset it. Callers watch for progress.
                timeout=aiohttp.ClientTimeout(connect=_CONNECT_TIMEOUT),
            )
        return self._sessions[may_need_tls]


def network_errors() -> tuple[type[Exception], ...]:
    import aiohttp

    return aiohttp.ClientError, ssl.SSLError


def is_worth_a_new_connection(error: Exception) -> bool:
    """The server may have closed a pooled one that it had offered to keep."""
    import aiohttp

    return isinstance(error, aiohttp.ClientConnectionError) and not isinstance(error, TimeoutError)


class _ByProxy(httpx.AsyncBaseTransport):
    """httpx's own choice of a proxy knows no address ranges."""

    def __init__(
        self,
        proxies: Mapping[str, str],
        session: Callable[[str, httpx.Proxy | None], "ClientSession"],
    ) -> None:
        self._proxies = proxies
        self._session = session
        self._unused_tls = _trusting_nobody()  # or each transport would load the certificates

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        from httpx_aiohttp import AiohttpTransport

        address = _proxy_to(request.url, self._proxies)
        proxy = httpx.Proxy(address) if address else None
        session = self._session(request.url.scheme, proxy)
        transport = AiohttpTransport(self._unused_tls, proxy=proxy, client=session)
        return await transport.handle_async_request(request)


class _NoCookies(CookieJar):
    """Providers with different accounts share the client, so nothing may carry between them."""

    def extract_cookies(self, response: object, request: object) -> None:
        pass


def _client_on(transport: httpx.AsyncBaseTransport) -> httpx.AsyncClient:
    return httpx.AsyncClient(
        transport=transport,
        trust_env=False,
        timeout=httpx.Timeout(None, connect=_CONNECT_TIMEOUT),
        headers=_USUAL_HEADERS,
        cookies=_NoCookies(),
    )


def _proxy_to(url: "httpx.URL | URL", proxies: Mapping[str, str]) -> str | None:
    return proxy_for(url.scheme, url.host or "", url.port, proxies)


def _trusting_nobody() -> ssl.SSLContext:
    return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


@lru_cache
def _parsed(url: str) -> "URL":
    from yarl import URL

    # yarl's own quoting would change a path after it had been signed.
    return URL(str(httpx.URL(url)), encoded=True)
