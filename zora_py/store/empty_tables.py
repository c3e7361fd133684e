"""Saving the query of a table that has never had a row."""

from zora_py.store.database import Database


class OftenEmpty:
    """A table that many homes never use. In a fleet, another node may fill it at any time."""

    def __init__(self, database: Database, table: str) -> None:
        self._database = database
        self._table = table
        self._has_rows = True if database.is_shared else None

    def expect_a_row(self) -> None:
        """Before the write, since one that raises may still have landed."""
        self._has_rows = True

    async def may_have_rows(self) -> bool:
        if self._has_rows is None:
            rows = await self._database.read(f"SELECT 1 FROM {self._table} LIMIT 1")
            self._has_rows = self._has_rows or bool(rows)  # one may have come meanwhile
        return self._has_rows
