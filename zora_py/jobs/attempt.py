"""One provider's go at a job, written into the journal as it happens."""

from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass, replace
from typing import cast

import anyio
import anyio.lowlevel

from zora_py.core.bundle import HandoffBundle
from zora_py.core.events import (
    AgentEvent,
    Correction,
    Done,
    JobStatus,
    Move,
    PartialText,
    Repair,
    TextDelta,
    ToolStart,
)
from zora_py.core.failure import Failure, FailureKind, ProviderFailed, turn_limit_reached
from zora_py.core.messages import Session, Text, ToolCall, ToolResult
from zora_py.core.timing import format_duration
from zora_py.core.usage import Usage
from zora_py.jobs import checks
from zora_py.jobs.answers import MAX_REPAIRS, checked_answer
from zora_py.jobs.context import JobContext
from zora_py.jobs.failover import GiveUp
from zora_py.jobs.handoff import news_of
from zora_py.jobs.journal.journal import Journal
from zora_py.jobs.slots import Slot
from zora_py.jobs.spending import AttemptSpending
from zora_py.routing.leases import Lease
from zora_py.routing.registry import Registry
from zora_py.workspace.workspace import Workspace


@dataclass(frozen=True, slots=True)
class AtCap:
    """The provider is fine, but no more may be spent on it.

    `turn_cost` is what the turn needed, if it was a turn that did not fit.
    """

    reason: str
    turn_cost: float | None = None


MAX_BAD_REPLIES = 3

Ending = Done | Failure | AtCap | GiveUp | None


