"""Letting someone on one node watch a job that runs on another."""

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import msgspec

from zora_py.core.events import Entry, TextDelta, ToolOutput
from zora_py.core.job import Job
from zora_py.core.redaction import Redactor
from zora_py.fleet.news import POLL_INTERVAL, News, Topic
from zora_py.jobs.journal.feed import Feed
from zora_py.store.database import as_json
from zora_py.store.postgres.placements import PlacementStore

# A node says at each poll that it is still watching.
_WATCHED_FOR = 3 * POLL_INTERVAL
_CHARS_IN_AN_ITEM = 1000


class Watching:
    def __init__(
        self, feed: Feed, placements: PlacementStore, news: News, redactor: Redactor
    ) -> None:
        self._feed = feed
        self._placements = placements
        self._news = news
        self._redactor = redactor
        self._last_seqs: dict[str, int] = {}
        self._watched_until: dict[str, float] = {}
        self._numbers = count()
        feed.observe(self._tell_of_a_commit)
        feed.observe_live(self._tell_what_is_live, on_watch=self._start_watching)
        news.on(Topic.JOBS, feed.changed)
        news.on(Topic.WATCHED, self._note_a_watcher)
        news.on(Topic.LIVE, self._pass_on)

    async def catch_up(self) -> None:
        """Wakes those who watch a job that has moved on."""
        watched = self._feed.watched()
        progress = await self._placements.progress(watched) if watched else {}
        for job_id, (last_seq, status) in progress.items():
            if self._last_seqs.get(job_id) != last_seq or status.has_ended:
                self._feed.wake_watchers(job_id, has_ended=status.has_ended)
        self._last_seqs = {job_id: last_seq for job_id, (last_seq, _) in progress.items()}
        for job_id in self._feed.watched(live=True):
            self._start_watching(job_id)
        now = time.monotonic()
        self._watched_until = {job: end for job, end in self._watched_until.items() if end > now}

    def _tell_of_a_commit(self, job: Job, _entries: Sequence[Entry]) -> None:
        self._news.tell(Topic.JOBS, job.id)

    def _start_watching(self, job_id: str) -> None:
        self._news.tell(Topic.WATCHED, job_id)

    def _note_a_watcher(self, job_id: str) -> None:
        is_new = job_id not in self._watched_until
        self._watched_until[job_id] = time.monotonic() + _WATCHED_FOR
        if is_new and (draft := self._feed.draft(job_id)):
            self._tell_what_is_live(job_id, *draft)

    def _tell_what_is_live(self, job_id: str, entry: Entry, after_seq: int) -> None:
        if job_id in self._watched_until:
            for piece in _pieces(self._redactor.scrub(entry)):
                # Numbered, since the same words may well come twice.
                item = (next(self._numbers), job_id, piece.to_json(), after_seq)
                self._news.tell(Topic.LIVE, as_json(item))

    def _pass_on(self, item: str) -> None:
        _, job_id, entry, after_seq = msgspec.json.decode(item)
        self._feed.pass_on(job_id, Entry.from_json(entry), after_seq)


def _pieces(entry: Entry) -> list[Entry]:
    """Each small enough for a notification."""
    event = entry.content
    if not isinstance(event, TextDelta | ToolOutput):
        return [entry]
    return [
        replace(entry, content=replace(event, text=event.text[at : at + _CHARS_IN_AN_ITEM]))
        for at in range(0, len(event.text), _CHARS_IN_AN_ITEM)
    ]
