"""Submitting a job, and giving it orders. This goes by the store, and never by a runner."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

import anyio
import anyio.to_thread
import structlog

from zora_py.core.changes import Changes, news_of_an_undo
from zora_py.core.errors import (
    Conflict,
    NotFound,
    QueueFull,
    RequestError,
    StorageRefused,
    Superseded,
)
from zora_py.core.events import Approval, Decision, Entry, JobStatus, Move, StatusChange, Steering
from zora_py.core.job import Job, JobRequest, apply
from zora_py.core.orders import Cancel, Decide, Order
from zora_py.core.redaction import Redactor
from zora_py.core.reports import RouteReport
from zora_py.core.timing import Clock
from zora_py.jobs.admission import Admission
from zora_py.jobs.adoption import adoption_of
from zora_py.jobs.dispatcher import Dispatcher
from zora_py.jobs.intake import digest_of, first_record, prepared
from zora_py.jobs.journal.feed import Feed
from zora_py.jobs.placement import Placement
from zora_py.jobs.queries import JobQueries
from zora_py.routing.classifier import classify_task
from zora_py.routing.registry import Registry
from zora_py.store.inbox import Inbox
from zora_py.store.jobs import Append, Idempotency, JobRecord, JobStore
from zora_py.workspace.machine import Machine

log = structlog.get_logger(__name__)

# An order that is stored will be obeyed. Its reply waits this long to be able to show that.
_TO_BE_OBEYED = 10.0


class JobService:
    """Wherever a method takes `reference`, that is a job's id, a unique prefix of it, or "last"."""

    def __init__(
        self,
        *,
        store: JobStore,
        inbox: Inbox,
        queries: JobQueries,
        feed: Feed,
        dispatcher: Dispatcher,
        admission: Admission,
        placement: Placement,
        changes_of: Callable[[str], Awaitable[Changes]],
        registry: Registry,
        redactor: Redactor,
        machine: Machine,
        clock: Clock,
    ) -> None:
        self._store = store
        self._inbox = inbox
        self._queries = queries
        self._feed = feed
        self._dispatcher = dispatcher
        self._admission = admission
        self._placement = placement
        self._changes_of = changes_of
        self._registry = registry
        self._redactor = redactor
        self._machine = machine
        self._environments = machine.environments
        self._clock = clock

    async def submit(self, request: JobRequest, idempotency_key: str | None = None) -> Job:
        """Returns once the job is on disk."""
        self._environments.hide_secrets_of(request.env or {})
        idempotency = None
        if idempotency_key:
            if person := request.options.submitted_by:  # no header has a line break in it
                idempotency_key = f"{person}\n{idempotency_key}"
            idempotency = Idempotency(idempotency_key, digest_of(request, self._redactor))
        if earlier := await self._already_submitted(idempotency):
            return earlier
        request = prepared(request, self._redactor)
        job = await self._admission.admit(request)
        record = first_record(job, self._machine.real_user_home, await self._news_for(job))
        if adoption := await adoption_of(job, self._registry.providers.values()):
            record = adoption.seed(record, self._redactor)
            adoption.report_limit(self._registry, self._clock())
        if job.options.has_env and self._placement.is_here(job):
            await anyio.to_thread.run_sync(self._keep_environment, job, request)
        with anyio.CancelScope(shield=True):  # a job that is stored must also be started
            try:
                queueing = self._placement.queueing(job)
                await self._store.add(record, request.attachments, idempotency, queueing)
            except (StorageRefused, QueueFull):
                if earlier := await self._already_submitted(idempotency):  # a twin got in first
                    return earlier
                raise
            log.info("job submitted", job=job.id)
            self._start(record)
        return record.job

    async def preview(self, request: JobRequest) -> RouteReport:
        job, routing = await self._admission.consider(prepared(request, self._redactor))
        profile = classify_task(job.task)
        return RouteReport(
            routing.choice,
            routing.placings,
            profile.complexity,
            profile.resource_type,
            tuple(sorted(profile.capabilities)),
        )

    async def retry(self, reference: str) -> Job:
        """Carries a failed or cancelled job on from where it stopped, with its limits renewed."""
        record = await self._store.load((await self._queries.get(reference)).id)
        job = record.job
        if job.status not in (JobStatus.FAILED, JobStatus.CANCELLED):
            raise Conflict(
                f"Job {job.id} is {job.status}, and only a failed or cancelled job can be "
                f"retried. `zora run --continue {job.id} TASK` follows up a finished one."
            )
        entry = Entry(len(record.entries) + 1, self._clock(), None, StatusChange(JobStatus.QUEUED))
        job = apply(job, entry)
        queueing = self._placement.queueing(job)
        with anyio.CancelScope(shield=True):
            try:
                [record] = await self._store.claim([record])
                await self._store.append(Append(job, record.epoch, [entry], also=queueing))
            except Superseded:
                raise Conflict(f"Job {job.id} is being retried already.") from None
            self._start(JobRecord(job, [*record.entries, entry], record.epoch))
        return job

    async def cancel(self, reference: str) -> Job:
        job = await self._queries.get(reference)
        try:
            return await self._order(job, Cancel(), "cancel")
        except Conflict:
            if (job := await self._queries.get(job.id)).status is JobStatus.CANCELLED:
                return job
            raise

    async def steer(self, reference: str, text: str) -> Job:
        return await self._order(await self._queries.get(reference), Steering(text), "steer")

    async def move(self, reference: str, provider: str | None) -> Job:
        """To `provider`, or else to the best one that the job is not on."""
        job = await self._queries.get(reference)
        if job.status.has_ended:
            raise _too_late(job, "hand off")
        target = await self._admission.target_of_move(job, provider)
        return await self._order(job, Move(target), "hand off")

    async def decide(self, reference: str, approve: bool, reason: str | None) -> Approval:
        """`reference` starts the id of the approval or of its job. "last" means the only one."""
        asked = await self._queries.open_approval(reference)
        job = await self._queries.get(asked.job_id)
        await self._order(job, Decide(asked.id, approve, reason), "decide for")
        decision = Decision.APPROVED if approve else Decision.DENIED
        if await self._queries.decision_on(asked) not in (decision, Decision.PENDING):
            raise NotFound("That call is no longer waiting: it has just been denied as overdue.")
        return replace(asked, decision=decision, reason=self._redactor.scrub(reason))

    async def _order(self, job: Job, order: Order, verb: str) -> Job:
        """If the order cannot be stored, it has no effect."""
        if job.status.has_ended:
            raise _too_late(job, verb)
        with self._feed.watch(job.id) as watcher:
            with anyio.CancelScope(shield=True):
                try:
                    scrubbed = self._redactor.scrub(order)
                    order_id = await self._inbox.add(
                        job.id, scrubbed, if_ended=_too_late(job, verb)
                    )
                finally:  # also if it raised, since it may have been stored all the same
                    self._dispatcher.notify(job.id)
            with anyio.move_on_after(_TO_BE_OBEYED):
                while not watcher.is_over and order_id in await self._inbox.orders(job.id):
                    await watcher.wait()
        job = await self._queries.get(job.id)
        if job.status.has_ended and order_id in await self._inbox.orders(job.id):
            raise _too_late(job, verb)
        return job

    def _start(self, record: JobRecord) -> None:
        self._feed.committed(record.job, record.entries[-1:])
        self._dispatcher.start(record)

    async def _news_for(self, job: Job) -> str | None:
        if follows := job.options.continue_from:
            with suppress(RequestError):  # the follow-up is still worth running
                return news_of_an_undo(await self._changes_of(follows))
        return None

    def _keep_environment(self, job: Job, request: JobRequest) -> None:
        follows = job.options.continue_from
        if request.env is not None:
            self._environments.save(job.id, request.env)
        elif follows and not job.node:  # in a fleet, the node that runs it looks for that
            self._environments.copy(follows, to=job.id)

    async def _already_submitted(self, idempotency: Idempotency | None) -> Job | None:
        if not (idempotency and (found := await self._store.submitted_with(idempotency.key))):
            return None
        job, original = found
        if original != idempotency:
            raise Conflict(
                f"That Idempotency-Key was used for another request, job {job.id}. Use a new key."
            )
        return job


def _too_late(job: Job, verb: str) -> Conflict:
    return Conflict(f"Cannot {verb} job {job.id}: it has already ended.")
