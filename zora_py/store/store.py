"""What Zora keeps. Jobs and their journals are here; the rest hangs off it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import msgspec

from zora_py.core.bundle import HandoffBundle
from zora_py.core.events import Entry, JobStatus
from zora_py.core.health import Health
from zora_py.core.job import Job, JobPage
from zora_py.core.messages import Attachment
from zora_py.core.routine_state import RoutineState
from zora_py.core.usage import Usage
from zora_py.store.database import Database, Statement
from zora_py.store.gateway import GatewayStore
from zora_py.store.notes import NoteStore
from zora_py.store.usage import UsageStore, count_usage

_UNFINISHED = [status.value for status in JobStatus if not status.has_ended]
_ENDED = [status.value for status in JobStatus if status.has_ended]
_MENTIONS = (
    "instr(lower(id || ' ' || json_extract(summary, '$.task') || ' ' || "
    "coalesce(json_extract(summary, '$.result'), '')), lower(?))"
)
_LAST_NUMBER = 2**63 - 1


@dataclass(frozen=True, slots=True)
class Idempotency:
    """A client's key for a submission, and a digest of the request that it came with."""

    key: str
    request_digest: str


class Store:
    def __init__(self, path: Path) -> None:
        self._database = Database(path)
        self.notes = NoteStore(self._database)
        self.usage = UsageStore(self._database)
        self.key_usage = UsageStore(self._database, "daily_key_usage")
        self.gateway = GatewayStore(self._database)

    async def aclose(self) -> None:
        await self.usage.aclose()
        await self.key_usage.aclose()
        await self._database.aclose()

    async def add_job(
        self,
        job: Job,
        entries: Sequence[Entry],
        attachments: Sequence[Attachment],
        idempotency: Idempotency | None,
    ) -> None:
        key, digest = (idempotency.key, idempotency.request_digest) if idempotency else (None, None)
        await self._database.write(
            (
                "INSERT INTO jobs (id, idempotency_key, request_digest, follows, status, "
                "updated_at, summary) VALUES (?, ?, ?, ?, ?, ?, ?)",
                (job.id, key, digest, job.options.continue_from, *_state_of(job)),
            ),
            *_insert_entries(job, entries),
            *(
                (
                    "INSERT INTO attachments (job_id, name, media_type, data) VALUES (?, ?, ?, ?)",
                    (job.id, each.name, each.media_type, each.data),
                )
                for each in attachments
            ),
        )

    async def append(
        self, job: Job, entries: Sequence[Entry], bundles: Sequence[HandoffBundle]
    ) -> None:
        """Adds to a job's journal and brings its summary up to date, in one transaction."""
        await self._database.write(
            (
                "UPDATE jobs SET status = ?, updated_at = ?, summary = ? WHERE id = ?",
                (*_state_of(job), job.id),
            ),
            *_insert_entries(job, entries),
            *(
                count_usage(entry.timestamp, entry.provider, entry.content)
                for entry in entries
                if isinstance(entry.content, Usage) and entry.provider
            ),
            *(
                (
                    "INSERT INTO handoffs (job_id, bundle) VALUES (?, ?)",
                    (job.id, _json(b.to_json())),
                )
                for b in bundles
            ),
        )

    async def jobs_with_prefix(self, prefix: str, limit: int) -> list[Job]:
        # A range rather than LIKE: it uses the index, and the prefix stays plain text.
        return await self._jobs("WHERE id >= ? AND id < ? LIMIT ?", prefix, f"{prefix}~", limit)

    async def submitted_with(self, key: str) -> tuple[Job, Idempotency] | None:
        rows = await self._database.read(
            "SELECT summary, request_digest FROM jobs WHERE idempotency_key = ?", key
        )
        return next(((_job(summary), Idempotency(key, digest)) for summary, digest in rows), None)

    async def unfinished_jobs(self) -> list[Job]:
        places = ", ".join("?" * len(_UNFINISHED))
        return await self._jobs(f"WHERE status IN ({places}) ORDER BY number", *_UNFINISHED)

    async def list_jobs(
        self, status: JobStatus | None, limit: int, before: int | None, search: str = ""
    ) -> JobPage:
        """`search` is text to find in the id, the task or the answer."""
        conditions = {"status = ?": status, _MENTIONS: search}
        filters = "".join(f"{test} AND " for test, value in conditions.items() if value)
        wanted = filter(None, conditions.values())
        rows = await self._database.read(
            f"SELECT number, summary FROM jobs WHERE {filters} number < ? "
            "ORDER BY number DESC LIMIT ?",
            *wanted,
            before or _LAST_NUMBER,
            limit + 1,
        )
        cursor = str(rows[limit - 1][0]) if len(rows) > limit else None
        return JobPage(tuple(_job(summary) for _, summary in rows[:limit]), cursor)

    async def entries(self, job_id: str, after: int = 0) -> list[Entry]:
        rows = await self._database.read(
            "SELECT entry FROM events WHERE job_id = ? AND seq > ? ORDER BY seq", job_id, after
        )
        return [Entry.from_json(msgspec.json.decode(entry)) for (entry,) in rows]

    async def attachments(self, job_id: str) -> list[Attachment]:
        rows = await self._database.read(
            "SELECT name, media_type, data FROM attachments WHERE job_id = ? ORDER BY number",
            job_id,
        )
        return [Attachment(*row) for row in rows]

    async def bundles(self, job_id: str) -> list[HandoffBundle]:
        rows = await self._database.read(
            "SELECT bundle FROM handoffs WHERE job_id = ? ORDER BY number", job_id
        )
        return [HandoffBundle.from_json(msgspec.json.decode(bundle)) for (bundle,) in rows]

    async def provider_health(self) -> dict[str, Health]:
        rows = await self._database.read("SELECT name, health FROM provider_health")
        return {name: msgspec.json.decode(health, type=Health) for name, health in rows}

    async def save_health(self, name: str, health: Health) -> None:
        await self._database.write(
            (
                "INSERT INTO provider_health (name, health) VALUES (?, ?) "
                "ON CONFLICT (name) DO UPDATE SET health = excluded.health",
                (name, _json(health)),
            )
        )

    async def routine_states(self) -> dict[str, RoutineState]:
        rows = await self._database.read("SELECT name, state FROM routines")
        return {name: msgspec.json.decode(state, type=RoutineState) for name, state in rows}

    async def save_routine_state(self, name: str, state: RoutineState | None) -> None:
        statements: list[Statement] = [("DELETE FROM routines WHERE name = ?", (name,))]
        if state:
            statements.append(("INSERT INTO routines VALUES (?, ?)", (name, _json(state))))
        await self._database.write(*statements)

    async def prune(self, before: datetime) -> None:
        """Removes jobs that ended before then, but none that a remaining job follows up."""
        ended = ", ".join("?" * len(_ENDED))
        old = (
            f"SELECT id FROM jobs AS old WHERE updated_at < ? AND +status IN ({ended}) "
            "AND NOT EXISTS (SELECT 1 FROM jobs WHERE follows = old.id) LIMIT 200"
        )
        parameters = (before.timestamp(), *_ENDED)
        # In small batches, so that running jobs are never kept waiting for long.
        while await self._database.read(old, *parameters):
            await self._database.write((f"DELETE FROM jobs WHERE id IN ({old})", parameters))

    async def _jobs(self, condition: str, *parameters: object) -> list[Job]:
        rows = await self._database.read(f"SELECT summary FROM jobs {condition}", *parameters)
        return [_job(summary) for (summary,) in rows]


def _insert_entries(job: Job, entries: Sequence[Entry]) -> list[Statement]:
    query = "INSERT INTO events (job_id, seq, entry) VALUES (?, ?, ?)"
    return [(query, (job.id, entry.seq, _json(entry.to_json()))) for entry in entries]


def _state_of(job: Job) -> tuple[str, float, str]:
    return job.status.value, job.updated_at.timestamp(), _json(job)


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _job(summary: str) -> Job:
    return msgspec.json.decode(summary, type=Job)
