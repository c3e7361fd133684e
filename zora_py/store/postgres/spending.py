"""What each node has spent of an account, and what its turns under way hold of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Literal

from zora_py.store.database import Database, Statement

LedgerName = Literal["providers", "keys"]


@dataclass(frozen=True, slots=True)
class Amount:
    account: str
    day: date
    cost: float
    is_complete: bool = True
    is_held: bool = False


class SpendingStore:
    def __init__(self, database: Database, ledger: LedgerName, node: str) -> None:
        self._database = database
        self._ledger = ledger
        self._node = node

    async def of_this_node(self, since: date) -> list[Amount]:
        """What it held when it last ran counts as spent."""
        return await self._amounts("node = ?", "false", since)

    async def of_others(self, since: date) -> list[Amount]:
        """What a dead node held counts as spent: its turns may well have been billed."""
        return await self._amounts("node != ?", "node IN (SELECT name FROM live_nodes)", since)

    async def save(self, amounts: Iterable[Amount]) -> None:
        """Each replaces this node's total."""
        await self._database.write(*map(self._upsert, amounts))

    async def _amounts(self, whose: str, is_held: str, since: date) -> list[Amount]:
        these = f"WHERE ledger = ? AND {whose} AND day >= ?"
        rows = await self._database.read(
            "SELECT account, day, sum(cost), bool_and(is_complete), is_held FROM ("
            f"SELECT account, day, cost, is_complete, false AS is_held FROM spending {these} "
            f"UNION ALL SELECT account, day, cost, true, {is_held} FROM holds {these} AND cost > 0"
            ") AS amounts GROUP BY account, day, is_held",
            *(self._ledger, self._node, since) * 2,
        )
        return [Amount(*row) for row in rows]

    def _upsert(self, amount: Amount) -> Statement:
        if amount.is_held:
            return (
                "INSERT INTO holds VALUES (?, ?, ?, ?, ?) ON CONFLICT (ledger, account, node) "
                "DO UPDATE SET day = excluded.day, cost = excluded.cost",
                (self._ledger, amount.account, self._node, amount.day, amount.cost),
            )
        return (
            "INSERT INTO spending VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (ledger, day, account, "
            "node) DO UPDATE SET cost = excluded.cost, is_complete = excluded.is_complete",
            (self._ledger, amount.day, amount.account, self._node, amount.cost, amount.is_complete),
        )
