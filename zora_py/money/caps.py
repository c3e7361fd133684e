"""Whether a cap on cost has room: a provider's, a gateway key's or a job's. No I/O."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Protocol

from zora_py.config.providers.entry import ProviderConfig
from zora_py.config.providers.model_entry import ModelConfig
from zora_py.core.usage import format_cost, in_dollars
from zora_py.money.prices import costs_nothing, has_known_price

_UNPRICED = "its price is unknown, so a cap on cost cannot be kept. Give it `prices` in the config"


@dataclass(frozen=True, slots=True)
class Spend:
    """`known` leaves out the turns whose price is unknown.

    `least_cost` is the least that any reserved turn could have been sent for.
    """

    known: float = 0.0
    is_complete: bool = True
    last_turn: float = 0.0
    least_cost: float = math.inf

    def plus(self, cost: float | None, turns: int) -> "Spend":
        if cost is None:
            return replace(self, is_complete=False)
        return replace(self, known=in_dollars(self.known + cost), last_turn=cost / max(turns, 1))

    def beside(self, other: "Spend") -> "Spend":
        """With what was spent elsewhere, which says nothing of the next turn here."""
        known, is_complete = self.known + other.known, self.is_complete and other.is_complete
        return replace(self, known=in_dollars(known), is_complete=is_complete)

    @property
    def usual_turn(self) -> float:
        """With less than this left, it is not worth offering another turn."""
        return in_dollars(min(self.last_turn, self.least_cost))

    @property
    def total(self) -> float | None:
        return self.known if self.is_complete else None


@dataclass(frozen=True, slots=True)
class Spending:
    """An account as it stands on `day`. `held` is what turns under way may yet cost."""

    day: date
    today: Spend
    this_month: Spend
    held: float
    zone: tzinfo | None = None


@dataclass(frozen=True, slots=True)
class CapReached:
    """With no `until`, the turn would not fit even a new day or month."""

    reason: str
    until: datetime | None


class Capped(Protocol):
    """A provider's entry, or a gateway key."""

    name: str
    max_cost_per_day: float | None
    max_cost_per_month: float | None


@dataclass(frozen=True, slots=True)
class _Cap:
    key: str
    dollars: float
    spend: Spend
    lifts_on: date

    @property
    def left(self) -> float:
        return in_dollars(self.dollars - self.spend.known)

    def __str__(self) -> str:
        return f"its {self.key} of {format_cost(self.dollars)}"


@dataclass(frozen=True, slots=True)
class Budget:
    """The cap of whoever is asking. `name` and `advice` are for telling them of it."""

    left: float
    name: str
    advice: str = ""
    last_turn: float = 0.0


def has_caps(owner: Capped) -> bool:
    return owner.max_cost_per_day is not None or owner.max_cost_per_month is not None


def money_left(owner: Capped, spending: Spending) -> float:
    return min((cap.left for cap in _caps(owner, spending)), default=math.inf)


def is_held_by_others(owner: Capped, spending: Spending, cost: float) -> bool:
    """Whether it is for what other turns hold that the account cannot pay."""
    return bool(spending.held) and spending.held + cost > money_left(owner, spending)


def cap_reached(owner: Capped, spending: Spending, next_turn: float = 0) -> CapReached | None:
    """`next_turn` is what a turn is known to need."""
    caps = list(_caps(owner, spending))
    for cap in caps:
        if next_turn > cap.dollars:
            return CapReached(f"a turn at up to {format_cost(next_turn)} is past {cap}", None)
    for cap in caps:
        if cap.left <= 0 or cap.left < max(next_turn, cap.spend.usual_turn):
            how = "has reached" if cap.left <= 0 else "has no room for another turn under"
            midnight = datetime.combine(cap.lifts_on, time(), spending.zone).astimezone()
            return CapReached(f"it {how} {cap}", midnight)
    return None


def job_budget(max_cost: float | None, spent: float, last_turn: float) -> Budget | None:
    if max_cost is None:
        return None
    advice = "`zora retry` allows as much again" if spent else "Run it with a higher one"
    return Budget(in_dollars(max_cost - spent), "the job's max_cost", advice, last_turn)


def over_budget(
    config: ProviderConfig, budget: Budget | None, turn_cost: float | None
) -> str | None:
    if budget is None or costs_nothing(config):
        return None
    if not has_known_price(config):
        return _UNPRICED
    if budget.left <= 0:
        return f"{budget.name} is spent. {budget.advice}".strip()
    # Only a model provider prices a turn beforehand. For any other, the last turn stands in.
    guess = 0 if isinstance(config, ModelConfig) else budget.last_turn
    if (next_turn := turn_cost or guess) > budget.left:
        cost, left = format_cost(next_turn), format_cost(budget.left)
        shortfall = f"the next turn could cost {cost}, and {budget.name} leaves {left}"
        return f"{shortfall}. {budget.advice}".strip()
    return None


def why_caps_cannot_hold(config: ProviderConfig) -> str | None:
    return _UNPRICED if has_caps(config) and not has_known_price(config) else None


def _caps(owner: Capped, spending: Spending) -> Iterator[_Cap]:
    """The one that lifts last comes first."""
    if (dollars := owner.max_cost_per_month) is not None:
        next_month = (spending.day.replace(day=1) + timedelta(days=31)).replace(day=1)
        yield _Cap("max_cost_per_month", dollars, spending.this_month, next_month)
    if (dollars := owner.max_cost_per_day) is not None:
        yield _Cap("max_cost_per_day", dollars, spending.today, spending.day + timedelta(days=1))
