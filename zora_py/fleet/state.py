"""All that a node shares with the others, opened before the daemon's parts are put together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from functools import partial
from typing import Self

import anyio
from anyio.abc import TaskGroup

from zora_py.adapters.base import Services
from zora_py.config.fleet import FleetSettings, is_open_to_eavesdroppers
from zora_py.fleet.health import SharedHealth
from zora_py.fleet.leases import SharedLeases
from zora_py.fleet.ledger import SharedLedger
from zora_py.fleet.membership import Membership, identity_of
from zora_py.fleet.news import News, Topic
from zora_py.fleet.placement import FleetPlacement
from zora_py.fleet.workflows import Workflows
from zora_py.jobs.dispatcher import SHUTDOWN_GRACE
from zora_py.routing.wakeups import Wakeups
from zora_py.store.postgres.database import PostgresDatabase
from zora_py.store.postgres.leases import LeaseStore
from zora_py.store.postgres.nodes import NodeStore
from zora_py.store.postgres.opening import prepare
from zora_py.store.postgres.quiet_periods import begin_quiet
from zora_py.store.postgres.spending import LedgerName, SpendingStore
from zora_py.store.postgres.traffic import SharedTraffic
from zora_py.store.sqlite.leaving import require_nothing_left_behind
from zora_py.store.store import Store

_CONNECTIONS = 4
_TO_STOP = SHUTDOWN_GRACE + 5


class FleetState:
    def __init__(
        self, url: str, settings: FleetSettings, services: Services, wakeups: Wakeups
    ) -> None:
        node, lease, clock = settings.node, settings.lease, services.clock
        patience = lease / 3
        require_nothing_left_behind(services.home.database)
        self.is_open_to_eavesdroppers = is_open_to_eavesdroppers(url)
        self.shared_dirs = tuple(map(str, settings.shared_dirs))
        self.database = database = PostgresDatabase(
            url, connections=_CONNECTIONS, patience=patience
        )
        # A heartbeat must never queue behind other work.
        self._for_heartbeats = PostgresDatabase(
            url, connections=1, patience=patience, time_limit=max(patience, 2)
        )
        self.nodes = NodeStore(database)
        self.members = Membership(
            NodeStore(self._for_heartbeats), self.nodes, identity_of(services.home, node), lease
        )
        self.news = news = News(database, node)
        self.workflows = Workflows(url, node, self.shared_dirs, patience)
        self.store = Store(database, node)
        self.placement = FleetPlacement(self.members, settings.shared_dirs, clock)
        self.health = SharedHealth(database, node, news, wakeups)
        self.leases = SharedLeases(LeaseStore(database, node), self.health, news, wakeups)
        self.traffic = SharedTraffic(database)
        self.begin_quiet = partial(begin_quiet, database)

        def ledger(name: LedgerName, topic: Topic) -> SharedLedger:
            return SharedLedger(SpendingStore(database, name, node), topic, news, wakeups, clock)

        self.ledger = ledger("providers", Topic.PROVIDERS)
        self.key_ledger = ledger("keys", Topic.KEYS)

    def start(self, tasks: TaskGroup) -> None:
        news = self.news
        tasks.start_soon(news.keep_telling)
        tasks.start_soon(news.keep_listening)
        tasks.start_soon(news.follow, Topic.HEALTH, self.health.exchange)
        tasks.start_soon(news.follow, Topic.LEASES, self.leases.exchange)
        tasks.start_soon(news.follow, Topic.PROVIDERS, self.ledger.exchange)
        tasks.start_soon(news.follow, Topic.KEYS, self.key_ledger.exchange)

    def begin_to_stop(self) -> None:
        """A database that has gone silent must not keep the daemon from stopping."""
        for database in (self.database, self._for_heartbeats):
            asyncio.get_running_loop().call_later(_TO_STOP, database.hang_up)

    @asynccontextmanager
    async def entered(self) -> AsyncIterator[Self]:
        async with aclosing(self.store), aclosing(self._for_heartbeats):
            await prepare(self.database)
            await self.members.enter()
            try:
                await self.health.exchange()
                await self.leases.exchange()
                for ledger in (self.ledger, self.key_ledger):
                    await ledger.load(self.database.zone)
                yield self
            finally:
                with anyio.CancelScope(shield=True):
                    await self._say_goodbye()
                    await self.workflows.stop()

    async def _say_goodbye(self) -> None:
        for part in (self.health, self.leases, self.ledger, self.key_ledger):
            await part.flush()
        await self.members.leave()
        self.news.tell(Topic.NODES)
        await self.news.flush()