class Attempt:
    """Whatever changes what the model is told, such as steering, a correction or a cut, is put in
    the journal. Then `execute` is called again, within the one attempt.
    """

    def __init__(
        self,
        lease: Lease,
        journal: Journal,
        context: JobContext,
        workspace: Workspace,
        slot: Slot,
        registry: Registry,
        cheaper_provider: Callable[[], str | None],
    ) -> None:
        self._lease = lease
        self._provider = provider = lease.provider
        self._journal = journal
        self._context = context
        self._workspace = workspace
        self._slot = slot
        self._registry = registry
        self._cheaper_provider = cheaper_provider
        self._spending = AttemptSpending(provider, journal, context, slot, registry)
        self._budget = self._spending.budget
        self._execution = anyio.CancelScope()
        self._limit_reached: AtCap | GiveUp | Failure | None = None
        self._routed_at_tier = provider.config.cost_tier
        # Each ends `execute` at the next safe point. After the last two, it is called again.
        self._is_stopped = False
        self._has_unheard_steering = False  # so an answer that crosses with it does not count
        self._must_start_again = False  # with a correction or a cut

    def stop(self) -> None:
        """Ends the attempt at the next safe point: at once, or when the running tool is done."""
        self._is_stopped = True
        self._interrupt()

    def take_up_steering(self) -> None:
        self._has_unheard_steering = True
        self._interrupt()

    def _interrupt(self) -> bool:
        """Whether the provider is to be asked for no further event."""
        is_due = self._is_stopped or self._has_unheard_steering or self._must_start_again
        if is_safe := is_due and not self._journal.state.open_calls:
            self._execution.cancel()
        return is_safe

    async def run(self, bundle: HandoffBundle | None) -> Ending:
        """None if it was stopped."""
        with self._slot.limited_to(self._context.timeout):
            return await self._work(bundle) or self._limit_reached
        timeout = format_duration(self._context.timeout)
        return GiveUp(f"The job ran past its timeout of {timeout}. `zora retry` carries it on.")

    async def _work(self, bundle: HandoffBundle | None) -> Ending:
        journal, tools = self._journal, self._context.toolbox(self._provider.name)
        ending: Ending
        if problem := self._spending.why_no_cap_could_hold():
            return Failure(FailureKind.BAD_REQUEST, problem)
        if gave_up := await checks.set_up(journal, tools):
            return gave_up
        if self._provider.is_agent:
            self._provider.setup()  # its login may have become a key since it was routed to
        while self._may_go_on():
            if (answer := journal.state.unchecked_answer) is not None:  # a restart came between
                ending, self._has_unheard_steering = Done(answer), False
            else:
                ending = await self._execute(bundle)
            await self._slot.acquire()  # it is let go if the run was stopped while it waited
            if refusal := self._budget.refusal:
                reason = self._budget.cap_in_the_way(refusal.cost) or refusal.failure.message
                self._limit_reached = AtCap(reason, refusal.cost)
                return None
            if isinstance(ending, Failure):
                ending = self._unless_corrected(ending)
            elif ending:
                self._registry.succeeded(self._lease)
                ending = None if self._has_unheard_steering else self._unless_repaired(ending)
            if isinstance(ending, Done):
                ending = await checks.checked(ending, journal, tools)
            if ending and not (isinstance(ending, Done) and self._has_unheard_steering):
                return ending
        return None

    def _unless_corrected(self, failure: Failure) -> Failure | None:
        if (
            failure.kind is FailureKind.MODEL_UNAVAILABLE
            and self._spending.model != self._provider.config.model
        ):
            return Failure(FailureKind.BAD_REQUEST, failure.message)  # its own model may be fine
        if failure.kind is not FailureKind.BAD_REPLY:
            return failure
        self._registry.succeeded(self._lease)  # the vendor did its part
        if self._journal.state.conduct.bad_replies + 1 >= MAX_BAD_REPLIES:
            message = f"{MAX_BAD_REPLIES} replies in a row could not be used. {failure.message}"
            return Failure(failure.kind, message)
        self._journal.add(Correction(failure.kind, failure.message), self._provider.name)
        return None

    def _unless_repaired(self, answer: Done) -> Done | Failure | None:
        journal, schema = self._journal, self._journal.job.options.schema
        verdict = checked_answer(answer.text, schema) if schema is not None else answer
        if not isinstance(verdict, Repair):
            return verdict
        journal.add(verdict)
        if journal.state.conduct.repairs <= MAX_REPAIRS:
            return None
        message = f"After {MAX_REPAIRS} repairs the answer still does not fit the schema"
        return Failure(FailureKind.BAD_REQUEST, f"{message}: {verdict.problem}")

    async def _execute(self, bundle: HandoffBundle | None) -> Done | Failure | None:
        """The provider's final event, or None if it was interrupted first."""
        ending, self._has_unheard_steering, self._must_start_again = None, False, False
        try:
            with anyio.CancelScope() as self._execution:
                async with self._watched_if_it_acts_unseen():
                    ending = await self._follow(bundle)
            return ending
        except ProviderFailed as error:
            return error.failure
        finally:
            with anyio.CancelScope(shield=True):
                await self._tie_up(was_cut_short=ending is None)

    @asynccontextmanager
    async def _watched_if_it_acts_unseen(self) -> AsyncIterator[None]:
        if not self._provider.acts_unseen:
            yield
            return
        access = await self._workspace.access()
        async with self._workspace.recorder.around_a_program(access, is_confined=False) as seen:
            yield
        for warning in seen.warnings:
            self._journal.warn(warning)

    async def _follow(self, bundle: HandoffBundle | None) -> Done | Failure | None:
        provider, journal = self._provider, self._journal
        await journal.commit()
        task = await self._context.task_for(provider, bundle, self._budget, self._slot.seconds_used)
        task = replace(task, between_turns=self._between_turns)
        if task.max_turns <= 0:
            return turn_limit_reached()
        events = cast("AsyncGenerator[AgentEvent]", provider.execute(task))
        async with aclosing(events):
            async for event in events:
                if isinstance(event, Done | Failure):
                    return event
                if isinstance(event, TextDelta | ToolStart):
                    journal.announce(event, provider.name)
                else:
                    await self._record(event)
                if self._interrupt():
                    break
        return None

    async def _record(self, event: AgentEvent) -> None:
        journal = self._journal
        if isinstance(event, Usage):
            event = await self._spending.charged(event)
        journal.add(event, self._provider.name)
        if isinstance(event, Text | ToolCall):
            journal.take_draft()
        # The provider is not resumed until a call or a result is on disk. The rest ride along.
        match event:
            case Session(model=model):
                self._spending.model_reported = model
            case ToolCall():
                self._registry.succeeded(self._lease)  # words alone could still break off
                await journal.commit()
            case ToolResult(is_error=is_error):
                # Not after a success: removing the directory may have been the task.
                if is_error and (problem := self._workspace.problem()):
                    self._limit_reached = GiveUp(problem)
                if not self._may_go_on():  # the last chance before another request
                    self.stop()
                elif not (self._provider.marks_its_turns or journal.state.open_calls):
                    self._take_stock()
                await journal.commit()

    async def _between_turns(self) -> None:
        self._take_stock()
        if self._interrupt():
            await anyio.lowlevel.checkpoint()

    def _take_stock(self) -> None:
        """Decides whether the next turn is to be as the provider would make it."""
        journal, name = self._journal, self._provider.name
        looping = journal.state.conduct.loops.verdict()
        if isinstance(looping, Failure):
            self._limit_reached, self._is_stopped = looping, True
        elif looping:
            journal.add(looping, name)
            self._must_start_again = True
        elif cheaper := self._cheaper_provider():
            journal.add(Move(cheaper, is_return=True), name)
            self._is_stopped = True
        elif self._context.needs_a_cut():
            self._must_start_again = True

    async def _tie_up(self, *, was_cut_short: bool) -> None:
        journal = self._journal
        # A call that waits for approval has not started, so it is left open for the runner.
        if journal.job.status is not JobStatus.NEEDS_APPROVAL:
            journal.interrupt_open_calls()
        if paths := self._workspace.recorder.take_unreported():
            journal.add(news_of(paths), self._provider.name)
        if draft := journal.take_draft():
            journal.add(PartialText(draft), self._provider.name)
        if was_cut_short:
            with anyio.move_on_after(1):
                await self._provider.abort(journal.job.id)
        await self._spending.settle()

    def _may_go_on(self) -> bool:
        limits, tokens = self._workspace.policy.budget, self._journal.state.spent.tokens
        if limits.on_exceed == "block" and 0 < limits.token_budget <= tokens:
            reason = f"The job has used its token_budget of {limits.token_budget:,}."
            self._limit_reached = GiveUp(reason)
        elif not self._limit_reached and (cap := self._budget.cap_in_the_way()):
            self._limit_reached = AtCap(cap)
        elif self._provider.config.cost_tier != self._routed_at_tier:
            self._is_stopped = True  # the router decides again
        return not (self._is_stopped or self._limit_reached)
