"""Getting one turn from whichever provider can give it."""

from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import aclosing, asynccontextmanager
from dataclasses import replace
from functools import partial
from typing import Protocol

import anyio
import structlog

from zora_py.adapters.models.provider import Heard, ModelProvider
from zora_py.config.settings import Config
from zora_py.core.bundle import HandoffBundle
from zora_py.core.errors import RequestError
from zora_py.core.events import Degraded, Failover, ToolStart
from zora_py.core.failure import Failure, FailureKind, OverBudget, ProviderFailed
from zora_py.core.messages import UserMessage
from zora_py.core.plugin import Origin, Refusal, failure_for
from zora_py.core.redaction import Redactor
from zora_py.core.timing import Clock
from zora_py.core.usage import Usage
from zora_py.gateway import errors
from zora_py.gateway.callers import Callers
from zora_py.gateway.targets import Target
from zora_py.jobs import failover
from zora_py.jobs.failover import FailoverState, GiveUp
from zora_py.money.budget import AttemptBudget
from zora_py.money.prices import priced
from zora_py.plugins import Hooks
from zora_py.routing.leases import Lease
from zora_py.routing.registry import Registry
from zora_py.routing.router import Bar, Needs, Routing
from zora_py.routing.wakeups import Wakeups
from zora_py.store.usage import UsageStore
from zora_py.wire.clients.writing import Shown
from zora_py.wire.request import ModelRequest
from zora_py.wire.vendors.codec import Reply

log = structlog.get_logger(__name__)


class Receiver(Protocol):
    """Whoever the turn is for."""

    #: Whether it has seen some of a reply, after which no other provider can take over.
    has_heard: bool

    def asking(self, provider: ModelProvider) -> None: ...

    def failed(self, provider: str, failure: Failure) -> None: ...

    def charged(self, provider: str, usage: Usage) -> None: ...

    def degraded(self, parameter: str) -> None: ...

    def holding_a_call(self) -> None: ...

    async def hear(self, words: Shown) -> None: ...


