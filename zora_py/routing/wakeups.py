"""Waking the jobs that wait for a provider, in the order they began to wait."""

from collections.abc import Callable
from datetime import datetime

import anyio

from zora_py.core.timing import Clock

# Timers stop while a laptop sleeps, so the wall clock is checked this often, if anyone waits.
_LONGEST_NAP = 1.0


class Wakeups:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._bell = anyio.Event()
        self._alarm: datetime | None = None
        self._sleepers = 0
        self._plans_changed = anyio.Event()

    async def wait(self, until: datetime | None) -> None:
        """Returns at the next `ring`, which is no later than `until`."""
        self._alarm = min(filter(None, [self._alarm, until]), default=None)
        self._plans_changed.set()
        self._sleepers += 1
        try:
            await self._bell.wait()
        finally:
            self._sleepers -= 1

    def ring(self) -> None:
        self._bell.set()
        self._bell, self._alarm = anyio.Event(), None

    async def keep_time(self, on_tick: Callable[[], None]) -> None:
        while True:
            self._plans_changed, before = anyio.Event(), self._clock()
            with anyio.move_on_after(self._nap()):
                await self._plans_changed.wait()
            on_tick()
            now = self._clock()
            if now < before or (self._alarm and self._alarm <= now):
                self.ring()

    def _nap(self) -> float | None:
        if not self._sleepers:
            return None
        to_alarm = (self._alarm - self._clock()).total_seconds() if self._alarm else _LONGEST_NAP
        return min(max(to_alarm, 0.001), _LONGEST_NAP)
