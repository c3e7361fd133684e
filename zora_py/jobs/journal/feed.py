"""Telling those who watch a job, or all jobs, what has been committed and what is streaming."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import anyio

from zora_py.core.events import Entry, TextDelta
from zora_py.core.job import Job
from zora_py.core.redaction import Redactor

Observer = Callable[[Job, Sequence[Entry]], None]
# It takes a job's id, an event that is not kept, and the number of the entry before that.
LiveObserver = Callable[[str, Entry, int], None]

# A watcher further behind than this misses token deltas, and nothing else.
_WATCHER_BACKLOG = 2048


class Watcher:
    """It hears that there was a commit, and reads the entries from the store for itself.

    `is_over` once the job has ended, or the daemon is stopping. `has_read` is its last `seq`.
    `ended_as` saves it a read, if the job ended in this daemon.
    """

    def __init__(self, *, wants_live: bool, is_over: bool) -> None:
        self.wants_live = wants_live
        self.is_over = is_over
        self.has_read = 0
        self.ended_as: Job | None = None
        self._has_commit = False
        self._live = deque[tuple[int, Entry]]()
        self._news = anyio.Event()

    def note_commit(self, *, is_last: bool) -> None:
        self._has_commit, self.is_over = True, self.is_over or is_last
        self._news.set()

    def note_live(self, entry: Entry, after_seq: int) -> None:
        if len(self._live) < _WATCHER_BACKLOG:
            self._live.append((after_seq, entry))
            self._news.set()

    def take_live(self, before_seq: int) -> Iterator[Entry]:
        while self._live and self._live[0][0] < before_seq:
            yield self._live.popleft()[1]

    async def wait(self) -> bool:
        """Until there is any news. True if some of it is a commit."""
        await self._news.wait()
        had_commit, self._has_commit, self._news = self._has_commit, False, anyio.Event()
        return had_commit


@dataclass(slots=True)
class _Draft:
    first: Entry
    after_seq: int
    pieces: list[str] = field(default_factory=list)


class Feed:
    def __init__(self, redactor: Redactor) -> None:
        self._redactor = redactor
        self._observers: list[Observer] = []
        self._change_observers: list[Callable[[str], None]] = []
        self._live_observers: list[LiveObserver] = []
        self._watch_observers: list[Callable[[str], None]] = []
        self._watchers: dict[str, set[Watcher]] = defaultdict(set)
        self._drafts: dict[str, _Draft] = {}
        self._is_closed = False

    def observe(self, observer: Observer) -> None:
        """It is told of every commit that this daemon makes."""
        self._observers.append(observer)

    def observe_changes(self, observer: Callable[[str], None]) -> None:
        """It is told the id of each job that changes, on any node."""
        self._change_observers.append(observer)

    def observe_live(self, observer: LiveObserver, on_watch: Callable[[str], None]) -> None:
        """`on_watch` is told the id of each job that someone begins to watch live."""
        self._live_observers.append(observer)
        self._watch_observers.append(on_watch)

    def watched(self, *, live: bool = False) -> list[str]:
        return [
            job_id
            for job_id, watchers in self._watchers.items()
            if not live or any(watcher.wants_live for watcher in watchers)
        ]

    @contextmanager
    def watch(self, job_id: str, *, live: bool = False) -> Iterator[Watcher]:
        watcher = Watcher(wants_live=live, is_over=self._is_closed)
        self._watchers[job_id].add(watcher)
        for observe in self._watch_observers if live else ():
            observe(job_id)
        try:
            yield watcher
        finally:
            self._watchers[job_id].remove(watcher)
            if not self._watchers[job_id]:
                del self._watchers[job_id]

    def committed(self, job: Job, entries: Sequence[Entry]) -> None:
        for watcher in self._watchers.get(job.id, ()):
            watcher.ended_as = job if job.status.has_ended else None
        self.wake_watchers(job.id, has_ended=job.status.has_ended)
        self.changed(job.id)
        for observe in self._observers:
            observe(job, entries)

    def wake_watchers(self, job_id: str, *, has_ended: bool) -> None:
        for watcher in self._watchers.get(job_id, ()):
            watcher.note_commit(is_last=has_ended)

    def changed(self, job_id: str) -> None:
        for observe in self._change_observers:
            observe(job_id)

    def announce(self, job_id: str, entry: Entry, after_seq: int) -> None:
        """For an event that is not kept. It comes after the entry numbered `after_seq`."""
        if isinstance(entry.content, TextDelta):
            if job_id not in self._drafts:
                self._drafts[job_id] = _Draft(entry, after_seq)
            self._drafts[job_id].pieces.append(entry.content.text)
        for watcher in self._watchers.get(job_id, ()):
            if watcher.wants_live:
                watcher.note_live(self._redactor.scrub(entry), after_seq)
        for observe in self._live_observers:
            observe(job_id, entry, after_seq)

    def pass_on(self, job_id: str, entry: Entry, after_seq: int) -> None:
        """An event from another node. The commit that follows it may have come first."""
        for watcher in self._watchers.get(job_id, ()):
            if watcher.wants_live and after_seq >= watcher.has_read:
                watcher.note_live(entry, after_seq)

    def draft(self, job_id: str) -> tuple[Entry, int] | None:
        """For one that joins in mid-turn: the text so far as one delta, and its `after_seq`."""
        if (draft := self._drafts.get(job_id)) is None:
            return None
        whole = replace(draft.first, content=TextDelta("".join(draft.pieces)))
        return self._redactor.scrub(whole), draft.after_seq

    def take_draft(self, job_id: str) -> str:
        """The text that has streamed since this was last called."""
        draft = self._drafts.pop(job_id, None)
        return "".join(draft.pieces) if draft else ""

    def close(self) -> None:
        self._is_closed = True
        for watchers in self._watchers.values():
            for watcher in watchers:
                watcher.note_commit(is_last=True)
