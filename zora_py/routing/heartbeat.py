"""Keeping cached health fresh without spending tokens."""

import math
from collections.abc import Iterator
from datetime import datetime

import anyio

from zora_py.adapters.base import BaseProvider
from zora_py.core.provider import AuthStatus
from zora_py.core.timing import DAY, Clock, format_duration
from zora_py.routing.health import is_out
from zora_py.routing.registry import Registry

WARN_BEFORE_EXPIRY = DAY
_PROBE_TIMEOUT = 30.0


async def beat(registry: Registry, clock: Clock) -> None:
    registry.notice_new_setups()
    async with anyio.create_task_group() as probes:
        for name, provider in registry.providers.items():
            health = registry.health(name)
            # One that is cooling down is left in peace until its trial.
            cooling_down = is_out(health, clock()) and health.outage and health.outage.until
            if provider.config.enabled and not cooling_down:
                probes.start_soon(probe_and_record, provider, registry)


async def probe_and_record(provider: BaseProvider, registry: Registry) -> AuthStatus:
    auth = await probe(provider)
    if registry.providers.get(provider.name) is provider:  # the config may have changed
        registry.probed(provider.name, auth)
    return auth


async def probe(provider: BaseProvider) -> AuthStatus:
    """`check_auth`, made safe from a provider that hangs, raises or echoes its key."""
    try:
        with anyio.fail_after(_PROBE_TIMEOUT):
            auth = await provider.check_auth()
    except Exception as error:
        auth = AuthStatus(reachable=False, detail=f"The check failed: {error!r}")
    return provider.services.credentials.redactor.scrub(auth)


def credential_warnings(registry: Registry, now: datetime) -> Iterator[str]:
    for name, provider in registry.providers.items():
        auth = registry.health(name).auth
        left = (auth.expires_at - now).total_seconds() if auth.expires_at else math.inf
        if not provider.config.enabled:
            continue
        if auth.valid is False:
            yield f'The credential of "{name}" does not work: {auth.detail}'
        elif left < WARN_BEFORE_EXPIRY and not auth.can_auto_refresh:
            when = f"in {format_duration(left)}" if left > 0 else "already"
            yield f'The credential of "{name}" is expiring: {when}. Renew it.'
