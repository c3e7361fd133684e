"""Making nodes take turns, where one statement cannot decide alone."""

from zora_py.store.database import Statement


def lock(name: str) -> Statement:
    """Held until the write ends. The statements after it see what its last holder committed."""
    return "SELECT pg_advisory_xact_lock(hashtextextended(?, 0))", (f"zora {name}",)
