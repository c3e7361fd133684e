"""Waking those who wait for a provider: first in first out, and nobody needlessly."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection
from datetime import datetime
from itertools import count
from typing import Protocol

import anyio

from zora_py.core.ticket_queue import TicketQueue
from zora_py.core.timing import Clock

# Timers stop while a laptop sleeps, so the wall clock is checked this often, if anyone waits.
_LONGEST_NAP = 1.0


class Wakeups(Protocol):
    """A waiter is known by its ticket, and an earlier ticket is always served first."""

    def new_ticket(self) -> int: ...

    def queue_for(self, ticket: int, providers: Collection[str]) -> None:
        """Puts the ticket in these providers' queues, and takes it out of all others."""

    def is_behind(self, ticket: int, provider: str) -> bool:
        """Whether an earlier ticket is in the provider's queue."""

    async def wait(self, ticket: int, until: datetime | None) -> None:
        """Returns when the ticket is woken, which is no later than `until`."""

    def wake(self, ticket: int) -> None: ...

    def wake_first(self, provider: str) -> None:
        """For when it may have room. As each leaves its queue, the next is woken in turn."""

    def wake_all(self) -> None:
        """For news that changes what everyone is waiting for."""


class LocalWakeups:
    """For those who wait in this daemon. In a fleet, news from other nodes ends up here."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._tickets = count(1)
        self._queues: dict[str, TicketQueue] = defaultdict(TicketQueue)
        self._queued_for: dict[int, frozenset[str]] = {}
        self._sleepers: dict[int, anyio.Event] = {}
        self._alarms: list[tuple[datetime, int]] = []
        self._plans_changed = anyio.Event()

    def new_ticket(self) -> int:
        return next(self._tickets)

    def queue_for(self, ticket: int, providers: Collection[str]) -> None:
        for provider in self._queued_for.pop(ticket, frozenset()).difference(providers):
            was_first = self._queues[provider].first == ticket
            self._queues[provider].discard(ticket)
            if was_first:
                self.wake_first(provider)
        for provider in providers:
            self._queues[provider].add(ticket)
        if providers:
            self._queued_for[ticket] = frozenset(providers)

    def is_behind(self, ticket: int, provider: str) -> bool:
        first = self._queues[provider].first
        return first is not None and first < ticket

    async def wait(self, ticket: int, until: datetime | None) -> None:
        if not self._sleepers or (until and (not self._alarms or until < self._alarms[0][0])):
            self._plans_changed.set()
        if until:
            heapq.heappush(self._alarms, (until, ticket))
        woken = self._sleepers[ticket] = anyio.Event()
        try:
            await woken.wait()
        finally:
            del self._sleepers[ticket]
            if len(self._alarms) > 2 * len(self._sleepers):
                self._drop_stale_alarms()

    def wake(self, ticket: int) -> None:
        if woken := self._sleepers.get(ticket):
            woken.set()

    def wake_first(self, provider: str) -> None:
        if (first := self._queues[provider].first) is not None:
            self.wake(first)

    def wake_all(self) -> None:
        self._alarms.clear()
        for ticket in sorted(self._sleepers):
            self.wake(ticket)

    async def keep_time(self, on_tick: Callable[[], None]) -> None:
        while True:
            self._plans_changed, before = anyio.Event(), self._clock()
            with anyio.move_on_after(self._nap()):
                await self._plans_changed.wait()
            on_tick()
            now, due = self._clock(), set()
            if now < before:
                self.wake_all()
            while self._alarms and self._alarms[0][0] <= now:
                due.add(heapq.heappop(self._alarms)[1])
            for ticket in sorted(due):
                self.wake(ticket)

    def _drop_stale_alarms(self) -> None:
        """Keeps each sleeper's soonest. If that one is stale too, it only wakes it early."""
        latest_first = sorted(self._alarms, reverse=True)
        soonest = {ticket: until for until, ticket in latest_first if ticket in self._sleepers}
        self._alarms = sorted((until, ticket) for ticket, until in soonest.items())

    def _nap(self) -> float | None:
        if not self._sleepers:
            return None
        if not self._alarms:
            return _LONGEST_NAP
        to_alarm = (self._alarms[0][0] - self._clock()).total_seconds()
        return min(max(to_alarm, 0.001), _LONGEST_NAP)
