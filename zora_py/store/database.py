"""SQLite off the event loop, with durable commits that concurrent writers share."""

import asyncio
import sqlite3
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from zora_py.core.errors import ConfigError, StorageFailed
from zora_py.store.migrations import check_compatible, migrate

Statement = tuple[str, Sequence[Any]]


@dataclass(frozen=True, slots=True)
class _Write:
    statements: Sequence[Statement]
    committed: asyncio.Future[None]


class Database:
    """One thread writes and another reads, so a read never waits for the disk to sync."""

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
            raise StorageFailed(f"Cannot read {self._path}: {error}.") from error

    async def write(self, *statements: Statement) -> None:
        """Returns once all of them are on disk. If it raises, none of them is."""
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
                    message = f"Cannot write to {self._path}: {error}. Is the disk full?"
                    write.committed.set_exception(StorageFailed(message))

    def _commit(self, batch: list[_Write]) -> list[Exception | None]:
        try:
            with self._writer:
                self._writer.execute("BEGIN IMMEDIATE")
                for write in batch:
                    for query, parameters in write.statements:
                        self._writer.execute(query, parameters)
        except (sqlite3.Error, ValueError, OverflowError) as error:
            if len(batch) == 1:
                return [error]
            # One at a time, so that a bad write does not take its neighbours with it.
            return [self._commit([write])[0] for write in batch]
        return [None] * len(batch)


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA fullfsync = ON")  # macOS does not reach the disk without it
    connection.execute("PRAGMA foreign_keys = ON")
    return connection
