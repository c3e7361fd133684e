"""Who is using each provider that has a limit, or is on trial. A dead node's leases are void."""

from collections import Counter
from dataclasses import dataclass, field

from zora_py.core.errors import Superseded
from zora_py.store.database import Database, Guard
from zora_py.store.postgres.locks import lock

_LIVE = "FROM leases WHERE node IN (SELECT name FROM live_nodes)"


@dataclass(frozen=True, slots=True)
class HeldLease:
    """`trial_of` is the key of the health that it is trying."""

    id: str
    provider: str
    trial_of: str | None


@dataclass(frozen=True, slots=True)
class OthersLeases:
    counts: Counter[str] = field(default_factory=Counter)
    trials: frozenset[str] = frozenset()


class LeaseStore:
    def __init__(self, database: Database, node: str) -> None:
        self._database = database
        self._node = node

    async def acquire(self, lease: HeldLease, limit: int | None) -> bool:
        """It is safe to repeat."""
        others = f"{_LIVE} AND provider = ? AND id != ?"
        of_these = (lease.provider, lease.id)
        insert = Guard(
            f"INSERT INTO leases SELECT ?, ?, ?, ? WHERE (SELECT count(*) {others}) < ? "
            f"AND NOT EXISTS (SELECT 1 {others} AND trial_of = ?) "
            "ON CONFLICT (id) DO UPDATE SET node = excluded.node",
            (
                *(lease.id, self._node, lease.provider, lease.trial_of),
                *(*of_these, limit or 2**62, *of_these, lease.trial_of),
            ),
            Superseded("There is no room."),
        )
        try:
            await self._database.write(lock(f"leases {lease.provider}"), insert)
        except Superseded:
            return False
        return True

    async def end_trial(self, lease_id: str) -> None:
        await self._database.write(("UPDATE leases SET trial_of = NULL WHERE id = ?", (lease_id,)))

    async def release(self, lease_id: str) -> None:
        await self._database.write(("DELETE FROM leases WHERE id = ?", (lease_id,)))

    async def release_all(self) -> None:
        await self._database.write(("DELETE FROM leases WHERE node = ?", (self._node,)))

    async def of_others(self) -> OthersLeases:
        query = f"SELECT provider, trial_of {_LIVE} AND node != ?"
        rows = await self._database.read(query, self._node)
        trials = frozenset(trial_of for _, trial_of in rows if trial_of)
        return OthersLeases(Counter(provider for provider, _ in rows), trials)
