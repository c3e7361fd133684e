"""Making nodes take turns, where one statement cannot decide alone."""

from zora_py.core.errors import Superseded
from zora_py.store.database import Database, Statement


def lock(name: str) -> Statement:
    """Held until the write ends. The statements after it see what its last holder committed."""
    return "SELECT pg_advisory_xact_lock(hashtextextended(?, 0))", (f"zora {name}",)


async def write_if_first(database: Database, *statements: Statement) -> bool:
    """False if a guard among them finds that another has got in first."""
    try:
        await database.write(*statements)
    except Superseded:
        return False
    return True
