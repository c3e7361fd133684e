"""A few connections to PostgreSQL, made when they are needed and dropped when they fail."""

import asyncio
import os
import select
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

import psycopg

Connection = psycopg.AsyncConnection[Any]


def connection_options(patience: float) -> dict[str, Any]:
    """For libpq, so that a network which has gone silent is noticed."""
    seconds = max(round(patience), 2)
    return {
        "connect_timeout": seconds,
        "keepalives_idle": seconds,
        "keepalives_interval": 1,
        "tcp_user_timeout": seconds * 1000,
    }


async def connect(url: str, patience: float) -> Connection:
    """A node that freezes inside a transaction loses its locks after `patience` seconds."""
    connection = await psycopg.AsyncConnection.connect(
        url,
        autocommit=True,
        cursor_factory=psycopg.AsyncRawCursor,
        fallback_application_name="zora",
        client_encoding="utf8",
        **connection_options(patience),
    )
    try:
        with given_up_after(connection, max(patience, 2)):
            await connection.execute(
                "SET search_path = zora; SET default_transaction_isolation = 'read committed'; "
                "SET client_min_messages = error; SET jit = off; "
                f"SET idle_in_transaction_session_timeout = {round(patience * 1000)}; "
                # A call runs once its commit is acknowledged, so that must mean the disk.
                "SELECT set_config('synchronous_commit', 'on', false) "
                "WHERE current_setting('synchronous_commit') = 'off'"
            )
    except BaseException:
        await connection.close()
        raise
    return connection


@contextmanager
def given_up_after(connection: Connection, seconds: float | None) -> Iterator[None]:
    loop = asyncio.get_running_loop()
    timer = None if seconds is None else loop.call_later(seconds, _cut, connection)
    try:
        yield
    finally:
        if timer:
            timer.cancel()


def _cut(connection: Connection) -> None:
    """To cancel its query instead would need the server, which may be gone."""
    with suppress(OSError, psycopg.Error), socket.socket(fileno=os.dup(connection.fileno())) as end:
        end.shutdown(socket.SHUT_RDWR)


class Connections:
    """Unlike a general pool, it fails at once while the server is away, and with the reason."""

    def __init__(self, url: str, size: int, patience: float) -> None:
        self._url = url
        self._patience = patience
        self._room = asyncio.Semaphore(size)
        self._idle: list[Connection] = []
        self._lent: set[Connection] = set()
        self._has_hung_up = False

    @asynccontextmanager
    async def borrowed(self) -> AsyncIterator[Connection]:
        async with self._room:
            connection = await self._take()
            self._lent.add(connection)
            try:
                yield connection
            finally:
                self._lent.remove(connection)
                if connection.pgconn.transaction_status == psycopg.pq.TransactionStatus.IDLE:
                    self._idle.append(connection)
                else:
                    await connection.close()

    def hang_up(self) -> None:
        self._has_hung_up = True
        for connection in self._lent:
            _cut(connection)

    async def aclose(self) -> None:
        while self._idle:
            await self._idle.pop().close()

    async def _take(self) -> Connection:
        if self._has_hung_up:
            raise psycopg.OperationalError("the daemon is stopping")
        while self._idle:
            connection = self._idle.pop()
            if not _has_been_hung_up_on(connection):
                return connection
            await connection.close()
        return await connect(self._url, self._patience)


def _has_been_hung_up_on(connection: Connection) -> bool:
    """A server says nothing to an idle connection, unless it is goodbye."""
    waiting = select.poll()
    waiting.register(connection.fileno(), select.POLLIN)
    return bool(waiting.poll(0))
