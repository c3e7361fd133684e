"""The life of one job.

A first start, a failover, a wake after a reset, a recovery, a move by hand and a follow-up are
all the same step: read the journal, ask the router, begin an attempt.
"""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import nullcontext
from datetime import datetime

import anyio
import structlog

from zora_py.adapters.base import BaseProvider
from zora_py.config.settings import FailoverSettings
from zora_py.core.bundle import HandoffBundle
from zora_py.core.errors import StorageRefused, Superseded
from zora_py.core.events import Done, JobStatus, Move, StatusChange, Steering
from zora_py.core.failure import Failure, FailureKind
from zora_py.core.orders import Cancel, Decide, Order
from zora_py.core.plugin import Origin
from zora_py.core.timing import Clock, after, format_duration
from zora_py.jobs import failover, recovery
from zora_py.jobs.approvals import Approvals
from zora_py.jobs.attempt import AtCap, Attempt, Ending
from zora_py.jobs.checks import with_the_failed_check
from zora_py.jobs.context import JobContext
from zora_py.jobs.failover import GiveUp
from zora_py.jobs.handoff import build_bundle, next_handoff, rebuilt_bundle
from zora_py.jobs.journal.journal import Journal
from zora_py.jobs.placement import Placement, Referral, is_hopeless
from zora_py.jobs.preparation import Preparation
from zora_py.jobs.slots import Slot
from zora_py.plugins import Hooks
from zora_py.routing.leases import Lease
from zora_py.routing.registry import Registry
from zora_py.routing.router import Routing
from zora_py.routing.wakeups import Wakeups
from zora_py.store.retry import patiently
from zora_py.system.awake import Awake
from zora_py.workspace.workspace import Workspace

log = structlog.get_logger(__name__)


