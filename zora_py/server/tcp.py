"""The API on loopback TCP: from the start if `[server] port` is set, or else on request."""

from collections.abc import Callable
from contextlib import AsyncExitStack

import anyio
from starlette.types import ASGIApp

from zora_py.config.settings import ServerSettings
from zora_py.server.listeners import serving, tcp_listener


class TcpDoor:
    """A configured port is taken at once, so that a clash is found before any job starts."""

    def __init__(self, settings: ServerSettings, app: Callable[[], ASGIApp]) -> None:
        self._settings = settings
        self._app = app
        self._listener = tcp_listener(settings.host, settings.port) if settings.port else None
        self._serving = AsyncExitStack()
        self._opening = anyio.Lock()
        self.url: str | None = None

    async def open(self) -> str:
        async with self._opening:
            if self.url is None:
                self._listener = self._listener or tcp_listener(self._settings.host, 0)
                await self._serving.enter_async_context(serving(self._app(), self._listener))
                host, port = self._listener.getsockname()[:2]
                self.url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
            return self.url

    async def aclose(self) -> None:
        await self._serving.aclose()
        if self._listener:
            self._listener.close()