class TurnFailover:
    """Each provider gets one go, and the quick retry that the failure table allows it."""

    def __init__(
        self,
        target: Target,
        request: ModelRequest,
        request_id: str,
        receiver: Receiver,
        *,
        config: Config,
        registry: Registry,
        wakeups: Wakeups,
        callers: Callers,
        usage: UsageStore,
        hooks: Hooks,
        redactor: Redactor,
        clock: Clock,
    ) -> None:
        self._target = target
        self._request = request
        self._id = request_id
        self._receiver = receiver
        self._config = config
        self._registry = registry
        self._wakeups = wakeups
        self._callers = callers
        self._usage = usage
        self._hooks = hooks
        self._redactor = redactor
        self._clock = clock
        self._ticket = wakeups.new_ticket()
        self._state = FailoverState()
        self._failures: dict[str, Failure] = {}

    async def run(self) -> Reply:
        """Raises the `RequestError` that the caller is to be told."""
        last = None
        while True:
            name = await self._next_provider()
            async with self._registry.lease(name, self._ticket) as lease:
                if lease is None:
                    continue
                if last and last != name:
                    await self._announce_handoff(last, name)
                self._state, last = self._state.arriving_at(name), name
                outcome = await self._attempt(lease)
                if isinstance(outcome, Reply):
                    self._registry.succeeded(lease)
                    return outcome
                if isinstance(outcome, Failure):  # a cap is no fault of the provider's
                    self._registry.failed(lease, outcome)
            if isinstance(outcome, OverBudget):
                at_cap = replace(outcome.failure, kind=FailureKind.QUOTA)
                await self._fail_over(name, at_cap, outcome.cost)
            else:
                await self._fail_over(name, outcome)

    async def _next_provider(self) -> str:
        patience = anyio.current_time() + self._config.gateway.max_wait
        try:
            while not (routing := self._route_onward()).choice:
                if not _frees_up_soon(routing) or anyio.current_time() >= patience:
                    raise self._nobody_left()
                self._wakeups.queue_for(self._ticket, routing.options)
                with anyio.CancelScope(deadline=patience):
                    await self._wakeups.wait(self._ticket, routing.next_trial_at)
        finally:
            self._wakeups.queue_for(self._ticket, ())
        return routing.choice

    async def _attempt(self, lease: Lease) -> Reply | Failure | OverBudget:
        provider, caller = lease.provider, self._target.caller
        assert isinstance(provider, ModelProvider)
        self._receiver.asking(provider)
        budget = AttemptBudget(
            provider.config,
            accounts=lambda: [
                self._registry.account_of(provider),
                *self._callers.accounts_of(caller),
            ],
            waiting=partial(_waiting_until, anyio.current_time() + self._config.gateway.max_wait),
        )
        try:
            reply = await self._listen(lease, provider.turn(self._request, self._id, budget))
            await self._charge(budget, provider, reply.usage)
        except OverBudget as refusal:
            return refusal
        except ProviderFailed as failed:
            return self._redactor.scrub(failed.failure)
        except Refusal as refusal:
            return failure_for(refusal)
        except Exception as error:  # a bug in one codec is no reason not to ask the next provider
            log.exception("provider crashed", request=self._id, provider=provider.name)
            return Failure(FailureKind.OVERLOADED, f"The provider crashed: {type(error).__name__}")
        finally:
            if debt := budget.take_debt():  # leaving early must not get round a budget
                with anyio.CancelScope(shield=True):
                    await self._charge(budget, provider, debt)
            await budget.release()
        return reply

    async def _charge(self, budget: AttemptBudget, provider: ModelProvider, usage: Usage) -> None:
        usage = await priced(usage, provider.config)
        await budget.charge(usage.cost_usd)
        self._usage.count_soon(self._clock(), provider.name, usage)
        self._receiver.charged(provider.name, usage)
        await self._callers.record(self._target.caller, usage)
        await self._registry.note_quota(provider)

    async def _listen(self, lease: Lease, turn: AsyncGenerator[Heard]) -> Reply:
        receiver = self._receiver
        async with aclosing(turn):
            async for event in turn:
                if isinstance(event, Shown):
                    if self._registry.is_trial(lease):  # others need not wait for all of it
                        self._registry.succeeded(lease)
                    await receiver.hear(event)
                elif isinstance(event, Degraded):
                    receiver.degraded(event.parameter)
                elif isinstance(event, ToolStart):
                    receiver.holding_a_call()
                else:
                    reply = event
        return reply

    async def _fail_over(self, name: str, failure: Failure, turn_cost: float | None = None) -> None:
        log.warning("turn failed", request=self._id, provider=name, why=failure)
        self._failures[name] = failure
        self._receiver.failed(name, failure)
        decided: Failover | GiveUp = GiveUp(f"{name}: {failure} It broke off in mid-answer.")
        if not self._receiver.has_heard:
            settings = self._config.failover
            if failure.kind is FailureKind.BAD_REPLY:  # only the caller may tell the model things
                failure = replace(failure, kind=FailureKind.OVERLOADED)
            decided = failover.decide(self._state, name, failure, settings, turn_cost=turn_cost)
        if isinstance(decided, GiveUp):
            await self._tell("on_fatal_error", name, failure)
            raise errors.ended_by(failure, decided.reason, self._seconds_until_back(name))
        self._state = self._state.after(decided, name)
        routing = self._route_onward()
        goes_on = routing.choice or _frees_up_soon(routing)
        await self._tell("on_retryable_error" if goes_on else "on_fatal_error", name, failure)
        if decided.pause and routing.choice == name:
            await anyio.sleep(decided.pause)

    async def _announce_handoff(self, last: str, successor: str) -> None:
        failure, history = self._failures[last], self._request.history
        task = next((m.text for m in reversed(history) if isinstance(m, UserMessage)), "")
        now = self._clock()
        bundle = HandoffBundle(self._id, last, successor, failure.kind, failure.message, now, task)
        await self._tell("on_handoff", successor, bundle)

    async def _tell(self, hook: str, provider: str, news: object) -> None:
        await self._hooks.tell(hook, Origin(self._id, provider), news)

    def _route_onward(self) -> Routing:
        had_a_go = {name: str(self._failures[name]) for name in self._state.avoid}
        return self._route(had_a_go)

    def _route(self, ruled_out: Mapping[str, str]) -> Routing:
        target, providers = self._target, self._registry.providers
        objections = {n: why for n, p in providers.items() if (why := target.objection_to(p))}
        needs = Needs(
            capabilities=target.alias.capabilities,
            max_cost_tier=target.alias.max_cost_tier,
            budget=self._callers.budget_of(target.caller),
            turn_costs=self._state.turn_costs,
            tools=bool(self._request.tools),
            ruled_out={**objections, **ruled_out},
            stay_with=self._state.stay_with,
            prefer=next(iter(target.order), None),
        )
        routing = self._registry.route(needs, self._ticket)
        able = {placing.name for placing in routing.ranked}
        first = next((name for name in target.order if name in able), needs.prefer)
        if first == needs.prefer:
            return routing
        return self._registry.route(replace(needs, prefer=first), self._ticket)

    def _nobody_left(self) -> RequestError:
        caller, now = self._target.caller, self._clock()
        # Afresh, since those that have had their go may still take the caller's next request.
        routing = self._route(self._state.ruled_out)
        cheapest = min(self._state.turn_costs.values(), default=0)
        if routing.is_hopeless and (cap := self._callers.cap_reached(caller, cheapest)):
            return errors.over_budget(caller.name, cap, now)
        reasons = {out.name: out.reason for out in routing.left_out}
        for name in (placing.name for placing in routing.ranked):
            reasons[name] = str(self._failures.get(name, "is busy"))
        told = "\n".join(
            f"{name}: {reasons[name]}"
            for name in sorted(filter(caller.may_use, reasons), key=self._distance_from_the_cause)
        )
        if not (routing.ranked or failover.is_worth_waiting(self._state, routing)):
            return errors.unservable(list(self._failures.values()), told)
        barred = {out.name for out in routing.left_out if out.bar is Bar.FOR_GOOD}
        soonest = min(
            (name for name in reasons if name not in barred), key=self._seconds_until_back
        )
        return errors.RetryLater(
            f"{told}\nNo provider can answer now.",
            self._seconds_until_back(soonest),
            is_limit=self._is_held_by_a_limit(soonest),
        )

    def _distance_from_the_cause(self, name: str) -> tuple[bool, bool, bool]:
        """Clients show only a message's start, so one that was never in the running comes last."""
        provider = self._registry.providers[name]
        is_bystander = bool(self._target.objection_to(provider)) or not provider.config.enabled
        return is_bystander, name not in self._failures, not self._registry.health(name).outage

    def _seconds_until_back(self, name: str) -> float:
        if until := self._registry.expected_back(name, self._state.turn_costs.get(name, 0)):
            return (until - self._clock()).total_seconds()
        outage = self._registry.health(name).outage
        if outage and outage.trial_at is None:  # only a probe can bring it back
            return self._config.agent.heartbeat_interval
        failure = self._failures.get(name)
        return (failure and failure.retry_after) or 0

    def _is_held_by_a_limit(self, name: str) -> bool:
        """Its quota, its cap on cost or its cap on jobs, and not a fault."""
        outage = self._registry.health(name).outage
        cause = outage.cause if outage else self._failures.get(name)
        return cause is None or cause.is_quota_error


@asynccontextmanager
async def _waiting_until(deadline: float) -> AsyncIterator[None]:
    with anyio.CancelScope(deadline=deadline) as waiting:
        yield
    if waiting.cancelled_caught:
        raise OverBudget("Turns that are under way hold all that a cap on cost has left.")


def _frees_up_soon(routing: Routing) -> bool:
    """Whether a provider is only busy, or is being tried by another request."""
    on_trial = (out.bar is Bar.FOR_NOW and out.until is None for out in routing.left_out)
    return bool(routing.ranked) or any(on_trial)
