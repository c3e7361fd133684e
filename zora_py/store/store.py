"""What Zora keeps: jobs, their journals and bundles, and the health of providers."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from zora_py.core.bundle import HandoffBundle
from zora_py.core.events import Entry, JobStatus
from zora_py.core.health import Health
from zora_py.core.job import Job, JobPage
from zora_py.core.messages import Attachment
from zora_py.store.database import Database, Statement

_UNFINISHED = [status.value for status in JobStatus if not status.has_ended]
_LAST_NUMBER = 2**63 - 1


@dataclass(frozen=True, slots=True)
class Idempotency:
    """A client's key for a submission, and a digest of the request that it came with."""

    key: str
    request_digest: str


class Store:
    def __init__(self, path: Path) -> None:
        self._database = Database(path)

    async def aclose(self) -> None:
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
                "INSERT INTO jobs (id, idempotency_key, request_digest, status, summary) "
                "VALUES (?, ?, ?, ?, ?)",
                (job.id, key, digest, job.status, _json(job)),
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
                "UPDATE jobs SET status = ?, summary = ? WHERE id = ?",
                (job.status, _json(job), job.id),
            ),
            *_insert_entries(job, entries),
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

    async def list_jobs(self, status: JobStatus | None, limit: int, before: int | None) -> JobPage:
        with_status, wanted = ("status = ? AND", [status]) if status else ("", [])
        rows = await self._database.read(
            f"SELECT number, summary FROM jobs WHERE {with_status} number < ? "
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

    async def _jobs(self, condition: str, *parameters: object) -> list[Job]:
        rows = await self._database.read(f"SELECT summary FROM jobs {condition}", *parameters)
        return [_job(summary) for (summary,) in rows]


def _insert_entries(job: Job, entries: Sequence[Entry]) -> list[Statement]:
    query = "INSERT INTO events (job_id, seq, entry) VALUES (?, ?, ?)"
    return [(query, (job.id, entry.seq, _json(entry.to_json()))) for entry in entries]


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _job(summary: str) -> Job:
    return msgspec.json.decode(summary, type=Job)
