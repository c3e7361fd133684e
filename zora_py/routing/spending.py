"""What each provider has cost this day and this month, and whether that is its cap."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import Protocol

from zora_py.core.usage import DailyUsage, format_cost


@dataclass(frozen=True, slots=True)
class Spend:
    """`known` leaves out the turns whose price is unknown."""

    known: float = 0.0
    is_complete: bool = True
    last_turn: float = 0.0

    def plus(self, cost: float | None, turns: int) -> "Spend":
        if cost is None:
            return replace(self, is_complete=False)
        return Spend(round(self.known + cost, 10), self.is_complete, cost / max(turns, 1))

    def leaves_room_under(self, cap: float) -> bool:
        """A turn's cost is known only afterwards, so the last one stands in for the next."""
        return self.known < cap and round(self.known + self.last_turn, 10) <= cap

    @property
    def total(self) -> float | None:
        return self.known if self.is_complete else None


@dataclass(frozen=True, slots=True)
class CapReached:
    reason: str
    until: datetime


class Capped(Protocol):
    """A provider's entry, or a gateway key."""

    name: str
    max_cost_per_day: float | None
    max_cost_per_month: float | None


def first_of_month(now: datetime) -> date:
    return now.astimezone().date().replace(day=1)


class Ledger:
    """Days and months are this machine's."""

    def __init__(self, this_month: Iterable[DailyUsage]) -> None:
        self._by_day: dict[tuple[str, date], Spend] = defaultdict(Spend)
        self._by_month: dict[tuple[str, date], Spend] = defaultdict(Spend)
        for row in sorted(this_month, key=lambda row: row.day):
            self._add(row.provider, row.day, row.known_cost_usd, row.turns)
            if row.cost_usd is None:
                self._add(row.provider, row.day, None)

    def charge(self, provider: str, cost: float | None, now: datetime) -> None:
        self._add(provider, now.astimezone().date(), cost)

    def today(self, provider: str, now: datetime) -> Spend:
        return self._by_day[provider, now.astimezone().date()]

    def this_month(self, provider: str, now: datetime) -> Spend:
        return self._by_month[provider, first_of_month(now)]

    def cap_reached(self, config: Capped, now: datetime) -> CapReached | None:
        if config.max_cost_per_month is not None:
            spend = self.this_month(config.name, now)
            if not spend.leaves_room_under(config.max_cost_per_month):
                next_month = (first_of_month(now) + timedelta(days=31)).replace(day=1)
                return _reached("max_cost_per_month", config.max_cost_per_month, spend, next_month)
        if config.max_cost_per_day is not None:
            spend = self.today(config.name, now)
            if not spend.leaves_room_under(config.max_cost_per_day):
                tomorrow = now.astimezone().date() + timedelta(days=1)
                return _reached("max_cost_per_day", config.max_cost_per_day, spend, tomorrow)
        return None

    def _add(self, provider: str, day: date, cost: float | None, turns: int = 1) -> None:
        for totals, period in ((self._by_day, day), (self._by_month, day.replace(day=1))):
            totals[provider, period] = totals[provider, period].plus(cost, turns)


def _reached(key: str, cap: float, spend: Spend, lifts_on: date) -> CapReached:
    midnight = datetime.combine(lifts_on, time()).astimezone()
    how = "has reached" if spend.known >= cap else "has no room for another turn under"
    return CapReached(f"it {how} its {key} of {format_cost(cap)}", midnight)
