"""The one place where an outgoing HTTP client is built."""

from functools import cached_property
from http.cookiejar import CookieJar

import httpx

_CONNECT_TIMEOUT = 15.0


class _NoCookies(CookieJar):
    """Providers with different accounts share the client, so nothing may carry between them."""

    def extract_cookies(self, response: object, request: object) -> None:
        pass


class HttpClients:
    """Clients made on first use, since importing aiohttp and loading certificates is slow."""

    def __init__(self) -> None:
        self._opened: list[httpx.AsyncClient] = []

    @cached_property
    def default(self) -> httpx.AsyncClient:
        """Honours HTTPS_PROXY, NO_PROXY and SSL_CERT_FILE."""
        return self._open(trust_env=True)

    @cached_property
    def direct(self) -> httpx.AsyncClient:
        """Never goes through a proxy: for Zora's own children, and for a checked address."""
        return self._open(trust_env=False)

    def _open(self, *, trust_env: bool) -> httpx.AsyncClient:
        # Stock httpx slows down as its pool grows; aiohttp's pool does not.
        from httpx_aiohttp import HttpxAiohttpClient

        client = HttpxAiohttpClient(
            verify=httpx.create_ssl_context(),
            trust_env=trust_env,
            limits=httpx.Limits(max_connections=None, keepalive_expiry=30),
            # Reading has no timeout here: keep-alives would reset it. Callers watch for progress.
            timeout=httpx.Timeout(None, connect=_CONNECT_TIMEOUT),
            headers={"user-agent": "zora"},
            cookies=_NoCookies(),
        )
        self._opened.append(client)
        return client

    async def aclose(self) -> None:
        for client in self._opened:
            await client.aclose()
