"""What outlasts a request: a daemon's own, or what it shares with its fleet."""

from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, aclosing, asynccontextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from anyio.abc import TaskGroup

from zora_py.adapters.base import Services
from zora_py.config.fleet import database_url
from zora_py.config.settings import Config
from zora_py.gateway.rate_limits import LocalTraffic
from zora_py.jobs.placement import OneMachine
from zora_py.money.ledger import LocalLedger, first_of_month
from zora_py.routing.health_store import LocalHealthStore
from zora_py.routing.leases import LocalLeases
from zora_py.routing.wakeups import Wakeups
from zora_py.store.sqlite.database import SqliteDatabase
from zora_py.store.store import Store

if TYPE_CHECKING:
    from zora_py.fleet.state import FleetState


@dataclass(frozen=True, slots=True)
class LocalState:
    store: Store
    health: LocalHealthStore
    leases: LocalLeases
    ledger: LocalLedger
    key_ledger: LocalLedger
    traffic: LocalTraffic
    placement: OneMachine
    begin_quiet: None = None

    def start(self, tasks: TaskGroup) -> None:
        tasks.start_soon(self.health.keep_flushing)


def open_state(
    config: Config, services: Services, wakeups: Wakeups
) -> AbstractAsyncContextManager["LocalState | FleetState"]:
    if config.fleet is None:
        return _open_local_state(services)
    url = database_url(config.fleet, services.credentials, services.home)
    from zora_py.fleet.state import FleetState

    return FleetState(url, config.fleet, services, wakeups).entered()


@asynccontextmanager
async def _open_local_state(services: Services) -> AsyncIterator[LocalState]:
    clock, month = services.clock, first_of_month(services.clock())
    async with aclosing(Store(SqliteDatabase(services.home.database))) as store:
        health = LocalHealthStore(await store.health.load(), store.health)
        yield LocalState(
            store=store,
            health=health,
            leases=LocalLeases(),
            ledger=LocalLedger(await store.usage.since(month), clock),
            key_ledger=LocalLedger(await store.key_usage.since(month), clock),
            traffic=LocalTraffic(clock),
            placement=OneMachine(),
        )
        await health.flush()
