"""The life of one job.

A first start, a failover, a wake after a reset, a recovery, a move by hand and a follow-up are
all the same step: read the journal, ask the router, begin an attempt.
"""

from datetime import datetime

import anyio
import structlog

from zora_py.core.errors import Conflict, StorageFailed
from zora_py.core.events import Done, JobStatus, StatusChange, Steering
from zora_py.core.failure import Failure, FailureKind
from zora_py.core.fitting import smaller_size
from zora_py.core.messages import interrupted
from zora_py.core.timing import after, format_duration
from zora_py.jobs import failover
from zora_py.jobs.attempt import Attempt, TimedOut, directory_watch, record_changes
from zora_py.jobs.context import LiveJob, Shared, needs_of, timeout_of
from zora_py.jobs.failover import Course, GiveUp
from zora_py.jobs.history import spent, unanswered_calls
from zora_py.routing.registry import Lease
from zora_py.routing.router import Routing

log = structlog.get_logger(__name__)

_STOPPED = "The daemon stopped while the job was running."


class Runner:
    def __init__(self, live: LiveJob, shared: Shared) -> None:
        self.journal = live.journal
        self._live = live
        self._shared = shared
        self._registry = shared.registry
        self._course = Course()
        self._life = anyio.CancelScope()
        self._attempt: Attempt | None = None
        self._is_cancelled = self._is_suspended = self._is_moving = False

    @property
    def has_ended(self) -> bool:
        return self.journal.job.status.has_ended

    async def run(self) -> None:
        try:
            with self._life:
                await self._pick_up()
                while await self._wait_for_a_provider():
                    await self._work_while_anyone_can()
                await self.journal.commit_patiently()
        except Exception as error:  # one job's bug must not take the daemon down
            log.exception("job crashed", job=self.journal.job.id)
            self._fail(f"Zora hit a bug: {error!r}. Its log has the details.")
        finally:
            await self._put_down()

    def cancel(self) -> None:
        self._is_cancelled = True
        self._life.cancel()

    def suspend(self, grace: float) -> None:
        """Stops at the next safe point, or after `grace` seconds, without ending the job."""
        self._is_suspended = True
        if self._attempt:
            self._attempt.stop()
            self._life.deadline = anyio.current_time() + grace
        else:
            self._life.cancel()

    def steer(self, text: str) -> None:
        self.journal.add(Steering(text))
        if self._attempt:
            self._attempt.take_up_steering()

    def move(self, target: str | None) -> None:
        """Moves the job to `target`, or else to the best provider that it is not on."""
        job = self.journal.job
        current = job.provider if self._attempt else None
        if current and target == current:
            raise Conflict(f'Job {job.id} is already running on "{target}".')
        ruled_out = {name: why for name, why in self._course.ruled_out.items() if name != target}
        here = {current: "the job is running there now"} if current else {}
        routing = self._route(Course(ruled_out=ruled_out | here))
        able = [placing.name for placing in routing.ranked]
        if not able or (target and target not in able):
            whom = f'"{target}" cannot' if target else "No other provider can"
            raise Conflict(
                f"{whom} take job {job.id} now, so it stays as it is.\n{routing.reasons}"
            )
        target = target or routing.choice or able[0]
        self._course = Course(stay_with=target, ruled_out=ruled_out, room=self._course.room)
        self._is_moving = True
        self._registry.wakeups.ring()
        if self._attempt:
            self._attempt.stop()

    async def _pick_up(self) -> None:
        """Settles what a crash left open. A job that was under way stays with its provider."""
        job = self.journal.job
        if job.status in (JobStatus.RUNNING, JobStatus.NEEDS_APPROVAL):
            # Dated at the last sign of life, so that the time spent dead is not run time.
            for call in unanswered_calls(self.journal.entries):
                self.journal.add(interrupted(call), job.provider, at=job.updated_at)
            self.journal.add(StatusChange(JobStatus.QUEUED, _STOPPED), at=job.updated_at)
            began = job.attempts[-1].started_at.timestamp()
            await record_changes(directory_watch(self._live, self._shared, since=began), self._live)
        if self.journal.job.reason == _STOPPED and job.attempts[-1].error is None:
            self._course = Course(stay_with=job.provider)

    async def _put_down(self) -> None:
        if self._is_cancelled and not self.has_ended:
            self._set_status(JobStatus.CANCELLED)
        elif self.journal.job.status is JobStatus.RUNNING:
            self._set_status(JobStatus.QUEUED, _STOPPED)
        try:
            await self.journal.commit()
        except StorageFailed as error:  # the next daemon takes it up as after a crash
            log.error("job's last entries not saved", job=self.journal.job.id, error=error)

    async def _wait_for_a_provider(self) -> bool:
        """Holds no slot. True once a provider could take the job; False if it is not to go on."""
        while self._should_go_on:
            routing = self._route(self._course)
            if routing.choice:
                return True
            wake_at = self._stand_by(routing)
            if self.journal.has_uncommitted:
                await self.journal.commit_patiently()  # things may change meanwhile, so look again
            else:
                await self._registry.wakeups.wait(wake_at)
        return False

    def _stand_by(self, routing: Routing) -> datetime | None:
        """Records why the job cannot run, and says when to look again at the latest."""
        if routing.ranked:
            busy = routing.ranked[0].name
            self._set_status(JobStatus.QUEUED, f"{busy} is at max_concurrent_jobs.")
            return routing.next_trial_at
        if not failover.is_worth_waiting(self._course, routing):
            self._fail(f"No provider could finish the job.\n{routing.reasons}")
            return None
        now = self._shared.clock()
        max_wait = self.journal.job.options.max_wait
        max_wait = self._shared.config.failover.max_wait if max_wait is None else max_wait
        deadline = after(spent(self.journal.entries, now).waiting_since or now, max_wait)
        if now >= deadline:
            waited = f"within max_wait ({format_duration(max_wait)})"
            self._fail(f"No provider became available {waited}.\n{routing.reasons}")
            return None
        # After a wait the job starts afresh from the top of the ranking.
        self._course = Course(ruled_out=self._course.ruled_out, room=self._course.room)
        self._set_status(JobStatus.WAITING, routing.reasons, routing.resume_at)
        return min(deadline, routing.next_trial_at or deadline)

    async def _work_while_anyone_can(self) -> None:
        slots = self._shared.slots
        if slots.value == 0 and self.journal.job.status is JobStatus.WAITING:
            self._set_status(JobStatus.QUEUED)
            await self.journal.commit_patiently()
        async with slots:
            while self._should_go_on and (name := self._route(self._course).choice):
                with self._registry.lease(name) as lease:
                    self._settle(lease, await self._make_attempt(lease))
                await self._registry.hear_quota(name)
                await self._registry.save()
                if self._course.pause and self._should_go_on:
                    await anyio.sleep(self._course.pause)

    async def _make_attempt(self, lease: Lease) -> Done | Failure | TimedOut | None:
        def note_progress() -> None:
            self._registry.succeeded(lease)
            self._course = self._course.after_progress()

        provider, is_by_hand = lease.provider, self._is_moving
        self._is_moving = False
        self._course = self._course.arriving_at(provider.name)
        room = self._course.room.get(provider.name)
        self._attempt = Attempt(
            self._live, provider, self._shared, room=room, on_progress=note_progress
        )
        try:
            return await self._attempt.run(is_by_hand=is_by_hand)
        finally:
            self._attempt = None

    def _settle(self, lease: Lease, ending: Done | Failure | TimedOut | None) -> None:
        match ending:
            case Done():
                self._registry.succeeded(lease)
                self.journal.add(ending, lease.provider.name)
                self._set_status(JobStatus.DONE)
            case Failure():
                self._fail_over(lease, ending)
            case TimedOut():
                timeout = format_duration(timeout_of(self.journal.job, self._shared.config))
                self._fail(
                    f"The job ran past its timeout of {timeout}. `zora retry` carries it on."
                )

    def _fail_over(self, lease: Lease, failure: Failure) -> None:
        name = lease.provider.name
        self.journal.add(failure, name)
        self._registry.failed(lease, failure)
        log.warning("attempt failed", job=self.journal.job.id, provider=name, why=failure)
        if self._is_moving:
            return
        smaller = None
        if failure.kind is FailureKind.CONTEXT_LENGTH:
            smaller = smaller_size(self._live.history(), self._course.room.get(name))
        settings = self._shared.config.failover
        match failover.after_failure(
            self._course, name, failure, settings, smaller_history=smaller
        ):
            case GiveUp(reason):
                self._fail(reason)
            case Course() as course:
                self._course = course

    @property
    def _should_go_on(self) -> bool:
        return not (self.has_ended or self._is_suspended or self._is_cancelled)

    def _route(self, course: Course) -> Routing:
        live = self._live
        options, tools = live.journal.job.options, live.has_used_tools
        return self._registry.route(needs_of(options, live.profile, course, has_used_tools=tools))

    def _fail(self, reason: str) -> None:
        self._set_status(JobStatus.FAILED, reason)

    def _set_status(
        self, status: JobStatus, reason: str | None = None, resume_at: datetime | None = None
    ) -> None:
        job = self.journal.job
        reason = self._shared.workshop.redactor.scrub(reason)
        if (job.status, job.reason, job.resume_at) != (status, reason, resume_at):
            self.journal.add(StatusChange(status, reason, resume_at))
            log.info(f"job {status}", job=job.id, reason=reason)
