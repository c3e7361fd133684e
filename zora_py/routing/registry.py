"""The providers in rank order, with their cached health and the jobs that they hold."""

from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import count

import anyio
import structlog

from zora_py.adapters.base import BaseProvider, Setup
from zora_py.config.settings import RoutingSettings
from zora_py.core.errors import NotFound, no_such
from zora_py.core.failure import Failure
from zora_py.core.health import Health
from zora_py.core.provider import AuthStatus, QuotaStatus
from zora_py.core.reports import ProviderReport
from zora_py.core.timing import Clock
from zora_py.money.ledger import Account, Ledger
from zora_py.routing import health as rules
from zora_py.routing.health_store import HealthStore, Rule
from zora_py.routing.leases import Lease, Leases
from zora_py.routing.ramp import Ramp
from zora_py.routing.router import (
    Candidate,
    Needs,
    Routing,
    absence_of,
    cheaper_than,
    route,
    why_unusable,
)
from zora_py.routing.wakeups import Wakeups

log = structlog.get_logger(__name__)


class Registry:
    def __init__(
        self, health: HealthStore, leases: Leases, ledger: Ledger, wakeups: Wakeups, clock: Clock
    ) -> None:
        self.providers: dict[str, BaseProvider] = {}
        self._health = health
        self._leases = leases
        self._ledger = ledger
        self._wakeups = wakeups
        self._clock = clock
        self._settings = RoutingSettings()
        self._ramps: dict[str, Ramp | None] = {}
        self._last_started: dict[str, int] = {}
        self._starts = count(1)
        self._users = Counter[BaseProvider]()

    def configure(self, providers: Sequence[BaseProvider], settings: RoutingSettings) -> None:
        """An attempt that is under way keeps the provider that it has."""
        self.providers = {provider.name: provider for provider in providers}
        self._settings = settings
        self.notice_new_setups()
        self._wakeups.wake_all()

    def route(self, needs: Needs, ticket: int | None = None) -> Routing:
        """With a `ticket`, a place that an earlier one is queued for is not free."""
        return route(needs, self._candidates(needs, ticket), self._settings, self._clock())

    def cheaper_than(self, name: str, needs: Needs, ticket: int) -> list[str]:
        if name not in self.providers:
            return []
        candidates = self._candidates(needs, ticket)
        return cheaper_than(name, needs, candidates, self._settings, self._clock())

    def health(self, name: str) -> Health:
        return self._health.get(name)

    def expected_back(self, name: str, next_turn: float = 0) -> datetime | None:
        if name not in self.providers:
            return None
        absence = absence_of(self._candidate(name, next_turn), self._clock())
        return absence.until if absence else None

    def require(self, name: str) -> BaseProvider:
        if name not in self.providers:
            raise NotFound(no_such("provider", name, self.providers))
        return self.providers[name]

    @asynccontextmanager
    async def lease(self, name: str, ticket: int) -> AsyncIterator[Lease | None]:
        """Gives None if someone else has taken the place since it was routed to."""
        provider, health = self.providers[name], self.health(name)
        lease, limit = Lease(provider, health.fingerprint), provider.config.max_concurrent_jobs
        if not await self._leases.acquire(lease, limit=limit, is_trial=health.outage is not None):
            yield None
            return
        self._wakeups.queue_for(ticket, ())
        self._last_started[name] = next(self._starts)
        self._users[provider] += 1
        try:
            yield lease
        finally:
            was_trial = self.is_trial(lease)
            self._users -= Counter([provider])
            with anyio.CancelScope(shield=True):
                await self._leases.release(lease)
            if was_trial or not (self.providers.get(name) is provider or self.is_in_use(provider)):
                self._wakeups.wake_all()
            else:
                self._wakeups.wake_first(name)

    def is_trial(self, lease: Lease) -> bool:
        return self._leases.is_trial(lease)

    def is_in_use(self, provider: BaseProvider) -> bool:
        return provider in self._users

    def succeeded(self, lease: Lease) -> None:
        """The provider finished a turn."""
        name, is_trial = lease.provider.name, self.is_trial(lease)
        if is_trial:
            self._ramps[name] = Ramp()
        elif ramp := self._ramps.get(name):
            self._ramps[name] = ramp.after_success()
            self._wakeups.wake_first(name)
        self._settle(lease, partial(rules.after_success, is_trial=is_trial))

    def failed(self, lease: Lease, failure: Failure) -> None:
        # First, so that a login which the agent renewed while failing is not taken for a cure.
        self.notice_new_setups()
        now, is_trial = self._clock(), self.is_trial(lease)
        self._settle(
            lease, partial(rules.after_failure, failure=failure, now=now, is_trial=is_trial)
        )

    def probed(self, name: str, auth: AuthStatus) -> None:
        self._update(name, partial(rules.after_probe, auth=auth, now=self._clock()))

    def account_of(self, provider: BaseProvider) -> Account:
        """Under the caps of its newest entry, so that lowering one stops a job that is running."""
        return Account(self._ledger, self.providers.get(provider.name, provider).config)

    async def note_quota(self, provider: BaseProvider) -> None:
        """Steps aside if it reports nothing left. A refusal scores 0, and is for `failed`."""
        quota, name = await _quota_of(provider), provider.name
        is_spent = quota.is_exhausted and quota.health_score > 0
        if is_spent and quota.cooldown_until and self.providers.get(name) is provider:
            until, now, why = quota.cooldown_until, self._clock(), quota.detail
            self._update(name, partial(rules.after_allowance_spent, until=until, now=now, why=why))

    def note_limit(self, name: str, failure: Failure) -> None:
        """It met a limit outside Zora."""
        now = self._clock()
        self._update(name, partial(rules.after_failure, failure=failure, now=now, is_trial=False))

    def notice_new_setups(self) -> None:
        """What was true of one key, model or endpoint is not held against the next."""
        for name, provider in self.providers.items():
            setup, health = provider.setup(), self.health(name)
            if setup.fingerprint != health.fingerprint:
                self._health.begin(provider, _fresh(setup))
                self._tell_of_a_change(name, health)
            elif setup.login != health.login and not setup.problem:
                login, now = setup.login, self._clock()
                self._update(name, partial(rules.after_new_login, login=login, now=now))

    async def reset(self, name: str) -> None:
        self.require(name).forget_quota()
        self.notice_new_setups()
        fresh = _fresh(self.require(name).setup())
        self._update(name, lambda _: fresh)
        await self._health.flush()

    async def report(self, name: str) -> ProviderReport:
        provider, now = self.require(name), self._clock()
        candidate, config, health = self._candidate(name), provider.config, self.health(name)
        absence = absence_of(candidate, now)
        reason = why_unusable(config) or (absence.reason if absence else None)
        out_of_quota = candidate.cap or (health.outage and health.outage.cause.is_quota_error)
        quota = replace(
            await _quota_of(provider),
            is_exhausted=bool(absence and out_of_quota),
            cooldown_until=absence.until if absence else None,
            health_score=rules.score(health, now),
        )
        spending = self._ledger.spending(name)
        return ProviderReport(
            name=name,
            type=config.type,
            model=config.model,
            rank=config.rank,
            cost_tier=config.cost_tier,
            capabilities=tuple(sorted(config.capabilities)),
            enabled=config.enabled,
            available=reason is None,
            reason=reason,
            running_jobs=candidate.running_jobs,
            auth=health.auth,
            quota=quota,
            last_error=health.last_error,
            cost_today_usd=spending.today.total,
            cost_this_month_usd=spending.this_month.total,
            is_at_cap=candidate.cap is not None,
        )

    def _candidates(self, needs: Needs, ticket: int | None) -> list[Candidate]:
        costs = needs.turn_costs
        return [self._candidate(name, costs.get(name, 0), ticket) for name in self.providers]

    def _candidate(self, name: str, next_turn: float = 0, ticket: int | None = None) -> Candidate:
        provider, health, ramp = self.providers[name], self.health(name), self._ramps.get(name)
        return Candidate(
            provider.config,
            health,
            provider.supports_tools,
            running_jobs=self._leases.count(name),
            is_spoken_for=ticket is not None and self._wakeups.is_behind(ticket, name),
            on_trial=bool(health.outage and self._leases.has_trial(name)),
            last_started=self._last_started.get(name, 0),
            ramp_limit=ramp.limit if ramp else None,
            cap=self.account_of(provider).cap_reached(next_turn),
            overage_until=provider.overage_until,
        )

    def _settle(self, lease: Lease, rule: Rule) -> None:
        def if_the_setup_is_the_same(health: Health) -> Health:
            return rule(health) if health.fingerprint == lease.fingerprint else health

        self._update(lease.provider.name, if_the_setup_is_the_same)
        if self.is_trial(lease):
            self._leases.end_trial(lease)
            self._wakeups.wake_all()

    def _update(self, name: str, rule: Rule) -> None:
        before = self.health(name)
        self._health.update(name, rule)
        self._tell_of_a_change(name, before)

    def _tell_of_a_change(self, name: str, before: Health) -> None:
        outage = self.health(name).outage
        if outage == before.outage:
            return
        if outage:
            log.warning("provider out", provider=name, why=outage.cause, until=outage.until)
        else:
            log.info("provider back", provider=name)
        self._wakeups.wake_all()


def _fresh(setup: Setup) -> Health:
    return rules.fresh(setup.fingerprint, setup.login, setup.problem)


async def _quota_of(provider: BaseProvider) -> QuotaStatus:
    try:
        return await provider.get_quota_status()
    except Exception:  # it may be a plugin's
        log.exception("quota unknown", provider=provider.name)
        return QuotaStatus()
