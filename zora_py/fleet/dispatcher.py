"""Running the jobs that DBOS hands to this node.

Every job runs from the queue of one node. One in a shared directory begins in that directory's
queue, from which a node with a free slot takes it into its own.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from weakref import WeakValueDictionary

import anyio
import structlog

from zora_py.core.errors import Superseded
from zora_py.core.events import Entry, JobStatus, NodeChange
from zora_py.core.job import Job
from zora_py.fleet.membership import Membership
from zora_py.fleet.news import News, Topic
from zora_py.fleet.offers import is_at_work_unseen
from zora_py.fleet.workflows import Workflows
from zora_py.jobs.dispatcher import LocalDispatcher
from zora_py.jobs.factory import RunnerFactory
from zora_py.jobs.journal.journal import Journal
from zora_py.jobs.recovery import wants_a_slot
from zora_py.store.jobs import JobRecord
from zora_py.store.postgres.placements import PlacementStore, only_for_workflow
from zora_py.store.retry import patiently
from zora_py.system.deadlines import Deadline, job_deadline

log = structlog.get_logger(__name__)


@dataclass(slots=True)
class _Claim:
    job: Job
    epoch: int
    deadline: Deadline | None
    is_lost: bool = False


class FleetDispatcher:
    def __init__(
        self,
        *,
        local: LocalDispatcher,
        runners: RunnerFactory,
        placements: PlacementStore,
        workflows: Workflows,
        members: Membership,
        news: News,
        shared_dirs: Sequence[str],
    ) -> None:
        self._local = local
        self._runners = runners
        self._jobs = runners.store
        self._placements = placements
        self._workflows = workflows
        self._members = members
        self._news = news
        self._shared_dirs = shared_dirs
        self._claims: dict[str, _Claim] = {}
        self._ended_here: set[str] = set()
        self._busy: set[str] = set()
        self._locks = WeakValueDictionary[str, anyio.Lock]()
        self._claiming = anyio.Lock()
        self._is_suspended = False
        runners.feed.observe(self._observe)
        news.on(Topic.QUEUES, self._look_at_a_queue)

    @property
    def busy_jobs(self) -> int:
        return len(self._busy)

    async def start_workflows(self) -> None:
        await self._workflows.start(self._run, self._take, self.take_one_if_there_is_room)

    def start(self, record: JobRecord) -> None:
        self._tell_of_a_queue(record.job.node)

    def notify(self, job_id: str) -> None:
        if job_id in self._claims:
            self._local.notify(job_id)
        else:
            self._news.tell(Topic.ORDERS)
            self._news.nudge(Topic.ORDERS)

    async def suspend(self) -> None:
        self._is_suspended = True
        await self._local.suspend()

    def take_one_if_there_is_room(self) -> None:
        limit = self._runners.config().agent.max_parallel_jobs
        if self.busy_jobs < limit and not self._is_suspended:
            for folder in self._shared_dirs:
                self._workflows.take_one_from(folder)

    async def give_up_what_was_taken(self) -> None:
        claims = list(self._claims.items())
        epochs = await self._placements.epochs([job_id for job_id, _ in claims])
        for job_id, claim in claims:
            if epochs.get(job_id) != claim.epoch and self._claims.get(job_id) is claim:
                claim.is_lost = True
                self._local.give_up(job_id)

    def extend_deadlines(self) -> None:
        for claim in self._claims.values():
            self._extend(claim)

    async def _take(self, job_id: str, workflow: str, shared_dir: str) -> None:
        await self._unless_suspended()
        self._busy.add(job_id)
        try:
            node = self._members.name
            await patiently(partial(self._placements.take, job_id, workflow, node, shared_dir))
        except Superseded:
            if job_id not in self._claims:
                self._busy.discard(job_id)
        self._workflows.look_at_its_own_queue()

    async def _run(self, job_id: str, workflow: str, _shared_dir: str) -> None:
        """Until the job has ended or moved. One that was only claimed to be steered is taken back.

        The lock is for a node that wakes to find its own workflow handed to it a second time.
        """
        ticket = self._runners.new_ticket()
        async with self._locks.setdefault(job_id, anyio.Lock()):
            try:
                while record := await patiently(partial(self._claim, job_id, workflow)):
                    if not await self._run_claimed(record, ticket):
                        await anyio.sleep_forever()
                if job_id not in self._ended_here:
                    await patiently(partial(self._tidy_up_if_cancelled, job_id))
            except Exception:
                log.exception("job abandoned", job=job_id)
                self._busy.discard(job_id)
                await anyio.sleep_forever()  # so that it is still pending at the next start
            finally:
                self._busy.discard(job_id)
                self._ended_here.discard(job_id)
        self.take_one_if_there_is_room()

    async def _claim(self, job_id: str, workflow: str) -> JobRecord | None:
        await self._unless_suspended()
        async with self._claiming:  # so that jobs start in the order of the queue
            while await self._placements.is_due(job_id, workflow):
                record = await self._jobs.load(job_id)
                if record.job.status.has_ended:
                    return None
                with suppress(Superseded):
                    [record] = await self._jobs.claim([record], only_for_workflow(job_id, workflow))
                    journal = self._runners.journal(record)
                    self._note_its_arrival(journal)
                    await journal.commit()
                    return journal.record
        return None

    def _note_its_arrival(self, journal: Journal) -> None:
        job, node = journal.job, self._members.name
        environments, follows = self._runners.machine.environments, job.options.continue_from
        if job.node != node:
            journal.add(NodeChange(node))
        if not job.options.has_env or environments.has(job.id):
            return
        if follows and environments.has(follows):
            environments.copy(follows, to=job.id)
        else:
            journal.warn(
                f"The environment that it was given is not on node {node}, so its commands get "
                "that of the daemon there."
            )

    async def _run_claimed(self, record: JobRecord, ticket: int) -> bool:
        job = record.job
        deadline = Deadline(self._members.safe_until) if job.shared_dir else None
        self._claims[job.id] = _Claim(job, record.epoch, deadline)
        self._note_whether_it_is_busy(job)
        self._runners.feed.take_draft(job.id)
        job_deadline.set(deadline)
        try:
            return await self._local.run(record, ticket)
        finally:
            del self._claims[job.id]
            self._busy.discard(job.id)

    async def _tidy_up_if_cancelled(self, job_id: str) -> None:
        """By another node, while this one was away. Only this one can commit its worktree."""
        for job in await self._jobs.with_prefix(job_id, limit=1):
            if (
                job.status is JobStatus.CANCELLED
                and job.worktree
                and job.node == self._members.name
            ):
                await self._runners.keep_its_work(await self._jobs.load(job_id))

    async def _unless_suspended(self) -> None:
        if self._is_suspended:
            await anyio.sleep_forever()

    def _observe(self, job: Job, entries: Sequence[Entry]) -> None:
        if claim := self._claims.get(job.id):
            claim.job = job
            if job.status.has_ended:
                self._ended_here.add(job.id)
            self._extend(claim)
            self._note_whether_it_is_busy(job)
        has_moved = any(isinstance(entry.content, NodeChange) for entry in entries)
        if has_moved and job.node != self._members.name:
            self._tell_of_a_queue(job.node)

    def _note_whether_it_is_busy(self, job: Job) -> None:
        if wants_a_slot(job):
            self._busy.add(job.id)
        elif job.id in self._busy:
            self._busy.remove(job.id)
            self.take_one_if_there_is_room()

    def _extend(self, claim: _Claim) -> None:
        if claim.deadline and not claim.is_lost:
            members = self._members
            stays = is_at_work_unseen(claim.job, members.nodes[members.name].profile.offers)
            claim.deadline.move_to(math.inf if stays else members.safe_until)

    def _tell_of_a_queue(self, node: str | None) -> None:
        self._news.tell(Topic.QUEUES, node or "")
        self._look_at_a_queue(node or "")

    def _look_at_a_queue(self, node: str) -> None:
        if node == self._members.name:
            self._workflows.look_at_its_own_queue()
        elif not node:
            self.take_one_if_there_is_room()
