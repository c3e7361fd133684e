"""Caps in dollars across a fleet.

A node stores its hold and then reads everyone's. Of two that race, at least one sees the other's
hold and gives way, so no cap is passed and no lock is needed.
"""

import random
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta, tzinfo

import anyio

from zora_py.core.errors import StorageFailed
from zora_py.core.timing import Clock
from zora_py.fleet.news import News, Topic
from zora_py.money.caps import Capped, Spend, Spending, has_caps, money_left
from zora_py.money.ledger import Hold, LocalLedger
from zora_py.routing.wakeups import Wakeups
from zora_py.store.postgres.spending import Amount, SpendingStore
from zora_py.store.retry import patiently

_LONGEST_GIVING_WAY = 0.05


class _Totals:
    def __init__(self, amounts: Iterable[Amount] = ()) -> None:
        self.by_day: dict[tuple[str, date], Spend] = defaultdict(Spend)
        self.by_month: dict[tuple[str, date], Spend] = defaultdict(Spend)
        self.held: dict[str, float] = defaultdict(float)
        for each in amounts:
            if each.is_held:
                self.held[each.account] += each.cost
                continue
            for totals, period in (
                (self.by_day, each.day),
                (self.by_month, each.day.replace(day=1)),
            ):
                spend = Spend(each.cost, each.is_complete)
                totals[each.account, period] = totals[each.account, period].beside(spend)


class SharedLedger(LocalLedger):
    """What it inherits counts this node's share. `topic` is that of the news of it."""

    def __init__(
        self,
        store: SpendingStore,
        topic: Topic,
        news: News,
        wakeups: Wakeups,
        clock: Clock,
    ) -> None:
        super().__init__((), clock)
        self._store = store
        self._topic = topic
        self._news = news
        self._wakeups = wakeups
        self._others = _Totals()
        self._unsaved: set[tuple[str, date]] = set()
        self._exchanging = anyio.Lock()
        self._exchanges_begun = self._last_exchange = 0

    async def load(self, zone: tzinfo | None) -> None:
        self._zone = zone
        amounts = await self._store.of_this_node(self._earliest_day())
        own = _Totals(amounts)
        self._by_day, self._by_month = own.by_day, own.by_month
        self._unsaved = {(each.account, each.day) for each in amounts}  # its old holds are spent
        await self.exchange()

    def spending(self, name: str) -> Spending:
        own, others = super().spending(name), self._others
        return replace(
            own,
            today=own.today.beside(others.by_day[name, own.day]),
            this_month=own.this_month.beside(others.by_month[name, own.day.replace(day=1)]),
            held=own.held + others.held[name],
        )

    async def hold(self, owner: Capped, hold: Hold) -> bool:
        if not await super().hold(owner, hold):
            return False
        if not has_caps(owner):
            return True
        fits = False
        try:
            self._note_a_change(owner.name)
            await patiently(self.exchange)
            spending = self.spending(owner.name)
            fits = spending.held <= money_left(owner, spending)
        finally:
            if not fits:
                await self.release(owner.name, hold)
        if not fits:  # or two that gave way to each other could do so again
            await anyio.sleep(random.uniform(0, _LONGEST_GIVING_WAY))
        return fits

    async def release(self, name: str, hold: Hold) -> None:
        await super().release(name, hold)
        self._note_a_change(name)

    async def charge(self, name: str, cost: float | None) -> None:
        await super().charge(name, cost)
        if cost != 0:
            self._note_a_change(name)

    async def exchange(self) -> None:
        """Stores this node's changes, and then reads the others'. Callers share the trips."""
        begun_before = self._exchanges_begun
        async with self._exchanging:
            if self._last_exchange > begun_before:
                return
            self._exchanges_begun += 1
            await self._save()
            self._take_in(_Totals(await self._store.of_others(self._earliest_day())))
            self._last_exchange = self._exchanges_begun

    async def flush(self) -> None:
        with suppress(StorageFailed):
            await self.exchange()

    def _note_a_change(self, name: str) -> None:
        self._unsaved.add((name, self._today()))
        self._news.nudge(self._topic)

    async def _save(self) -> None:
        unsaved, self._unsaved = self._unsaved, set()
        spent = {key: self._by_day[key] for key in unsaved}
        amounts = [Amount(*key, each.known, each.is_complete) for key, each in spent.items()]
        for name in {name for name, _ in unsaved}:
            amounts.append(Amount(name, self._today(), super().spending(name).held, is_held=True))
        if not amounts:
            return
        try:
            with anyio.CancelScope(shield=True):  # or it could land after a later one
                await self._store.save(amounts)
        except StorageFailed:
            self._unsaved |= unsaved
            raise
        self._news.tell(self._topic)

    def _take_in(self, others: _Totals) -> None:
        before, self._others = self._others, others
        for name in list(self._released):
            self._wake_the_first_in_line(name)
        # A node that was taken for dead has turned out to have spent less than it held.
        if any(spend.known > others.by_day[key].known for key, spend in before.by_day.items()):
            self._wakeups.wake_all()

    def _earliest_day(self) -> date:
        """A hold may be from just before the month began."""
        return self._today().replace(day=1) - timedelta(days=1)
