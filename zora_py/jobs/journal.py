"""The journal of a job that has not ended, and the watchers who follow it."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import suppress
from datetime import datetime

import anyio
import structlog
from anyio.streams.memory import MemoryObjectSendStream

from zora_py.core.bundle import HandoffBundle
from zora_py.core.errors import StorageFailed
from zora_py.core.events import Entry, Event, TextDelta
from zora_py.core.job import Job, apply
from zora_py.jobs.shared import Shared

log = structlog.get_logger(__name__)

# A watcher further behind than this misses token deltas, and nothing else.
_WATCHER_BACKLOG = 2048
_STORAGE_RETRY_PAUSE = 1.0


class Journal:
    """`add` is instant and `commit` is durable. Watchers see only what has been committed."""

    def __init__(self, job: Job, entries: Sequence[Entry], shared: Shared) -> None:
        self.job = self.committed_job = job
        self.entries = list(entries)
        self.closed = anyio.Event()
        self._store = shared.store
        self._redactor = shared.workshop.redactor
        self._clock = shared.clock
        self._observers = shared.observers
        self._committed = len(entries)
        self._bundles: list[HandoffBundle] = []
        self._committing = anyio.Lock(fast_acquire=True)
        self._watchers: set[MemoryObjectSendStream[Entry]] = set()
        self._draft: list[str] = []

    @property
    def has_uncommitted(self) -> bool:
        return self._committed < len(self.entries)

    def add(self, event: Event, provider: str | None = None, *, at: datetime | None = None) -> None:
        seq = len(self.entries) + 1
        entry = Entry(seq, at or self._clock(), provider, self._redactor.scrub(event))
        self.entries.append(entry)
        self.job = apply(self.job, entry)

    def add_bundle(self, bundle: HandoffBundle) -> None:
        self._bundles.append(bundle)

    def announce(self, event: Event, provider: str) -> None:
        """Shows watchers an event that is not kept."""
        if isinstance(event, TextDelta):
            self._draft.append(event.text)
        if self._watchers:
            self._tell(self._live_entry(event, provider))

    def take_draft(self) -> str:
        """The text that has streamed since this was last called."""
        text, self._draft = "".join(self._draft), []
        return text

    async def commit(self) -> None:
        """If this raises `StorageFailed`, the entries are kept for the next commit."""
        with anyio.CancelScope(shield=True):
            async with self._committing:
                job, entries, bundles = self.job, self.entries[self._committed :], self._bundles[:]
                if not entries:
                    return
                await self._store.append(job, entries, bundles)
                self.committed_job = job
                self._committed += len(entries)
                del self._bundles[: len(bundles)]
                self._tell(entries[-1])
                for observe in self._observers:
                    observe(job, entries)

    async def commit_patiently(self) -> None:
        """On a full disk the job stands still until there is room. It never runs unrecorded."""
        while True:
            try:
                return await self.commit()
            except StorageFailed as error:
                log.error("job paused until it can be recorded", job=self.job.id, error=error)
                await anyio.sleep(_STORAGE_RETRY_PAUSE)

    async def follow(self, after: int) -> AsyncGenerator[Entry]:
        """Every committed entry past `after`, with live events among them, until `close`."""
        outbox, inbox = anyio.create_memory_object_stream[Entry](_WATCHER_BACKLOG)
        self._watchers.add(outbox)
        if self._draft and after == 0:  # one that is reconnecting has seen some of it
            outbox.send_nowait(self._live_entry(TextDelta("".join(self._draft)), self.job.provider))
        if self.closed.is_set():
            outbox.close()
        try:
            reached = self._committed
            while True:
                while after < reached:
                    yield self.entries[after]
                    after += 1
                if inbox.statistics().current_buffer_used == 0 and after < self._committed:
                    reached = self._committed  # word of these was dropped while it was behind
                    continue
                news = await anext(inbox, None)
                if news is None:
                    return
                if news.seq is None:
                    yield news
                else:
                    reached = news.seq
        finally:
            self._watchers.discard(outbox)
            outbox.close()
            inbox.close()

    def close(self) -> None:
        self.closed.set()
        for watcher in self._watchers:
            watcher.close()
        self._watchers.clear()

    def _live_entry(self, event: Event, provider: str | None) -> Entry:
        return Entry(None, self._clock(), provider, self._redactor.scrub(event))

    def _tell(self, entry: Entry) -> None:
        for watcher in self._watchers:
            with suppress(anyio.WouldBlock):
                watcher.send_nowait(entry)
