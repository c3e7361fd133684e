"""Who is using each provider, so that `max_concurrent_jobs` holds and a trial is made alone."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Protocol

from zora_py.adapters.base import BaseProvider


@dataclass(frozen=True, slots=True, eq=False)
class Lease:
    """One job's use of a provider. `fingerprint` is that of the setup it began under."""

    provider: BaseProvider
    fingerprint: str


class Leases(Protocol):
    def count(self, name: str) -> int:
        """Like `has_trial`, from a cache, for routing. Only `acquire` decides."""

    def has_trial(self, name: str) -> bool: ...

    def is_trial(self, lease: Lease) -> bool: ...

    async def acquire(self, lease: Lease, *, limit: int | None, is_trial: bool) -> bool:
        """Refuses a lease past `limit`, and a second trial."""

    def end_trial(self, lease: Lease) -> None:
        """It goes on as an ordinary lease."""

    async def release(self, lease: Lease) -> None: ...


class LocalLeases:
    """For one daemon. They are kept by name, so they outlast a change to the provider's entry."""

    def __init__(self) -> None:
        self._leases: dict[str, set[Lease]] = defaultdict(set)
        self._trials: dict[str, Lease] = {}

    def count(self, name: str) -> int:
        return len(self._leases[name])

    def has_trial(self, name: str) -> bool:
        return name in self._trials

    def is_trial(self, lease: Lease) -> bool:
        return self._trials.get(lease.provider.name) is lease

    async def acquire(self, lease: Lease, *, limit: int | None, is_trial: bool) -> bool:
        name = lease.provider.name
        if (limit and self.count(name) >= limit) or (is_trial and self.has_trial(name)):
            return False
        self._leases[name].add(lease)
        if is_trial:
            self._trials[name] = lease
        return True

    def end_trial(self, lease: Lease) -> None:
        if self.is_trial(lease):
            del self._trials[lease.provider.name]

    async def release(self, lease: Lease) -> None:
        self.end_trial(lease)
        self._leases[lease.provider.name].remove(lease)
