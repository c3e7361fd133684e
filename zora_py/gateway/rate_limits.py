"""How much a key has asked for in the last minute."""

from collections import defaultdict, deque
from datetime import datetime
from typing import Literal, Protocol

from zora_py.core.timing import MINUTE, Clock

Unit = Literal["requests", "tokens"]


class Traffic(Protocol):
    async def wait_for_room(self, key: str, unit: Unit, limit: int) -> float:
        """The seconds until the key is under `limit`, which is none if it is already."""

    async def add_request(self, key: str, limit: int) -> bool:
        """Unless others have taken the last of the room meanwhile."""

    async def add_tokens(self, key: str, tokens: int) -> None: ...


class LastMinute:
    """A count over a sliding window, so that no burst can straddle two minutes."""

    def __init__(self) -> None:
        self._counted: deque[tuple[float, int]] = deque()
        self._total = 0

    def add(self, amount: int, now: datetime) -> None:
        self._counted.append((now.timestamp(), amount))
        self._total += amount

    def wait_for_room(self, limit: int, now: datetime) -> float:
        """The seconds until the count is under `limit`, which is none if it is already."""
        start = now.timestamp() - MINUTE
        # Counts from the future mean that the clock was set back, and would never leave.
        while self._counted and not start < self._counted[0][0] <= now.timestamp():
            self._total -= self._counted.popleft()[1]
        left, wait = self._total, 0.0
        for at, amount in self._counted:
            if left < limit:
                break
            left, wait = left - amount, at - start
        return wait


class LocalTraffic:
    """For one daemon. It is counted in memory only."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._counts = defaultdict[tuple[str, Unit], LastMinute](LastMinute)

    async def wait_for_room(self, key: str, unit: Unit, limit: int) -> float:
        return self._counts[key, unit].wait_for_room(limit, self._clock())

    async def add_request(self, key: str, limit: int) -> bool:
        self._counts[key, "requests"].add(1, self._clock())
        return True

    async def add_tokens(self, key: str, tokens: int) -> None:
        self._counts[key, "tokens"].add(tokens, self._clock())
