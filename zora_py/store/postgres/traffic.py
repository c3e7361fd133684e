"""What each gateway key that has a rate limit has asked for in the last minute, on any node."""

from contextlib import suppress

from zora_py.core.errors import StorageFailed, Superseded
from zora_py.store.database import Database, Guard, Statement
from zora_py.store.postgres.locks import lock, write_if_first

_MINUTE_AGO = "now() - interval '1 minute'"
_RECENT = f"FROM key_traffic WHERE key = ? AND unit = ? AND at > {_MINUTE_AGO}"


class SharedTraffic:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def wait_for_room(self, key: str, unit: str, limit: int) -> float:
        """There is room once the newest count that brings the total to `limit` has expired."""
        [(seconds,)] = await self._database.read(
            f"SELECT extract(epoch FROM max(at) - ({_MINUTE_AGO}))::float8 FROM "
            f"(SELECT at, sum(amount) OVER (ORDER BY at DESC) AS total {_RECENT}) AS recent "
            "WHERE total >= ?",
            key,
            unit,
            limit,
        )
        return float(seconds or 0)

    async def add_request(self, key: str, limit: int) -> bool:
        insert = Guard(
            "INSERT INTO key_traffic (key, unit, amount) SELECT ?, 'requests', 1 "
            f"WHERE (SELECT count(*) {_RECENT}) < ?",
            (key, key, "requests", limit),
            Superseded("There is no room."),
        )
        return await write_if_first(self._database, *_tidied(key), insert)

    async def add_tokens(self, key: str, tokens: int) -> None:
        insert = "INSERT INTO key_traffic (key, unit, amount) VALUES (?, 'tokens', ?)"
        with suppress(StorageFailed):  # the reply has been paid for, so it is still delivered
            await self._database.write(*_tidied(key), (insert, (key, tokens)))


def _tidied(key: str) -> list[Statement]:
    expired = f"DELETE FROM key_traffic WHERE key = ? AND at <= {_MINUTE_AGO}"
    return [lock(f"traffic {key}"), (expired, (key,))]
