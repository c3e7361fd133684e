"""Where providers' health is kept."""

from collections.abc import Callable, Mapping
from typing import Protocol

import anyio
import structlog

from zora_py.adapters.base import BaseProvider
from zora_py.core.errors import StorageFailed
from zora_py.core.health import Health
from zora_py.store.health import SavedHealth

log = structlog.get_logger(__name__)

Rule = Callable[[Health], Health]

_UNKNOWN = Health()


class HealthStore(Protocol):
    def get(self, name: str) -> Health:
        """From a cache, so that routing never waits."""

    def begin(self, provider: BaseProvider, fresh: Health) -> None:
        """Its setup has changed. It is `fresh`, unless another node knows that setup already."""

    def update(self, name: str, rule: Rule) -> None:
        """`get` shows it at once. `rule` is pure, so a store may apply it again to newer health."""

    async def flush(self) -> None:
        """Returns once the updates so far are stored, or could not be."""


class LocalHealthStore:
    """For one daemon: what is in memory is the truth, and the disk follows."""

    def __init__(self, health: Mapping[str, Health], saved: SavedHealth) -> None:
        self._health = dict(health)
        self._saved = saved
        self._unsaved: set[str] = set()
        self._has_news = anyio.Event()

    def get(self, name: str) -> Health:
        return self._health.get(name, _UNKNOWN)

    def begin(self, provider: BaseProvider, fresh: Health) -> None:
        self.update(provider.name, lambda _: fresh)

    def update(self, name: str, rule: Rule) -> None:
        if (health := rule(self.get(name))) != self.get(name):
            self._health[name] = health
            self._unsaved.add(name)
            self._has_news.set()

    async def flush(self) -> None:
        while self._unsaved:
            name = self._unsaved.pop()
            try:
                await self._saved.save(name, self.get(name))
            except StorageFailed as error:  # the worst outcome is one needless request
                log.warning("health not saved", provider=name, error=error)

    async def keep_flushing(self) -> None:
        while True:
            await self._has_news.wait()
            self._has_news = anyio.Event()
            await self.flush()
