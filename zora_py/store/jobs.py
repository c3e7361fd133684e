"""Jobs and their journals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import msgspec

from zora_py.core.bundle import HandoffBundle
from zora_py.core.errors import QueueFull, Superseded
from zora_py.core.events import Approval, Entry, JobStatus
from zora_py.core.job import Job, JobPage
from zora_py.core.messages import Attachment
from zora_py.core.usage import Usage
from zora_py.store.database import Database, Guard, Statement, as_json
from zora_py.store.inbox import remove_order, track_approval
from zora_py.store.usage import count_usage

MAX_UNFINISHED_JOBS = 10_000

# These fields of a job can be large and never change, so they are written once.
_REQUEST = ("task", "options")
_SUMMARY = tuple(name for name in Job.__dataclass_fields__ if name not in _REQUEST)
_JOBS = "jobs JOIN requests ON job_id = id"
_UNFINISHED = "(SELECT status FROM job_counts)"
_LISTED = "(SELECT value FROM json_each(?))"
_MENTIONS = (
    "instr(lower(id || ' ' || json_extract(request, '$.task') || ' ' || "
    "coalesce(json_extract(summary, '$.result'), '')), lower(?)) > 0"
)
_LAST_NUMBER = 2**63 - 1


@dataclass(frozen=True, slots=True)
class Idempotency:
    """A client's key for a submission, and a digest of the request that it came with."""

    key: str
    request_digest: str


@dataclass(frozen=True, slots=True)
class JobRecord:
    """Only the holder of the newest `epoch` can append. Whoever stores a job holds epoch 0."""

    job: Job
    entries: Sequence[Entry]
    epoch: int = 0


@dataclass(frozen=True, slots=True)
class Append:
    """`job` is the summary once `entries` are in, and `orders` are those that they carry out.

    `also` is whatever else must be stored with them or not at all.
    """

    job: Job
    epoch: int
    entries: Sequence[Entry]
    bundles: Sequence[HandoffBundle] = ()
    orders: Sequence[str] = ()
    also: Sequence[Statement] = ()


class JobStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def add(
        self,
        record: JobRecord,
        attachments: Sequence[Attachment] = (),
        idempotency: Idempotency | None = None,
        also: Sequence[Statement] = (),
    ) -> None:
        """Raises `QueueFull`, or `StorageRefused` if the idempotency key is taken."""
        job, options = record.job, record.job.options
        key, digest = (idempotency.key, idempotency.request_digest) if idempotency else (None, None)
        row = (job.id, key, digest, options.continue_from, options.routine, len(record.entries))
        is_full = QueueFull(
            f"There are already {MAX_UNFINISHED_JOBS:,} unfinished jobs. "
            "Wait for some to end, or cancel some."
        )
        await self._database.write(
            Guard(
                "INSERT INTO jobs (id, idempotency_key, request_digest, follows, routine, "
                "last_seq, status, updated_at, summary) SELECT ?, ?, ?, ?, ?, ?, ?, ?, ? "
                "WHERE (SELECT sum(count) FROM job_counts) < ?",
                (*row, *_state_of(job), MAX_UNFINISHED_JOBS),
                is_full,
            ),
            ("INSERT INTO requests VALUES (?, ?)", (job.id, _json_of(job, _REQUEST))),
            *self._insert_entries(job.id, record.entries),
            *(
                (
                    "INSERT INTO attachments (job_id, name, media_type, data) VALUES (?, ?, ?, ?)",
                    (job.id, each.name, each.media_type, each.data),
                )
                for each in attachments
            ),
            *also,
        )

    async def load(self, job_id: str) -> JobRecord:
        [(summary, request, epoch, last_seq)] = await self._database.read(
            f"SELECT summary, request, epoch, last_seq FROM {_JOBS} WHERE id = ?", job_id
        )
        return JobRecord(_job(summary, request), (await self.entries(job_id))[:last_seq], epoch)

    async def claim(self, records: Sequence[JobRecord], *also: Statement) -> list[JobRecord]:
        """Takes the jobs from their owners. Raises `Superseded` if one has changed since `load`.

        An order that came too late for a job's last run is not kept for its next.
        """
        statements: list[Statement] = []
        for record in records:
            job_id = record.job.id
            statements.append(
                Guard(
                    "UPDATE jobs SET epoch = epoch + 1 WHERE id = ? AND epoch = ? AND last_seq = ?",
                    (job_id, record.epoch, len(record.entries)),
                    _superseded(job_id),
                )
            )
            if record.job.status.has_ended:
                statements.append(("DELETE FROM inbox WHERE job_id = ?", (job_id,)))
        if statements:
            await self._database.write(*statements, *also)
        return [replace(record, epoch=record.epoch + 1) for record in records]

    async def append(self, append: Append) -> None:
        """Extends a journal, and all that follows from it, in one transaction.

        It is safe to repeat, as after `OutcomeUnknown`. Raises `Superseded` for any but the owner.
        """
        job, epoch, last_seq = append.job, append.epoch, append.entries[-1].seq
        assert last_seq
        fence = Guard(
            "UPDATE jobs SET status = ?, updated_at = ?, summary = ?, last_seq = ? "
            "WHERE id = ? AND epoch = ? AND last_seq = ?",
            (*_state_of(job), last_seq, job.id, epoch, last_seq - len(append.entries)),
            _superseded(job.id),
        )
        try:
            await self._database.write(
                fence,
                *self._insert_entries(job.id, append.entries),
                *map(_insert_bundle, append.bundles),
                *map(remove_order, append.orders),
                *append.also,
            )
        except Superseded:
            query = "SELECT epoch, last_seq FROM jobs WHERE id = ?"
            if await self._database.read(query, job.id) != [(epoch, last_seq)]:
                raise

    async def with_prefix(self, prefix: str, limit: int) -> list[Job]:
        # A range rather than LIKE: it uses the index, and the prefix stays plain text.
        return await self._jobs("WHERE id >= ? AND id < ? LIMIT ?", prefix, f"{prefix}~", limit)

    async def submitted_with(self, key: str) -> tuple[Job, Idempotency] | None:
        rows = await self._database.read(
            f"SELECT request_digest, summary, request FROM {_JOBS} WHERE idempotency_key = ?", key
        )
        return next(((_job(*job), Idempotency(key, digest)) for digest, *job in rows), None)

    async def unfinished_ids(self) -> list[str]:
        """Oldest first."""
        query = f"SELECT id FROM jobs WHERE status IN {_UNFINISHED} ORDER BY number"
        return [job_id for (job_id,) in await self._database.read(query)]

    async def missing(self, job_ids: Sequence[str]) -> list[str]:
        query = "SELECT value FROM json_each(?) WHERE value NOT IN (SELECT id FROM jobs)"
        return [job_id for (job_id,) in await self._database.read(query, as_json(job_ids))]

    async def unfinished_counts(self) -> dict[str, int]:
        return dict(await self._database.read("SELECT * FROM job_counts WHERE count > 0"))

    async def unfinished_run_of(self, routine: str) -> Job | None:
        found = await self._jobs(f"WHERE routine = ? AND status IN {_UNFINISHED} LIMIT 1", routine)
        return found[0] if found else None

    async def last_run_of(self, routine: str) -> Job | None:
        newest = "WHERE number = (SELECT max(number) FROM jobs WHERE routine = ?)"
        return next(iter(await self._jobs(newest, routine)), None)

    async def page(
        self, status: JobStatus | None, limit: int, before: int | None, search: str = ""
    ) -> JobPage:
        """`search` is text to find in the id, the task or the answer."""
        conditions = {"status = ?": status, _MENTIONS: search}
        filters = "".join(f"{test} AND " for test, value in conditions.items() if value)
        rows = await self._database.read(
            f"SELECT number, summary, request FROM {_JOBS} WHERE {filters} number < ? "
            "ORDER BY number DESC LIMIT ?",
            *filter(None, conditions.values()),
            before or _LAST_NUMBER,
            limit + 1,
        )
        cursor = str(rows[limit - 1][0]) if len(rows) > limit else None
        return JobPage(tuple(_job(*job) for _, *job in rows[:limit]), cursor)

    async def newest_of(self, person: str | None) -> str | None:
        """The id of the last job that they submitted. None is the daemon's own user."""
        rows = await self._database.read(
            f"SELECT id FROM {_JOBS} WHERE coalesce(json_extract(request, "
            "'$.options.submitted_by'), '') = ? ORDER BY number DESC LIMIT 1",
            person or "",
        )
        return rows[0][0] if rows else None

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

    async def bundles(self, job: Job) -> list[HandoffBundle]:
        rows = await self._database.read(
            "SELECT bundle FROM handoffs WHERE job_id = ? ORDER BY number", job.id
        )
        stored = (msgspec.json.decode(bundle) for (bundle,) in rows)
        return [HandoffBundle.from_json(bundle | {"task": job.task}) for bundle in stored]

    async def ended_before(self, moment: datetime, *, among: Sequence[str]) -> list[str]:
        query = (
            f"SELECT id FROM jobs WHERE id IN {_LISTED} AND updated_at < ? "
            f"AND status NOT IN {_UNFINISHED}"
        )
        return [
            row[0] for row in await self._database.read(query, as_json(among), moment.timestamp())
        ]

    async def prune(
        self, before: datetime, *, spared: Sequence[str] = (), other_nodes: Sequence[str] = ()
    ) -> None:
        """Removes jobs that ended before then, but none that a remaining job follows up."""
        old = (
            f"SELECT id FROM jobs AS old WHERE updated_at < ? AND status NOT IN {_UNFINISHED} "
            f"AND id NOT IN {_LISTED} "
            f"AND coalesce(json_extract(summary, '$.node'), '') NOT IN {_LISTED} "
            "AND NOT EXISTS (SELECT 1 FROM jobs WHERE follows = old.id) LIMIT 200"
        )
        # In small batches, so that running jobs are never kept waiting for long.
        parameters = (before.timestamp(), as_json(spared), as_json(other_nodes))
        while await self._database.read(old, *parameters):
            await self._database.write((f"DELETE FROM jobs WHERE id IN ({old})", parameters))

    async def _jobs(self, condition: str, *parameters: object) -> list[Job]:
        query = f"SELECT summary, request FROM {_JOBS} {condition}"
        return [_job(*row) for row in await self._database.read(query, *parameters)]

    def _insert_entries(self, job_id: str, entries: Sequence[Entry]) -> Iterator[Statement]:
        for entry in entries:
            row = (job_id, entry.seq, as_json(entry.to_json()))
            yield "INSERT INTO events VALUES (?, ?, ?)", row
            if isinstance(entry.content, Usage) and entry.provider:
                day = entry.timestamp.astimezone(self._database.zone).date()
                yield count_usage(day, entry.provider, entry.content)
            elif isinstance(entry.content, Approval):
                yield track_approval(entry.content)


def _insert_bundle(bundle: HandoffBundle) -> Statement:
    without_task = as_json(replace(bundle, task="").to_json())
    return "INSERT INTO handoffs (job_id, bundle) VALUES (?, ?)", (bundle.job_id, without_task)


def _superseded(job_id: str) -> Superseded:
    return Superseded(f"Job {job_id} has been taken over since this began.")


def _state_of(job: Job) -> tuple[str, float, str]:
    return job.status.value, job.updated_at.timestamp(), _json_of(job, _SUMMARY)


def _json_of(job: Job, fields: Sequence[str]) -> str:
    return as_json({name: getattr(job, name) for name in fields})


def _job(summary: str, request: str) -> Job:
    return msgspec.convert(msgspec.json.decode(summary) | msgspec.json.decode(request), Job)