class Runner:
    """`ticket` is the job's place in every queue."""

    _context: JobContext  # once any job that it follows up has ended

    def __init__(
        self,
        *,
        journal: Journal,
        open_context: Callable[[], Awaitable[JobContext]],
        preparation: Preparation,
        awake: Awake,
        workspace: Workspace,
        approvals: Approvals,
        slot: Slot,
        ticket: int,
        wakeups: Wakeups,
        registry: Registry,
        placement: Placement,
        hooks: Hooks,
        settings: Callable[[], FailoverSettings],
        clock: Clock,
    ) -> None:
        self._journal = journal
        self._open_context = open_context
        self._preparation = preparation
        self._awake = awake
        self._workspace = workspace
        self._approvals = approvals
        self._slot = slot
        self._ticket = ticket
        self._wakeups = wakeups
        self._registry = registry
        self._placement = placement
        self._hooks = hooks
        self._settings = settings
        self._clock = clock
        self._life = anyio.CancelScope()
        self._last_commit = anyio.CancelScope()
        self._attempt: Attempt | None = None
        self._orders_seen: set[str] = set()
        self._cancel_order: str | None = None
        self._ending: Done | GiveUp | Referral | None = None
        self._is_suspended = False

    async def run(self, orders: Mapping[str, Order]) -> None:
        """Until the job ends, is suspended or is taken over. `orders` were waiting for it."""
        try:
            await self._live_out(orders)
            with self._last_commit:
                await self._journal.commit()
        except Superseded:
            log.warning("job taken over", job=self._journal.job.id)
        except StorageRefused as error:
            self._journal.drop_uncommitted()
            reason = f"The job could not be recorded: {error}"
            recovery.end_early(self._journal, self._approvals, JobStatus.FAILED, reason)
            with self._last_commit:
                await self._journal.commit()

    async def obey(self, orders: Mapping[str, Order]) -> None:
        self._take(orders)
        try:
            await self._journal.commit()
        except (Superseded, StorageRefused):  # `run` meets it too, and deals with it
            self._life.cancel()

    async def obey_without_running(self, orders: Mapping[str, Order]) -> None:
        """In place of `run`, for a job that no node is running."""
        recovery.close_the_cut_attempt(self._journal)
        self._take(orders)
        await self._finish()
        await self._journal.commit()

    def suspend(self, grace: float) -> None:
        """Stops at the next safe point, or after `grace` seconds, without ending the job."""
        self._is_suspended = True
        if self._attempt:
            self._attempt.stop()
        is_at_work = self._journal.job.status is JobStatus.RUNNING
        self._life.deadline = anyio.current_time() + (grace if is_at_work else 0)
        self._last_commit.cancel()  # one try, and then the next daemon takes it as after a crash

    async def _live_out(self, orders: Mapping[str, Order]) -> None:
        journal = self._journal
        try:
            with self._life:
                recovery.close_the_cut_attempt(journal)
                self._take(orders)
                await patiently(self._pick_up)
                while self._should_go_on:
                    await patiently(self._step)
        except (Superseded, StorageRefused):
            raise
        except Exception as error:  # one job's bug must not take the daemon down
            log.exception("job crashed", job=journal.job.id)
            self._fail(f"Zora hit a bug: {error!r}. Its log has the details.")
        finally:
            self._slot.release()
            self._wakeups.queue_for(self._ticket, ())
        await self._finish()
        recovery.suspend(journal)
        if journal.job.status.has_ended or isinstance(self._ending, Referral):
            self._workspace.clear_scratch()

    async def _finish(self) -> None:
        """Its work is kept before it is seen to have ended."""
        journal, ending = self._journal, self._ending
        if isinstance(ending, Done):
            await self._preparation.keep_its_work(JobStatus.DONE)
            journal.add(ending, journal.job.provider)
            journal.set_status(JobStatus.DONE)
        elif isinstance(ending, Referral):
            recovery.leave_the_node(journal, ending.node, ending.reason)
            journal.also_store(self._placement.queueing(journal.job))
        elif ending:
            await self._preparation.keep_its_work(JobStatus.FAILED)
            reason = with_the_failed_check(ending.reason, journal.job.check)
            recovery.end_early(journal, self._approvals, JobStatus.FAILED, reason)
        elif self._cancel_order:
            if self._placement.is_here(journal.job):  # or else its node does that when it is back
                await self._preparation.keep_its_work(JobStatus.CANCELLED)
            recovery.end_early(journal, self._approvals, JobStatus.CANCELLED)
            journal.mark_obeyed(self._cancel_order)

    def _take(self, orders: Mapping[str, Order]) -> None:
        """One that comes too late stays in the inbox, which tells its sender so."""
        for order_id, order in orders.items():
            if self._should_go_on and order_id not in self._orders_seen:
                self._orders_seen.add(order_id)
                self._carry_out(order_id, order)

    def _carry_out(self, order_id: str, order: Order) -> None:
        match order:
            case Cancel():  # it is obeyed only once all that the job runs has stopped
                self._cancel_order = order_id
                self._life.cancel()
                return
            case Decide():
                self._approvals.decide(order)
            case Steering():
                self._journal.add(order)
                if self._attempt:
                    self._attempt.take_up_steering()
            case Move():
                self._journal.add(order)
                self._wakeups.wake(self._ticket)
                if self._attempt:
                    self._attempt.stop()
        self._journal.mark_obeyed(order_id)

    async def _pick_up(self) -> None:
        journal = self._journal
        if reason := await self._preparation.wait_for_its_turn():
            self._fail(reason)
            return
        self._context = await self._open_context()
        if self._should_go_on and journal.job.status is JobStatus.NEEDS_APPROVAL:
            tools = self._context.toolbox(journal.job.provider or "")
            await recovery.finish_the_held_call(journal, self._approvals, tools)
            recovery.close_the_cut_attempt(journal)
        if provider := journal.state.failover.stay_with:  # it keeps its place while it looks
            self._wakeups.queue_for(self._ticket, [provider])
            await self._slot.acquire()
        recovery.note_unseen_changes(journal, self._workspace)

    async def _step(self) -> None:
        job, routing = self._journal.job, self._route()
        if isinstance(routing, Referral):
            self._ending = routing
        elif job.status is JobStatus.WAITING and self._clock() >= self._wait_deadline():
            self._fail_for_waiting(routing.reasons if routing.choice is None else job.reason)
        elif routing.choice is None:
            await self._stand_by(routing)
        elif not self._slot.is_held:
            await self._take_a_slot()
        elif problem := await self._preparation.make_its_workplace():
            self._fail(problem)
        elif job is not self._journal.job:  # that took a while, so the route may be stale
            return
        else:
            await self._run_on(routing.choice)

    async def _stand_by(self, routing: Routing) -> None:
        """Records why the job cannot run, and waits for that to change. It holds no slot."""
        journal, wake_at = self._journal, routing.next_trial_at
        self._slot.release()
        self._wakeups.queue_for(self._ticket, routing.options)
        if routing.ranked:
            busy = routing.ranked[0]
            journal.set_status(JobStatus.QUEUED, f"{busy.name} is busy ({busy.reason}).")
        elif not failover.is_worth_waiting(journal.state.failover, routing):
            self._fail(f"No provider could finish the job.\n{routing.reasons}")
        elif (deadline := self._wait_deadline()) <= self._clock():
            self._fail_for_waiting(routing.reasons)
        else:
            journal.set_status(JobStatus.WAITING, routing.reasons, routing.resume_at)
            wake_at = min(deadline, wake_at or deadline)
        if self._ending:
            return
        if journal.has_uncommitted:
            await journal.commit()  # things may change meanwhile, so it looks again
            return
        # Asleep, the machine would miss the reset that the job is waiting for.
        with self._awake.held() if routing.resume_at else nullcontext():
            await self._wakeups.wait(self._ticket, wake_at)

    async def _take_a_slot(self) -> None:
        if not self._slot.is_free and self._journal.job.status is JobStatus.WAITING:
            self._journal.set_status(JobStatus.QUEUED)
            await self._journal.commit()
        await self._slot.acquire()

    async def _run_on(self, name: str) -> None:
        routed_at, pause = len(self._journal.entries), 0.0
        async with self._registry.lease(name, self._ticket) as lease:
            if lease and len(self._journal.entries) == routed_at:  # or an order came meanwhile
                pause = await self._settle(lease, await self._make_attempt(lease))
        if pause and self._should_go_on:
            await anyio.sleep(pause)

    async def _make_attempt(self, lease: Lease) -> Ending:
        journal, provider = self._journal, lease.provider
        is_handoff = journal.job.provider not in (None, provider.name)
        bundle = self._hand_over(provider)
        journal.add(StatusChange(JobStatus.RUNNING), provider.name)
        self._attempt = Attempt(
            lease,
            journal,
            self._context,
            self._workspace,
            self._slot,
            self._registry,
            self._cheaper_provider,
        )
        try:
            if is_handoff:
                await self._hooks.tell("on_handoff", Origin(journal.job.id, provider.name), bundle)
            with self._awake.held():
                return await self._attempt.run(bundle)
        finally:
            self._attempt = None

    def _cheaper_provider(self) -> str | None:
        """One to go back to, unless the user put the job where it is."""
        job, state, settings = self._journal.job, self._journal.state.failover, self._settings()
        if not (job.provider and settings.hands_off and settings.return_to_cheaper) or state.chosen:
            return None
        names = self._registry.cheaper_than(job.provider, self._context.needs(), self._ticket)
        return next((name for name in names if state.may_return_to(name, self._clock())), None)

    def _hand_over(self, provider: BaseProvider) -> HandoffBundle | None:
        journal, job, state = self._journal, self._journal.job, self._journal.state
        if job.provider is None:
            return None
        # An agent that goes again may have lost its session, and then it needs a fresh bundle.
        if job.provider == provider.name and not provider.is_agent:
            return rebuilt_bundle(job, journal.entries, state.handoff) if state.handoff else None
        until = self._registry.expected_back(job.provider)
        handoff = next_handoff(
            job, journal.entries, provider.name, state=state.failover, until=until
        )
        bundle = build_bundle(job, journal.entries, handoff, self._clock())
        if job.provider != provider.name:
            journal.add(handoff, provider.name)
            journal.add_bundle(bundle)
            log.info(
                "handoff",
                job=job.id,
                source=job.provider,
                target=provider.name,
                reason=handoff.reason,
            )
        return bundle

    async def _settle(self, lease: Lease, ending: Ending) -> float:
        """Gives the pause that is due before the next attempt."""
        match ending:
            case Done():
                self._registry.succeeded(lease)
                self._ending = ending
            case Failure():
                self._registry.failed(lease, ending)
                return await self._fail_over(lease.provider, ending)
            case AtCap(reason, turn_cost):
                failure = Failure(FailureKind.QUOTA, reason)
                return await self._fail_over(lease.provider, failure, turn_cost)
            case GiveUp(reason):
                self._fail(reason)
        return 0.0

    async def _fail_over(
        self, provider: BaseProvider, failure: Failure, turn_cost: float | None = None
    ) -> float:
        journal, state, name = self._journal, self._journal.state, provider.name
        log.warning("attempt failed", job=journal.job.id, provider=name, why=failure)
        journal.add(failure, name)
        smaller = None
        if failure.kind is FailureKind.CONTEXT_LENGTH:
            smaller = self._context.smaller_history(provider)
        decided = failover.decide(
            state.failover,
            name,
            failure,
            self._settings(),
            smaller_history=smaller,
            acted_unseen=state.attempt_changed_files and not provider.config.reports_its_steps,
            turn_cost=turn_cost,
        )
        if isinstance(decided, GiveUp):
            self._fail(decided.reason)
        else:
            journal.add(decided, name)
        is_fatal = isinstance(decided, GiveUp) or is_hopeless(self._route())
        hook = "on_fatal_error" if is_fatal else "on_retryable_error"
        await self._hooks.tell(hook, Origin(journal.job.id, name), failure)
        return 0.0 if isinstance(decided, GiveUp) else decided.pause

    @property
    def _should_go_on(self) -> bool:
        return not (self._ending or self._is_suspended or self._cancel_order)

    @property
    def _max_wait(self) -> float:
        asked = self._journal.job.options.max_wait
        return self._settings().max_wait if asked is None else asked

    def _wait_deadline(self) -> datetime:
        return after(self._journal.state.spent.waiting_since or self._clock(), self._max_wait)

    def _fail_for_waiting(self, reasons: str | None) -> None:
        waited = f"within max_wait ({format_duration(self._max_wait)})"
        self._fail(f"No provider became available {waited}.\n{reasons}")

    def _route(self) -> Routing | Referral:
        journal, needs = self._journal, self._context.needs()
        here = self._registry.route(needs, self._ticket)
        return self._placement.look_further(journal.job, journal.state, needs, here)

    def _fail(self, reason: str) -> None:
        self._ending = GiveUp(reason)
