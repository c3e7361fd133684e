"""When a cause for a notification was last told of, so that only one node tells of it."""

from datetime import datetime

from zora_py.core.errors import Superseded
from zora_py.store.database import Database, Guard
from zora_py.store.postgres.locks import write_if_first


async def begin_quiet(database: Database, cause: str, now: datetime, until: datetime) -> bool:
    begin = Guard(
        "INSERT INTO quiet_periods VALUES (?, ?) ON CONFLICT (cause) "
        "DO UPDATE SET ends_at = excluded.ends_at WHERE quiet_periods.ends_at <= ?",
        (cause, until.timestamp(), now.timestamp()),
        Superseded("It has been told."),
    )
    return await write_if_first(database, begin)
