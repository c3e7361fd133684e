"""A home's database as it leaves for a fleet. Nothing is taken out of it: it stays as a backup."""

import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from zora_py.core.errors import ConfigError
from zora_py.store.sqlite.migrations import MOVED_ID, check_compatible, migrate

_WORTH_KEEPING = ("jobs", "notes", "daily_usage", "responses", "tokens")


class LeavingDatabase:
    """From the moment that this is made, no daemon runs a job from the file."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        import_id, has_arrived = connection.execute("SELECT * FROM leaving").fetchone()
        self.import_id, self.has_arrived = str(import_id), bool(has_arrived)

    def rows(self, query: str) -> Iterator[Any]:
        return self._connection.execute(query)

    def note_that_it_has_arrived(self) -> None:
        self._connection.execute("UPDATE leaving SET has_arrived = 1")


@contextmanager
def leaving(path: Path) -> Iterator[LeavingDatabase]:
    """The mark comes before the copy, so that no job can resume in both places."""
    try:
        with closing(sqlite3.connect(path, isolation_level=None)) as connection:
            connection.execute("PRAGMA synchronous = FULL")
            if not _is_marked(connection):
                check_compatible(path)
                migrate(connection)
                connection.execute("BEGIN IMMEDIATE")
                connection.execute("CREATE TABLE leaving (id, has_arrived)")
                connection.execute("INSERT INTO leaving VALUES (?, 0)", (secrets.token_hex(16),))
                connection.execute(f"PRAGMA application_id = {MOVED_ID}")
                connection.execute("COMMIT")
            # An earlier release looks only in the file itself.
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            yield LeavingDatabase(connection)
    except sqlite3.Error as error:
        raise ConfigError(f"Cannot move {path}: {error}. Check the disk, and try again.") from error


def require_nothing_left_behind(path: Path) -> None:
    """A node would not show those jobs, and would prune their snapshots as nobody's."""
    if not path.exists():
        return
    try:
        with closing(sqlite3.connect(path)) as connection:
            if _is_marked(connection):
                is_clear = connection.execute("SELECT has_arrived FROM leaving").fetchone()[0]
            else:
                is_clear = not any(_has_rows(connection, table) for table in _WORTH_KEEPING)
    except sqlite3.Error as error:
        raise ConfigError(f"Cannot open {path}: {error}. Move it away.") from error
    if not is_clear:
        raise ConfigError(
            f"{path} has not moved into the fleet. Run `zora fleet join`, or move that file away "
            "to leave its jobs behind."
        )


def _is_marked(connection: sqlite3.Connection) -> bool:
    return bool(connection.execute("PRAGMA application_id").fetchone() == (MOVED_ID,))


def _has_rows(connection: sqlite3.Connection, table: str) -> bool:
    exists = connection.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchone()
    return bool(exists and connection.execute(f"SELECT 1 FROM {table} LIMIT 1").fetchone())
