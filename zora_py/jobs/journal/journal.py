"""Writing the journal of a job that this daemon owns."""

from collections.abc import Sequence
from datetime import datetime

import anyio
import structlog

from zora_py.core.bundle import HandoffBundle
from zora_py.core.events import Entry, Event, JobStatus, JobWarning, StatusChange
from zora_py.core.job import apply
from zora_py.core.messages import interrupted
from zora_py.core.redaction import Redactor
from zora_py.core.timing import Clock
from zora_py.jobs.journal.feed import Feed
from zora_py.jobs.journal.state import JobState
from zora_py.store.database import Statement
from zora_py.store.jobs import Append, JobRecord, JobStore
from zora_py.store.retry import patiently

log = structlog.get_logger(__name__)

_MAX_WARNINGS = 30


class Journal:
    """`add` is instant and `commit` is durable. Watchers see only what has been committed."""

    def __init__(
        self, record: JobRecord, store: JobStore, feed: Feed, redactor: Redactor, clock: Clock
    ) -> None:
        self.job = self._committed_job = record.job
        self.entries = list(record.entries)
        self.state = JobState.of(record.entries)
        self._epoch = record.epoch
        self._store = store
        self._feed = feed
        self._redactor = redactor
        self._clock = clock
        self._committed = len(record.entries)
        self._bundles: list[HandoffBundle] = []
        self._obeyed: list[str] = []
        self._also: list[Statement] = []
        self._unfinished: Append | None = None
        self._committing = anyio.Lock(fast_acquire=True)

    @property
    def has_uncommitted(self) -> bool:
        return self._committed < len(self.entries)

    @property
    def record(self) -> JobRecord:
        return JobRecord(self._committed_job, self.entries[: self._committed], self._epoch)

    def add(self, event: Event, provider: str | None = None, *, at: datetime | None = None) -> None:
        seq = len(self.entries) + 1
        entry = Entry(seq, at or self._clock(), provider, self._redactor.scrub(event))
        self.entries.append(entry)
        self.job = apply(self.job, entry)
        self.state.apply(entry)

    def set_status(
        self, status: JobStatus, reason: str | None = None, resume_at: datetime | None = None
    ) -> None:
        """Adds nothing if it is so already."""
        job, reason = self.job, self._redactor.scrub(reason)
        if (job.status, job.reason, job.resume_at) != (status, reason, resume_at):
            self.add(StatusChange(status, reason, resume_at))
            log.info(f"job {status}", job=job.id, reason=reason)

    def warn(self, text: str) -> None:
        """Each is told once."""
        text, told = self._redactor.scrub(text), self.job.warnings
        if text not in told and len(told) < _MAX_WARNINGS:
            self.add(JobWarning(text))

    def interrupt_open_calls(self, *, at: datetime | None = None) -> None:
        """Gives each a result which says that its outcome is unknown."""
        for call in list(self.state.open_calls.values()):
            self.add(interrupted(call), self.job.provider, at=at)

    def add_bundle(self, bundle: HandoffBundle) -> None:
        self._bundles.append(bundle)

    def mark_obeyed(self, order_id: str) -> None:
        """The order leaves the inbox in the commit that holds the entries added for it."""
        self._obeyed.append(order_id)

    def also_store(self, statements: Sequence[Statement]) -> None:
        """In the commit that holds the entries just added."""
        self._also += statements

    def announce(self, event: Event, provider: str | None) -> None:
        """Shows watchers an event that is not kept."""
        entry = Entry(None, self._clock(), provider, event)
        self._feed.announce(self.job.id, entry, self._committed)

    def take_draft(self) -> str:
        return self._feed.take_draft(self.job.id)

    async def commit(self) -> None:
        """On a full disk the job stands still until there is room. It never runs unrecorded.

        Once it has raised `Superseded` or `StorageRefused`, every later commit does.
        """
        await patiently(self._write)

    def drop_uncommitted(self) -> None:
        """The way on from `StorageRefused`."""
        del self.entries[self._committed :], self._bundles[:], self._obeyed[:], self._also[:]
        self.job, self.state, self._unfinished = (
            self._committed_job,
            JobState.of(self.entries),
            None,
        )

    async def _write(self) -> None:
        with anyio.CancelScope(shield=True):
            async with self._committing:
                if self._unfinished:  # the store can tell whether it landed only if it is unchanged
                    await self._append(self._unfinished)
                if entries := self.entries[self._committed :]:
                    along = self._bundles[:], self._obeyed[:], self._also[:]
                    await self._append(Append(self.job, self._epoch, entries, *along))

    async def _append(self, append: Append) -> None:
        self._unfinished = append
        await self._store.append(append)
        self._unfinished, self._committed_job = None, append.job
        self._committed += len(append.entries)
        del self._bundles[: len(append.bundles)], self._obeyed[: len(append.orders)]
        del self._also[: len(append.also)]
        self._feed.committed(append.job, append.entries)
