"""Who is using each provider that has a limit, or is on trial. A dead node's leases are void."""

from collections import Counter
from dataclasses import dataclass, field

from zora_py.core.errors import Superseded
from zora_py.store.database import Database, Guard
from zora_py.store.postgres.locks import lock, write_if_first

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
        return await write_if_first(self._database, lock(f"leases {lease.provider}"), insert)

    async def end_trial(self, lease_id: str) -> None:
        await self._database.write(("UPDATE leases SET trial_of = NULL WHERE id = ?", (lease_id,)))

    async def release(self, lease_id: str) -> None:
        await self._database.write(("DELETE FROM leases WHERE id = ?", (lease_id,)))

    async def all(self) -> tuple[set[str], OthersLeases]:
        """The ids of this node's, and the rest."""
        rows = await self._database.read(f"SELECT node, id, provider, trial_of {_LIVE}")
        others = [HeldLease(*lease) for node, *lease in rows if node != self._node]
        return (
            {lease_id for node, lease_id, *_ in rows if node == self._node},
            OthersLeases(
                Counter(lease.provider for lease in others),
                frozenset(lease.trial_of for lease in others if lease.trial_of),
            ),
        )
