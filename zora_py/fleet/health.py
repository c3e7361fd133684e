"""Providers' health across a fleet: what one node learns, the others need not find out."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial, reduce

import anyio

from zora_py.adapters.base import BaseProvider
from zora_py.core.errors import StorageFailed
from zora_py.core.health import Health
from zora_py.fleet.news import News, Topic
from zora_py.fleet.setups import setup_key
from zora_py.routing.health_store import Rule
from zora_py.routing.wakeups import Wakeups
from zora_py.store.database import Database
from zora_py.store.health import SavedHealth
from zora_py.store.postgres.health import change_health


class SharedHealth:
    """What it gives is the stored health, with this node's unsaved rules applied."""

    def __init__(self, database: Database, node: str, news: News, wakeups: Wakeups) -> None:
        self._database = database
        self._node = node
        self._news = news
        self._wakeups = wakeups
        self._keys: dict[str, str] = {}
        self._fresh: dict[str, Health] = {}
        self._stored: Mapping[str, Health] = {}
        self._unsaved: dict[str, list[Rule]] = defaultdict(list)
        self._health: dict[str, Health] = {}
        self._exchanging = anyio.Lock()

    def get(self, name: str) -> Health:
        return self._health.get(name) or Health()

    def key_of(self, name: str) -> str:
        return self._keys.get(name, "")

    def begin(self, provider: BaseProvider, fresh: Health) -> None:
        key = self._keys[provider.name] = setup_key(provider, fresh.fingerprint, self._node)
        self._fresh[key] = fresh
        self._health[provider.name] = self._as_it_stands(key)

    def update(self, name: str, rule: Rule) -> None:
        if name in self._keys and (health := rule(self.get(name))) != self.get(name):
            self._health[name] = health
            self._unsaved[self._keys[name]].append(rule)
            self._news.nudge(Topic.HEALTH)

    async def flush(self) -> None:
        with suppress(StorageFailed):
            await self.exchange()

    async def exchange(self) -> None:
        async with self._exchanging:
            for key, rules in [(key, rules[:]) for key, rules in self._unsaved.items() if rules]:
                await change_health(self._database, key, partial(self._after, key, rules))
                del self._unsaved[key][: len(rules)]
                self._news.tell(Topic.HEALTH)
            self._stored = await SavedHealth(self._database).load()
            before = self._health
            self._health = {name: self._as_it_stands(key) for name, key in self._keys.items()}
        if any(before[name].outage != health.outage for name, health in self._health.items()):
            self._wakeups.wake_all()

    def _as_it_stands(self, key: str) -> Health:
        return self._after(key, self._unsaved[key], self._stored.get(key))

    def _after(self, key: str, rules: Sequence[Rule], stored: Health | None) -> Health:
        return reduce(lambda health, rule: rule(health), rules, stored or self._fresh[key])
