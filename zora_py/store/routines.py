"""How far each routine has got with its schedule."""

import msgspec

from zora_py.core.routine_state import RoutineState
from zora_py.store.database import Database, Statement, as_json


class RoutineStore:
    """Each node of a fleet has its own rows, as it has its own files."""

    def __init__(self, database: Database, node: str | None = None) -> None:
        self._database = database
        self._prefix = routine_prefix(node)

    async def load(self) -> dict[str, RoutineState]:
        rows = await self._database.read("SELECT name, state FROM routines")
        return {
            name.removeprefix(self._prefix): msgspec.json.decode(state, type=RoutineState)
            for name, state in rows
            if name.startswith(self._prefix)
        }

    async def save(self, name: str, state: RoutineState | None) -> None:
        name = self._prefix + name
        statements: list[Statement] = [("DELETE FROM routines WHERE name = ?", (name,))]
        if state:
            statements.append(("INSERT INTO routines VALUES (?, ?)", (name, as_json(state))))
        await self._database.write(*statements)


def routine_prefix(node: str | None) -> str:
    return f"{node}/" if node else ""
