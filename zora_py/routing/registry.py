"""The providers in rank order, with their cached health and the jobs that they hold."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count

import structlog

from zora_py.adapters.base import BaseProvider
from zora_py.config.settings import RoutingSettings
from zora_py.core.errors import NotFound, StorageFailed, suggest
from zora_py.core.failure import Failure
from zora_py.core.health import Health
from zora_py.core.provider import AuthStatus, QuotaStatus
from zora_py.core.reports import ProviderReport
from zora_py.core.timing import Clock
from zora_py.routing import health as rules
from zora_py.routing.router import Candidate, Needs, Routing, absence_of, route, why_disabled
from zora_py.routing.wakeups import Wakeups
from zora_py.store.store import Store

log = structlog.get_logger(__name__)


@dataclass(eq=False)
class Lease:
    """One job's hold on a provider. `fingerprint` is that of the setup it began under."""

    provider: BaseProvider
    fingerprint: str
    is_trial: bool


class Registry:
    """Health changes at once, in memory. `save` then puts it on disk."""

    def __init__(
        self,
        providers: Sequence[BaseProvider],
        saved: Mapping[str, Health],
        settings: RoutingSettings,
        store: Store,
        clock: Clock,
    ) -> None:
        self.providers = {provider.name: provider for provider in providers}
        self.wakeups = Wakeups(clock)
        self._settings = settings
        self._store = store
        self._clock = clock
        self._health = {name: saved.get(name, Health()) for name in self.providers}
        self._unsaved: set[str] = set()
        self._leases: dict[str, set[Lease]] = {name: set() for name in self.providers}
        self._last_started = dict.fromkeys(self.providers, 0)
        self._starts = count(1)
        self.notice_new_setups()

    def route(self, needs: Needs) -> Routing:
        candidates = [self._candidate(name) for name in self.providers]
        return route(needs, candidates, self._settings, self._clock())

    def health(self, name: str) -> Health:
        return self._health[name]

    def expected_back(self, name: str) -> datetime | None:
        outage = self._health[name].outage if name in self._health else None
        return outage.until if outage else None

    def require(self, name: str) -> BaseProvider:
        if name not in self.providers:
            raise NotFound(f'There is no provider "{name}". {suggest(name, self.providers)}')
        return self.providers[name]

    @contextmanager
    def lease(self, name: str) -> Iterator[Lease]:
        health = self._health[name]
        lease = Lease(self.providers[name], health.fingerprint, is_trial=health.outage is not None)
        self._leases[name].add(lease)
        self._last_started[name] = next(self._starts)
        try:
            yield lease
        finally:
            self._leases[name].remove(lease)
            if lease.is_trial or lease.provider.config.max_concurrent_jobs:
                self.wakeups.ring()

    def succeeded(self, lease: Lease) -> None:
        """The provider finished a turn."""
        health = self._health[lease.provider.name]
        self._settle(lease, rules.after_success(health, is_trial=lease.is_trial))

    def failed(self, lease: Lease, failure: Failure) -> None:
        # First, so that a login which the agent renewed while failing is not taken for a cure.
        self.notice_new_setups()
        health, now = self._health[lease.provider.name], self._clock()
        self._settle(lease, rules.after_failure(health, failure, now, is_trial=lease.is_trial))

    def probed(self, name: str, auth: AuthStatus) -> None:
        self._update(name, rules.after_probe(self._health[name], auth, self._clock()))

    async def hear_quota(self, name: str) -> None:
        quota = await self._quota(name)
        if quota.is_exhausted and quota.cooldown_until:
            health, now = self._health[name], self._clock()
            self._update(name, rules.after_allowance_spent(health, quota.cooldown_until, now))

    def notice_new_setups(self) -> None:
        """What was true of one key, model or endpoint is not held against the next."""
        for name, provider in self.providers.items():
            setup, health = provider.setup(), self._health[name]
            if setup.fingerprint != health.fingerprint:
                self._update(name, rules.fresh(setup.fingerprint, setup.login, setup.problem))
            elif setup.login != health.login and not setup.problem:
                self._update(name, rules.after_new_login(health, setup.login, self._clock()))

    async def reset(self, name: str) -> None:
        setup = self.require(name).setup()
        self._update(name, rules.fresh(setup.fingerprint, setup.login, setup.problem))
        await self.save()

    async def save(self) -> None:
        while self._unsaved:
            name = self._unsaved.pop()
            try:
                await self._store.save_health(name, self._health[name])
            except StorageFailed as error:  # the worst outcome is one needless request
                log.warning("health not saved", provider=name, error=error)

    async def report(self, name: str) -> ProviderReport:
        provider, candidate, now = self.require(name), self._candidate(name), self._clock()
        config, health = provider.config, candidate.health
        absence = absence_of(candidate, now)
        out_of_quota = health.outage is not None and health.outage.cause.is_quota_error
        quota = replace(
            await self._quota(name),
            is_exhausted=bool(absence) and out_of_quota,
            cooldown_until=absence.until if absence else None,
            health_score=rules.score(health, now),
        )
        reason = absence.reason if absence else None
        return ProviderReport(
            name=name,
            type=config.type,
            model=config.model,
            rank=config.rank,
            cost_tier=config.cost_tier,
            capabilities=tuple(sorted(config.capabilities)),
            enabled=config.enabled,
            available=config.enabled and absence is None,
            reason=reason if config.enabled else why_disabled(config),
            running_jobs=candidate.running_jobs,
            auth=health.auth,
            quota=quota,
            last_error=health.last_error,
        )

    async def _quota(self, name: str) -> QuotaStatus:
        try:
            return await self.providers[name].get_quota_status()
        except Exception:  # it may be a plugin's
            log.exception("quota unknown", provider=name)
            return QuotaStatus()

    def _candidate(self, name: str) -> Candidate:
        provider, health, leases = self.providers[name], self._health[name], self._leases[name]
        return Candidate(
            provider.config,
            health,
            provider.supports_tools,
            running_jobs=len(leases),
            on_trial=health.outage is not None and any(lease.is_trial for lease in leases),
            last_started=self._last_started[name],
        )

    def _settle(self, lease: Lease, health: Health) -> None:
        if lease.fingerprint == health.fingerprint:
            self._update(lease.provider.name, health)
        if lease.is_trial:
            lease.is_trial = False
            self.wakeups.ring()

    def _update(self, name: str, health: Health) -> None:
        before = self._health[name]
        if health == before:
            return
        self._health[name] = health
        self._unsaved.add(name)
        if health.outage == before.outage:
            return
        if health.outage:
            log.warning(
                "provider out", provider=name, why=health.outage.cause, until=health.outage.until
            )
        else:
            log.info("provider back", provider=name)
        self.wakeups.ring()
