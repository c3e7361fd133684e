"""SQLite off the event loop, with durable commits that concurrent writers share."""

import asyncio
import sqlite3
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Any

from zora_py.core.errors import (
    ConfigError,
    OutcomeUnknown,
    StorageFailed,
    StorageRefused,
    StorageUnavailable,
)
from zora_py.store.database import Guard, Statement
from zora_py.store.sqlite.migrations import check_compatible, migrate

# A commit that fails with one of these never reached the end of the log.
_BEFORE_ANYTHING_LANDS = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_BUSY)
_WRONG_IN_ITSELF = (
    sqlite3.IntegrityError,
    sqlite3.DataError,
    sqlite3.ProgrammingError,
    ValueError,
    OverflowError,
)


@dataclass(frozen=True, slots=True)
class _Write:
    statements: Sequence[Statement]
    committed: asyncio.Future[None]


class SqliteDatabase:
    """One thread writes and another reads, so a read never waits for the disk to sync."""

    is_shared = False
    zone: tzinfo | None = None
    note_search = (
        "JOIN note_words ON note_words.rowid = notes.id WHERE note_words MATCH ? ORDER BY rank"
    )

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            check_compatible(path)
            path.touch(mode=0o600)
            self._writer = _connect(path)
            migrate(self._writer)
            self._reader = _connect(path)
        except (sqlite3.Error, OSError) as error:
            raise ConfigError(
                f"Cannot open {path}: {error}. Check its permissions and the free space; "
                "if it is damaged, move it away and Zora will start a new one."
            ) from error
        self._writing = ThreadPoolExecutor(1, "zora-db-write")
        self._reading = ThreadPoolExecutor(1, "zora-db-read")
        self._pending: list[_Write] = []
        self._committer: asyncio.Task[None] | None = None

    async def read(self, query: str, *parameters: Any) -> list[Any]:
        def fetch() -> list[Any]:
            return self._reader.execute(query, parameters).fetchall()

        try:
            return await asyncio.get_running_loop().run_in_executor(self._reading, fetch)
        except sqlite3.Error as error:
            raise StorageUnavailable(f"Cannot read {self._path}: {error}.") from error

    async def write(self, *statements: Statement) -> None:
        write = _Write(statements, asyncio.get_running_loop().create_future())
        self._pending.append(write)
        if self._committer is None or self._committer.done():
            self._committer = asyncio.create_task(self._commit_pending())
        await asyncio.shield(write.committed)

    async def aclose(self) -> None:
        if self._committer:
            await self._committer
        self._reading.shutdown()
        self._writing.shutdown()
        self._reader.close()
        self._writer.close()

    async def _commit_pending(self) -> None:
        """Whatever arrives while one transaction syncs goes into the next, all together."""
        loop = asyncio.get_running_loop()
        while batch := self._pending:
            self._pending = []
            errors = await loop.run_in_executor(self._writing, self._commit, batch)
            for write, error in zip(batch, errors, strict=True):
                if error is None:
                    write.committed.set_result(None)
                else:
                    write.committed.set_exception(error)

    def _commit(self, batch: list[_Write]) -> list[Exception | None]:
        try:
            self._run([statement for write in batch for statement in write.statements])
        except Exception as error:  # any error must reach its writer, who would else wait for ever
            if len(batch) == 1 or isinstance(error, OutcomeUnknown):
                return [error] * len(batch)
            # One at a time, so that a bad write does not take its neighbours with it.
            return [self._commit([write])[0] for write in batch]
        return [None] * len(batch)

    def _run(self, statements: Sequence[Statement]) -> None:
        is_committing = False
        try:
            with self._writer:
                self._writer.execute("BEGIN IMMEDIATE")
                for statement in statements:
                    if not isinstance(statement, Guard):
                        self._writer.execute(*statement)
                    elif not self._writer.execute(statement.query, statement.parameters).rowcount:
                        raise statement.otherwise
                is_committing = True
        except (sqlite3.Error, ValueError, OverflowError) as error:
            raise write_error(self._path, error, is_committing=is_committing) from error


def write_error(path: Path, error: Exception, *, is_committing: bool) -> StorageFailed:
    if isinstance(error, _WRONG_IN_ITSELF):
        return StorageRefused(f"{path} cannot hold this: {error}.")
    if is_committing and getattr(error, "sqlite_errorcode", None) not in _BEFORE_ANYTHING_LANDS:
        return OutcomeUnknown(
            f"A write to {path} may or may not have been kept: {error}. Check the disk, and look "
            "before you repeat the request."
        )
    return StorageUnavailable(f"Cannot write to {path}: {error}. Is the disk full?")


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA fullfsync = ON")  # macOS does not reach the disk without it
    connection.execute("PRAGMA foreign_keys = ON")
    return connection
