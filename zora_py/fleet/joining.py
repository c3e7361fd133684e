"""Moving a home into a fleet. Each step is safe to interrupt, and to repeat."""

from contextlib import aclosing

from zora_py.config.fleet import FleetSettings
from zora_py.config.home import Home
from zora_py.fleet.membership import identity_of
from zora_py.fleet.workflows import create_schema
from zora_py.store.postgres.database import PostgresDatabase
from zora_py.store.postgres.importing import Imported, import_home
from zora_py.store.postgres.nodes import NodeStore
from zora_py.store.postgres.opening import prepare
from zora_py.store.sqlite.leaving import leaving

_PATIENCE = 30.0


async def make_ready(url: str, settings: FleetSettings, home: Home) -> None:
    """Whatever is likely to fail, before the daemon is stopped or anything in the home changed."""
    async with aclosing(_database(url)) as database:
        await prepare(database)
        await create_schema(url)
        await NodeStore(database).require_free(identity_of(home, settings.node))


async def move_in(url: str, settings: FleetSettings, home: Home) -> Imported | None:
    """With the daemon stopped. None if there was nothing to move."""
    if not home.database.exists():
        return None
    async with aclosing(_database(url)) as database:
        nodes, node = NodeStore(database), identity_of(home, settings.node)
        await nodes.enter(node, settings.lease)
        await nodes.leave(node)
        with leaving(home.database) as source:
            imported = await import_home(source, database, settings.node)
            source.note_that_it_has_arrived()
    return imported


def _database(url: str) -> PostgresDatabase:
    return PostgresDatabase(url, connections=1, patience=_PATIENCE, time_limit=None)
