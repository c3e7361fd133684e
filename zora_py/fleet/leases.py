"""`max_concurrent_jobs`, and the one trial after an outage, across a fleet."""

import secrets
from contextlib import suppress
from functools import partial

from zora_py.core.errors import StorageFailed
from zora_py.fleet.health import SharedHealth
from zora_py.fleet.news import News, Topic
from zora_py.fleet.setups import is_a_local_model
from zora_py.routing.leases import Lease, LocalLeases
from zora_py.routing.wakeups import Wakeups
from zora_py.store.postgres.leases import HeldLease, LeaseStore, OthersLeases
from zora_py.store.retry import patiently


class SharedLeases(LocalLeases):
    """A provider that has no limit and is in good health costs no trip to the database."""

    def __init__(
        self, store: LeaseStore, health: SharedHealth, news: News, wakeups: Wakeups
    ) -> None:
        super().__init__()
        self._store = store
        self._health = health
        self._news = news
        self._wakeups = wakeups
        self._others = OthersLeases()
        self._ids: dict[Lease, str] = {}
        self._trials_to_end: set[str] = set()
        self._to_release: set[str] = set()

    def count(self, name: str) -> int:
        return super().count(name) + self._others.counts[name]

    def has_trial(self, name: str) -> bool:
        return super().has_trial(name) or self._health.key_of(name) in self._others.trials

    async def acquire(self, lease: Lease, *, limit: int | None, is_trial: bool) -> bool:
        if not await super().acquire(lease, limit=limit, is_trial=is_trial):
            return False
        if not (limit or is_trial) or is_a_local_model(lease.provider):
            return True
        is_granted = False
        try:
            is_granted = await self._ask_the_fleet(lease, limit, is_trial=is_trial)
        finally:
            if not is_granted:
                await self.release(lease)
                self._wakeups.wake_first(lease.provider.name)
                if is_trial:  # others here have been told that it is under way
                    self._wakeups.wake_all()
        return is_granted

    def end_trial(self, lease: Lease) -> None:
        if self.is_trial(lease) and lease in self._ids:
            self._trials_to_end.add(self._ids[lease])
            self._news.nudge(Topic.LEASES)
        super().end_trial(lease)

    async def release(self, lease: Lease) -> None:
        await super().release(lease)
        if lease_id := self._ids.pop(lease, None):
            self._to_release.add(lease_id)
            self._news.nudge(Topic.LEASES)

    async def exchange(self) -> None:
        await self._give_back()
        own, others = await self._store.all()
        # From before a crash, or stored after their asker had given up.
        self._to_release |= own.difference(self._ids.values())
        before, self._others = self._others, others
        if before.trials != self._others.trials:
            self._wakeups.wake_all()
        for name in before.counts - self._others.counts:
            self._wakeups.wake_first(name)

    async def flush(self) -> None:
        with suppress(StorageFailed):
            await self._give_back()

    async def _ask_the_fleet(self, lease: Lease, limit: int | None, *, is_trial: bool) -> bool:
        name, health = lease.provider.name, self._health.get(lease.provider.name)
        held = HeldLease(
            secrets.token_hex(8), name, self._health.key_of(name) if is_trial else None
        )
        self._ids[lease] = held.id
        await patiently(self._give_back)
        if not await patiently(partial(self._store.acquire, held, limit)):
            await patiently(self.exchange)
            return False
        self._news.tell(Topic.LEASES)
        if is_trial:  # another node may have just made it
            await patiently(self._health.exchange)
        return not is_trial or self._health.get(name).outage == health.outage

    async def _give_back(self) -> None:
        if self._trials_to_end or self._to_release:
            await self._health.exchange()  # so that whoever is next knows how it went
        for pending, finish in (
            (self._trials_to_end, self._store.end_trial),
            (self._to_release, self._store.release),
        ):
            for lease_id in list(pending):
                await finish(lease_id)
                pending.discard(lease_id)
                self._news.tell(Topic.LEASES)
