"""The one place where an outgoing HTTP client is built."""

import ssl
from collections.abc import Mapping
from functools import cached_property
from http.cookiejar import CookieJar

import httpx

from zora_py.system.proxies import proxy_for, proxy_settings

_CONNECT_TIMEOUT = 15.0


class _NoCookies(CookieJar):
    """Providers with different accounts share the client, so nothing may carry between them."""

    def extract_cookies(self, response: object, request: object) -> None:
        pass


class _ByProxy(httpx.AsyncBaseTransport):
    """Pools for each proxy, and for none. httpx's own choice knows no address ranges."""

    def __init__(self, proxies: Mapping[str, str]) -> None:
        self._proxies = proxies
        self._pools: dict[tuple[str | None, bool], httpx.AsyncBaseTransport] = {}

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        return httpx.create_ssl_context()

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        url = request.url
        proxy = proxy_for(url.scheme, url.host, url.port, self._proxies) if self._proxies else None
        may_need_tls = url.scheme != "http" or proxy is not None
        if (proxy, may_need_tls) not in self._pools:
            # Stock httpx slows down as its pool grows; aiohttp's pool does not.
            from httpx_aiohttp import AiohttpTransport

            self._pools[proxy, may_need_tls] = AiohttpTransport(
                # Loading certificates is slow, so plain HTTP gets a context that trusts none.
                verify=self._tls if may_need_tls else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
                limits=httpx.Limits(max_connections=None, keepalive_expiry=30),
                proxy=httpx.Proxy(proxy) if proxy else None,
            )
        return await self._pools[proxy, may_need_tls].handle_async_request(request)

    async def aclose(self) -> None:
        for pool in self._pools.values():
            await pool.aclose()


class HttpClients:
    """Clients made on first use, since importing aiohttp and loading certificates is slow."""

    def __init__(self) -> None:
        self._opened: dict[httpx.AsyncClient, httpx.AsyncBaseTransport] = {}

    @cached_property
    def proxies(self) -> Mapping[str, str]:
        return proxy_settings()

    @cached_property
    def default(self) -> httpx.AsyncClient:
        """Honours HTTPS_PROXY, NO_PROXY and SSL_CERT_FILE."""
        return self._open(self.proxies)

    @cached_property
    def direct(self) -> httpx.AsyncClient:
        """Never goes through a proxy: for Zora's own children, and for a checked address."""
        return self._open({})

    def transport_of(self, client: httpx.AsyncClient) -> httpx.AsyncBaseTransport:
        """For a hot path that wants no redirects, cookies or auth, and need not pay for them."""
        return self._opened[client]

    def _open(self, proxies: Mapping[str, str]) -> httpx.AsyncClient:
        transport = _ByProxy(proxies)
        client = httpx.AsyncClient(
            transport=transport,
            trust_env=False,
            # Reading has no timeout here: keep-alives would reset it. Callers watch for progress.
            timeout=httpx.Timeout(None, connect=_CONNECT_TIMEOUT),
            headers={"user-agent": "zora"},
            cookies=_NoCookies(),
        )
        self._opened[client] = transport
        return client

    async def aclose(self) -> None:
        for client in self._opened:
            await client.aclose()
