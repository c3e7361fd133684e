"""What each account has cost this day and this month, and what turns under way hold of it."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime, tzinfo
from typing import Protocol

import anyio

from zora_py.core.timing import Clock
from zora_py.core.usage import DailyUsage
from zora_py.money.caps import (
    Capped,
    CapReached,
    Spend,
    Spending,
    cap_reached,
    has_caps,
    is_held_by_others,
    money_left,
)


@dataclass(frozen=True, slots=True, eq=False)
class Hold:
    """`cost` is the most that a turn can cost, and `least` the least it could be sent for."""

    cost: float
    least: float


class Ledger(Protocol):
    def spending(self, name: str) -> Spending:
        """From a cache, for routing. Only `hold` decides."""

    async def hold(self, owner: Capped, hold: Hold) -> bool:
        """Sets the money aside, unless that would pass a cap."""

    async def release(self, name: str, hold: Hold) -> None: ...

    async def charge(self, name: str, cost: float | None) -> None: ...

    async def wait_for_room(self, owner: Capped, cost: float) -> None:
        """Returns once other turns' holds are not in the way. First come, first served."""


@dataclass(frozen=True, slots=True)
class Account:
    ledger: Ledger
    owner: Capped

    @property
    def spending(self) -> Spending:
        return self.ledger.spending(self.owner.name)

    @property
    def left(self) -> float:
        return money_left(self.owner, self.spending) if has_caps(self.owner) else math.inf

    def cap_reached(self, next_turn: float = 0) -> CapReached | None:
        return cap_reached(self.owner, self.spending, next_turn) if has_caps(self.owner) else None


def first_of_month(now: datetime) -> date:
    return now.astimezone().date().replace(day=1)


_Totals = dict[tuple[str, date], Spend]


class LocalLedger:
    """For one daemon. Days and months are this machine's, and holds live in memory only."""

    def __init__(self, this_month: Iterable[DailyUsage], clock: Clock) -> None:
        self._clock = clock
        self._zone: tzinfo | None = None
        self._by_day: _Totals = defaultdict(Spend)
        self._by_month: _Totals = defaultdict(Spend)
        self._holds: dict[str, set[Hold]] = defaultdict(set)
        self._queues: dict[str, anyio.Lock] = defaultdict(anyio.Lock)
        self._released: dict[str, anyio.Event] = defaultdict(anyio.Event)
        for row in sorted(this_month, key=lambda row: row.day):
            self._add(row.provider, row.day, row.known_cost_usd, row.turns)
            if row.cost_usd is None:
                self._add(row.provider, row.day, None)

    def spending(self, name: str) -> Spending:
        day, held = self._today(), sum(hold.cost for hold in self._holds[name])
        month = self._by_month[name, day.replace(day=1)]
        return Spending(day, self._by_day[name, day], month, held, self._zone)

    async def hold(self, owner: Capped, hold: Hold) -> bool:
        spending = self.spending(owner.name)
        if spending.held + hold.cost > money_left(owner, spending):
            return False
        self._holds[owner.name].add(hold)
        for totals, period in self._periods_of(spending.day):
            spend = totals[owner.name, period]
            least = min(spend.least_cost, hold.least)
            totals[owner.name, period] = replace(spend, least_cost=least)
        return True

    async def release(self, name: str, hold: Hold) -> None:
        self._holds[name].discard(hold)
        self._wake_the_first_in_line(name)

    async def charge(self, name: str, cost: float | None) -> None:
        self._add(name, self._today(), cost)

    async def wait_for_room(self, owner: Capped, cost: float) -> None:
        # Only the first in the queue listens, so a release costs the same however many wait.
        async with self._queues[owner.name]:
            while is_held_by_others(owner, self.spending(owner.name), cost):
                await self._released[owner.name].wait()

    def _wake_the_first_in_line(self, name: str) -> None:
        if released := self._released.pop(name, None):
            released.set()

    def _today(self) -> date:
        return self._clock().astimezone(self._zone).date()

    def _add(self, name: str, day: date, cost: float | None, turns: int = 1) -> None:
        for totals, period in self._periods_of(day):
            totals[name, period] = totals[name, period].plus(cost, turns)

    def _periods_of(self, day: date) -> list[tuple[_Totals, date]]:
        return [(self._by_day, day), (self._by_month, day.replace(day=1))]
