"""What the gateway keeps between requests. Every row has an owner, and expires."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import msgspec

from zora_py.core.messages import Json, Signed
from zora_py.store.database import Database

_CHAIN = """
    WITH RECURSIVE chain (follows, thread, items, depth) AS (
        SELECT follows, thread, items, 0 FROM responses
        WHERE id = ? AND owner = ? AND expires_at > ?
        UNION ALL
        SELECT earlier.follows, earlier.thread, earlier.items, depth + 1
        FROM responses AS earlier JOIN chain ON earlier.id = chain.follows
    )
    SELECT thread, items FROM chain ORDER BY depth DESC
"""


@dataclass(frozen=True, slots=True)
class Thread:
    """A conversation up to the response `last`. Its `id` is that of its first response."""

    id: str
    last: str
    items: Sequence[Json]


class GatewayStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def add_response(
        self, owner: str, response_id: str, items: list[Json], after: Thread | None, until: datetime
    ) -> None:
        """`items` are only those that are new since `after`."""
        thread, follows = (after.id, after.last) if after else (response_id, None)
        row = (response_id, owner, thread, follows, until.timestamp(), msgspec.json.encode(items))
        await self._database.write(("INSERT INTO responses VALUES (?, ?, ?, ?, ?, ?)", row))

    async def thread(self, owner: str, response_id: str, now: datetime) -> Thread | None:
        rows = await self._database.read(_CHAIN, response_id, owner, now.timestamp())
        items = [item for _, stored in rows for item in msgspec.json.decode(stored)]
        return Thread(rows[0][0], response_id, items) if rows else None

    async def add_signatures(
        self, owner: str, label: str, signatures: Sequence[Signed], until: datetime
    ) -> None:
        row = (owner, label, until.timestamp(), msgspec.json.encode(signatures))
        await self._database.write(("INSERT OR REPLACE INTO signatures VALUES (?, ?, ?, ?)", row))

    async def signatures(
        self, owner: str, labels: Sequence[str], now: datetime
    ) -> dict[str, list[Signed]]:
        rows = await self._database.read(
            "SELECT label, parts FROM signatures WHERE owner = ? AND expires_at > ? "
            "AND label IN (SELECT value FROM json_each(?))",
            owner,
            now.timestamp(),
            msgspec.json.encode(labels).decode(),
        )
        return {label: msgspec.json.decode(parts, type=list[Signed]) for label, parts in rows}

    async def prune(self, now: datetime) -> None:
        """A thread goes as a whole, once its newest response has expired."""
        ended = "SELECT thread FROM responses GROUP BY thread HAVING max(expires_at) <= ?"
        await self._database.write(
            (f"DELETE FROM responses WHERE thread IN ({ended})", (now.timestamp(),)),
            ("DELETE FROM signatures WHERE expires_at <= ?", (now.timestamp(),)),
        )
