"""What each provider has cost this day and this month, and whether that is its cap."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Protocol

from zora_py.core.usage import DailyUsage, format_cost


@dataclass(frozen=True, slots=True)
class Spend:
    """`known` leaves out the turns whose price is unknown."""

    known: float = 0.0
    is_complete: bool = True

    def plus(self, cost: float | None) -> "Spend":
        return Spend(round(self.known + (cost or 0), 10), self.is_complete and cost is not None)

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
        for row in this_month:
            self._add(row.provider, row.day, row.known_cost_usd)
            if row.cost_usd is None:
                self._add(row.provider, row.day, None)

    def charge(self, provider: str, cost: float | None, now: datetime) -> None:
        self._add(provider, now.astimezone().date(), cost)

    def today(self, provider: str, now: datetime) -> Spend:
        return self._by_day[provider, now.astimezone().date()]

    def this_month(self, provider: str, now: datetime) -> Spend:
        return self._by_month[provider, first_of_month(now)]

    def cap_reached(self, config: Capped, now: datetime) -> CapReached | None:
        monthly, daily = config.max_cost_per_month, config.max_cost_per_day
        if monthly is not None and self.this_month(config.name, now).known >= monthly:
            next_month = (first_of_month(now) + timedelta(days=31)).replace(day=1)
            return _reached("max_cost_per_month", monthly, next_month)
        if daily is not None and self.today(config.name, now).known >= daily:
            return _reached("max_cost_per_day", daily, now.astimezone().date() + timedelta(days=1))
        return None

    def _add(self, provider: str, day: date, cost: float | None) -> None:
        for totals, period in ((self._by_day, day), (self._by_month, day.replace(day=1))):
            totals[provider, period] = totals[provider, period].plus(cost)


def _reached(key: str, cap: float, lifts_on: date) -> CapReached:
    midnight = datetime.combine(lifts_on, time()).astimezone()
    return CapReached(f"it has reached its {key} of {format_cost(cap)}", midnight)
