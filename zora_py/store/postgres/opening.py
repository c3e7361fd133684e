"""Opening a fleet's database, and making it if it is new."""

from contextlib import aclosing
from zoneinfo import ZoneInfo

from tzlocal import get_localzone_name

from zora_py.core.errors import ConfigError
from zora_py.store.postgres.database import PostgresDatabase
from zora_py.store.postgres.migrations import migrate


async def prepare(database: PostgresDatabase) -> None:
    """The first node's time zone becomes the fleet's, so that a day's cap has one midnight."""
    await migrate(database)
    first = "INSERT INTO settings VALUES ('time_zone', ?) ON CONFLICT DO NOTHING"
    await database.write((first, (_this_machines_zone(),)))
    [(name,)] = await database.read("SELECT value FROM settings WHERE name = 'time_zone'")
    try:
        database.zone = ZoneInfo(name)
    except (LookupError, ValueError):
        raise ConfigError(
            f'The fleet counts days in "{name}", which this machine does not know. Install tzdata.'
        ) from None


async def server_version(url: str) -> str:
    async with aclosing(PostgresDatabase(url, connections=1, patience=5)) as database:
        [(version,)] = await database.read("SHOW server_version")
    return str(version).split()[0]


def _this_machines_zone() -> str:
    try:
        return ZoneInfo(get_localzone_name() or "UTC").key
    except (LookupError, ValueError):
        return "UTC"
