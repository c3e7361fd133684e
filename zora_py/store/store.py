"""What Zora keeps, a subject at a time."""

from zora_py.store.database import Database
from zora_py.store.gateway import GatewayStore
from zora_py.store.health import SavedHealth
from zora_py.store.inbox import Inbox
from zora_py.store.jobs import JobStore
from zora_py.store.notes import NoteStore
from zora_py.store.routines import RoutineStore
from zora_py.store.tokens import TokenStore
from zora_py.store.usage import UsageStore


class Store:
    def __init__(self, database: Database, node: str | None = None) -> None:
        self._database = database
        self.jobs = JobStore(database)
        self.inbox = Inbox(database)
        self.health = SavedHealth(database)
        self.routines = RoutineStore(database, node)
        self.notes = NoteStore(database)
        self.usage = UsageStore(database)
        self.key_usage = UsageStore(database, "daily_key_usage")
        self.tokens = TokenStore(database)
        self.gateway = GatewayStore(database)

    async def aclose(self) -> None:
        await self.usage.flush()
        await self.key_usage.flush()
        await self._database.aclose()
