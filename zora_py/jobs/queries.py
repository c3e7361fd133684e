"""Finding jobs and following them, from the store."""

import re
from collections.abc import AsyncGenerator
from dataclasses import replace

import anyio

from zora_py.core.bundle import HandoffBundle
from zora_py.core.errors import InvalidRequest, NotFound
from zora_py.core.events import Approval, Decision, Entry, JobStatus
from zora_py.core.job import Job, JobPage
from zora_py.jobs.journal.feed import Feed
from zora_py.jobs.placement import Placement
from zora_py.store.inbox import Inbox
from zora_py.store.jobs import JobStore

_WHOLE_ID = re.compile(r"[0-9a-f]{12}")


class JobQueries:
    """Wherever a method takes `reference`, that is a job's id, a unique prefix of it, or "last"."""

    def __init__(self, store: JobStore, inbox: Inbox, feed: Feed, placement: Placement) -> None:
        self._store = store
        self._inbox = inbox
        self._feed = feed
        self._placement = placement

    async def get(self, reference: str) -> Job:
        if reference == "last":
            found = list((await self._store.page(None, 1, None)).items)
        else:
            found = await self._store.with_prefix(reference.lower(), limit=2)
        if not found or not reference:
            raise NotFound(f'There is no job "{reference}". `zora jobs` lists them.')
        if len(found) > 1:
            raise InvalidRequest(
                f'More than one job starts with "{reference}". Give more of its id.'
            )
        return self._placement.as_it_stands(found[0])

    async def as_meant_by(self, person: str | None, reference: str) -> str:
        """To each person, "last" is their own, so that none undoes another's job by a slip."""
        if reference != "last":
            return reference
        if (job_id := await self._store.newest_of(person)) is None:
            raise NotFound('There is no job "last" of yours. `zora jobs` lists them all.')
        return job_id

    async def wait(self, reference: str, seconds: float) -> Job:
        """The job once it has ended, or as it stands after `seconds`."""
        job_id = reference if _WHOLE_ID.fullmatch(reference) else (await self.get(reference)).id
        with self._feed.watch(job_id) as watcher:
            job = await self.get(job_id)
            if job.status.has_ended or not seconds:
                return job
            with anyio.move_on_after(seconds):
                while not watcher.is_over:
                    await watcher.wait()
        return watcher.ended_as or await self.get(job_id)

    async def page(
        self, status: JobStatus | None, limit: int, before: int | None, search: str
    ) -> JobPage:
        page = await self._store.page(status, limit, before, search)
        return replace(page, items=tuple(map(self._placement.as_it_stands, page.items)))

    async def counts(self) -> dict[str, int]:
        """Of the unfinished jobs, by status."""
        return await self._store.unfinished_counts()

    async def unfinished_run_of(self, routine: str) -> Job | None:
        return await self._store.unfinished_run_of(routine)

    async def last_run_of(self, routine: str) -> Job | None:
        return await self._store.last_run_of(routine)

    async def bundles(self, reference: str) -> list[HandoffBundle]:
        return await self._store.bundles(await self.get(reference))

    async def events(self, job_id: str, after: int, *, follow: bool) -> AsyncGenerator[Entry]:
        """Every entry past `after`. With `follow`, on to the end, and live events among them."""
        with self._feed.watch(job_id, live=follow) as watcher:
            # One that is reconnecting has seen some of the draft.
            if follow and after == 0 and (draft := self._feed.draft(job_id)):
                watcher.note_live(*draft)
            job = await self.get(job_id)
            has_commit, is_last = True, job.status.has_ended or not follow or watcher.is_over
            while True:
                for entry in await self._store.entries(job_id, after) if has_commit else ():
                    assert entry.seq
                    for live in watcher.take_live(before_seq=entry.seq):
                        yield live
                    after = watcher.has_read = entry.seq
                    yield entry
                for live in watcher.take_live(before_seq=after + 1):
                    yield live
                if is_last:
                    return
                has_commit, is_last = await watcher.wait(), watcher.is_over

    async def approvals(self) -> list[Approval]:
        return await self._inbox.open_approvals()

    async def open_approval(self, reference: str) -> Approval:
        matching = [
            approval
            for approval in await self.approvals()
            if reference == "last"
            or approval.id.startswith(reference)
            or approval.job_id.startswith(reference)
        ]
        if not matching:
            nothing = "Nothing" if reference == "last" else f'Nothing like "{reference}"'
            raise NotFound(f"{nothing} is waiting for approval. It may have been decided.")
        if len(matching) > 1:
            raise InvalidRequest(
                "Several calls are waiting. Name one: `zora approvals` lists them."
            )
        return matching[0]

    async def decision_on(self, asked: Approval) -> Decision:
        events = (entry.content for entry in reversed(await self._store.entries(asked.job_id)))
        return next(e.decision for e in events if isinstance(e, Approval) and e.id == asked.id)
