"""PostgreSQL, under the store's one set of SQL."""

import asyncio
import re
from collections.abc import AsyncIterator, Coroutine, Iterable, Sequence
from datetime import tzinfo
from functools import lru_cache
from itertools import count
from typing import Any, TypeVar

import psycopg

from zora_py.core.errors import (
    OutcomeUnknown,
    StorageFailed,
    StorageRefused,
    StorageUnavailable,
    ZoraError,
)
from zora_py.core.text import one_line
from zora_py.store.database import Guard, Statement
from zora_py.store.postgres.connections import Connection, Connections, connect, given_up_after

T = TypeVar("T")

_STATEMENTS_IN_A_TRIP = 500
_WRONG_IN_ITSELF = (
    psycopg.IntegrityError,
    psycopg.DataError,
    psycopg.errors.ProgramLimitExceeded,
    ValueError,
)


class PostgresDatabase:
    """`patience` is how long a silent server, or a silent node, is waited for.

    With `time_limit`, no read or write takes longer than that once it has a connection.
    """

    is_shared = True
    note_search = (
        "JOIN websearch_to_tsquery('english', ?) AS wanted ON words @@ wanted "
        "ORDER BY ts_rank(words, wanted, 1) DESC"
    )

    def __init__(
        self, url: str, *, connections: int, patience: float, time_limit: float | None = 60
    ) -> None:
        self.zone: tzinfo | None = None
        self._url = url
        self._patience = patience
        self._time_limit = time_limit
        self._connections = Connections(url, connections, patience)
        self._under_way: set[asyncio.Task[Any]] = set()

    async def read(self, query: str, *parameters: Any) -> list[Any]:
        return await self._to_the_end(self._read(query, parameters))

    async def write(self, *statements: Statement) -> None:
        await self._to_the_end(self._write(statements))

    async def write_many(self, statements: Iterable[Statement]) -> None:
        """One write, of more than would fit in memory."""
        await self._write(statements)

    async def notify(self, channel: str, payload: str) -> None:
        await self.read("SELECT pg_notify(?, ?)", channel, payload)

    async def notifications(self, channel: str) -> AsyncIterator[str]:
        """Raises `StorageUnavailable` when it can no longer listen."""
        try:
            async with await connect(self._url, self._patience) as connection:
                await connection.execute(f"LISTEN {channel}")
                async for notification in connection.notifies():
                    yield notification.payload
        except psycopg.Error as error:
            raise _unavailable(error) from error

    def hang_up(self) -> None:
        """Whatever is under way fails at once, and so does all that follows."""
        self._connections.hang_up()

    async def aclose(self) -> None:
        self.hang_up()
        await asyncio.gather(*self._under_way, return_exceptions=True)
        await self._connections.aclose()

    async def _to_the_end(self, operation: Coroutine[Any, Any, T]) -> T:
        """A caller that gives up leaves no connection in mid-sentence."""
        task = asyncio.create_task(operation)
        self._under_way.add(task)
        task.add_done_callback(self._forget)
        return await asyncio.shield(task)

    def _forget(self, task: asyncio.Task[Any]) -> None:
        self._under_way.discard(task)
        if not task.cancelled():
            task.exception()  # or asyncio would complain, if its caller has gone

    async def _read(self, query: str, parameters: Sequence[Any]) -> list[Any]:
        try:
            async with self._connections.borrowed() as connection:
                with given_up_after(connection, self._time_limit):
                    return await (await _execute(connection, query, parameters)).fetchall()
        except psycopg.Error as error:
            raise _unavailable(error) from error

    async def _write(self, statements: Iterable[Statement]) -> None:
        is_committing = False
        try:
            async with self._connections.borrowed() as connection:
                with given_up_after(connection, self._time_limit):
                    if objection := await _run_uncommitted(connection, statements):
                        await connection.execute("ROLLBACK")
                        raise objection
                    is_committing = True
                    await connection.execute("COMMIT")
        except (psycopg.Error, ValueError) as error:
            raise _write_error(error, is_committing=is_committing) from error


async def _run_uncommitted(
    connection: Connection, statements: Iterable[Statement]
) -> ZoraError | None:
    """In one round trip. Gives the error of the first guard that changed nothing."""
    guards: list[tuple[Guard, psycopg.AsyncCursor[Any]]] = []
    failure = None
    try:
        async with connection.pipeline() as pipeline:
            try:
                await connection.execute("BEGIN")
                for number, each in enumerate(statements, 1):
                    if isinstance(each, Guard):
                        guards.append(
                            (each, await _execute(connection, each.query, each.parameters))
                        )
                    else:
                        await _execute(connection, *each)
                    if number % _STATEMENTS_IN_A_TRIP == 0:
                        await pipeline.sync()
            except psycopg.Error as error:  # caught here, as the pipeline's exit would log it
                failure = error
    except psycopg.Error as error:
        failure = failure or error
    # A statement after a guard that failed may well fail too, but the guard is the cause.
    objection = next((guard.otherwise for guard, cursor in guards if cursor.rowcount == 0), None)
    if failure and not objection:
        raise failure
    return objection


async def _execute(
    connection: Connection, query: str, parameters: Sequence[Any]
) -> psycopg.AsyncCursor[Any]:
    # PostgreSQL's text cannot hold a NUL. In JSON, which nearly all text is, it is escaped.
    values = [
        each.replace("\0", "\N{SYMBOL FOR NULL}") if isinstance(each, str) else each
        for each in parameters
    ]
    return await connection.execute(_numbered(query), values or None)


@lru_cache(maxsize=512)
def _numbered(query: str) -> bytes:
    numbers = count(1)
    return re.sub(r"\?", lambda _: f"${next(numbers)}", query).encode()


def _write_error(error: Exception, *, is_committing: bool) -> StorageFailed:
    if isinstance(error, _WRONG_IN_ITSELF):
        return StorageRefused(f"The fleet's database cannot hold this: {_gist(error)}")
    if is_committing:
        return OutcomeUnknown(
            f"A write to the fleet's database may or may not have been kept: {_gist(error)} "
            "Look before you repeat the request."
        )
    return _unavailable(error)


def _unavailable(error: Exception) -> StorageUnavailable:
    return StorageUnavailable(f"Cannot use the fleet's database: {_gist(error)}")


def _gist(error: Exception) -> str:
    """Later lines may quote a whole row."""
    return one_line(str(error).partition("\n")[0], 300).rstrip(".") + "."
