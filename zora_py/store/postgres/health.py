"""Providers' health, as several nodes change it."""

from collections.abc import Callable

import msgspec

from zora_py.core.errors import Superseded
from zora_py.core.health import Health
from zora_py.store.database import Database, Guard, as_json
from zora_py.store.postgres.locks import write_if_first


def health_key(name: str, fingerprint: str, node: str | None) -> str:
    """With `node` for a provider that is that machine's own, as a CLI's login is."""
    return f"{name}/{fingerprint}/{node or ''}"


async def change_health(
    database: Database, key: str, change: Callable[[Health | None], Health]
) -> None:
    """By compare and swap: if another node gets in first, `change` is applied to its result."""
    while True:
        rows = await database.read("SELECT health FROM provider_health WHERE name = ?", key)
        stored = rows[0][0] if rows else ""
        changed = change(msgspec.json.decode(stored, type=Health) if stored else None)
        swap = Guard(
            "INSERT INTO provider_health VALUES (?, ?) ON CONFLICT (name) "
            "DO UPDATE SET health = excluded.health WHERE provider_health.health = ?",
            (key, as_json(changed), stored),
            Superseded("Another node has changed it."),
        )
        if await write_if_first(database, swap):
            return
