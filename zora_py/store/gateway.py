"""What the gateway keeps between requests. Every row has an owner, and expires."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import msgspec

from zora_py.core.messages import Json, Signed
from zora_py.store.database import Database, as_json
from zora_py.store.empty_tables import OftenEmpty
from zora_py.wire.clients.writing import Transcript

_CHAIN = """
    WITH RECURSIVE chain (follows, thread, items, depth) AS (
        SELECT follows, thread, items, 0 FROM responses
        WHERE id = ? AND owner = ? AND expires_at > ?
        UNION ALL
        SELECT earlier.follows, earlier.thread, earlier.items, depth + 1
        FROM responses AS earlier JOIN chain ON earlier.id = chain.follows
    )
    SELECT follows, thread, items FROM chain ORDER BY depth DESC
"""
_LIVE = "FROM responses WHERE owner = ? AND expires_at > ?"


@dataclass(frozen=True, slots=True)
class Thread:
    """A conversation up to the response `last`. Its `id` is that of its first response."""

    id: str
    last: str
    items: Sequence[Json]


class GatewayStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._signatures = OftenEmpty(database, "signatures")

    async def add_response(
        self, owner: str, transcript: Transcript, after: Thread | None, until: datetime
    ) -> None:
        response_id, stored = transcript.response["id"], msgspec.json.encode(transcript)
        thread, follows = (after.id, after.last) if after else (response_id, None)
        row = (response_id, owner, thread, follows, until.timestamp(), stored)
        await self._database.write(("INSERT INTO responses VALUES (?, ?, ?, ?, ?, ?)", row))

    async def thread(self, owner: str, response_id: str, now: datetime) -> Thread | None:
        """None too if a response that it follows has been deleted: a part is not the whole."""
        rows = await self._database.read(_CHAIN, response_id, owner, now.timestamp())
        if not rows or rows[0][0] is not None:
            return None
        items = [item for _, _, stored in rows for item in _items_in(stored)]
        return Thread(rows[0][1], response_id, items)

    async def response(self, owner: str, response_id: str, now: datetime) -> Json | None:
        query = f"SELECT items {_LIVE} AND id = ?"
        for (stored,) in await self._database.read(query, owner, now.timestamp(), response_id):
            if isinstance(kept := _decode(stored), Transcript):
                return kept.response
            mark = response_id.partition("_")[2]
            output = [item for item in kept if mark in str(item.get("id"))]
            return {
                "id": response_id,
                "object": "response",
                "status": "completed",
                "output": output,
            }
        return None

    async def delete_response(self, owner: str, response_id: str) -> None:
        statement = "DELETE FROM responses WHERE owner = ? AND id = ?"
        await self._database.write((statement, (owner, response_id)))

    async def items_of(self, owner: str, response_ids: Sequence[str], now: datetime) -> list[Json]:
        rows = await self._database.read(
            f"SELECT items {_LIVE} AND id IN (SELECT value FROM json_each(?))",
            owner,
            now.timestamp(),
            as_json(response_ids),
        )
        return [item for (stored,) in rows for item in _items_in(stored)]

    async def items_beside(self, owner: str, item_id: str, now: datetime) -> list[Json]:
        """Those of the newest response that holds this item. It is a search, so it can be slow."""
        rows = await self._database.read(
            f"SELECT items {_LIVE} AND instr(items, ?) > 0 ORDER BY rowid DESC LIMIT 1",
            owner,
            now.timestamp(),
            b'"id":' + msgspec.json.encode(item_id),
        )
        return [item for (stored,) in rows for item in _items_in(stored)]

    async def add_signatures(
        self, owner: str, label: str, signatures: Sequence[Signed], until: datetime
    ) -> None:
        self._signatures.expect_a_row()
        row = (owner, label, until.timestamp(), msgspec.json.encode(signatures))
        statement = (
            "INSERT INTO signatures VALUES (?, ?, ?, ?) ON CONFLICT (owner, label) "
            "DO UPDATE SET expires_at = excluded.expires_at, parts = excluded.parts"
        )
        await self._database.write((statement, row))

    async def may_have_signatures(self) -> bool:
        """Many vendors sign nothing, and then no request need wait for the database."""
        return await self._signatures.may_have_rows()

    async def signatures(
        self, owner: str, labels: Sequence[str], now: datetime
    ) -> dict[str, list[Signed]]:
        rows = await self._database.read(
            "SELECT label, parts FROM signatures WHERE owner = ? AND expires_at > ? "
            "AND label IN (SELECT value FROM json_each(?))",
            owner,
            now.timestamp(),
            as_json(labels),
        )
        return {label: msgspec.json.decode(parts, type=list[Signed]) for label, parts in rows}

    async def prune(self, now: datetime) -> None:
        """A thread goes as a whole, once its newest response has expired."""
        ended = "SELECT thread FROM responses GROUP BY thread HAVING max(expires_at) <= ?"
        await self._database.write(
            (f"DELETE FROM responses WHERE thread IN ({ended})", (now.timestamp(),)),
            ("DELETE FROM signatures WHERE expires_at <= ?", (now.timestamp(),)),
        )


def _decode(stored: bytes) -> Transcript | list[Json]:
    """A row that an earlier release wrote is one list, of the input and then the output."""
    kept: Transcript | list[Json] = msgspec.json.decode(stored, type=Transcript | list[Json])
    return kept


def _items_in(stored: bytes) -> list[Json]:
    kept = _decode(stored)
    return kept.input + kept.response["output"] if isinstance(kept, Transcript) else kept
