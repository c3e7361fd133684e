"""Keeping cached health fresh without spending tokens."""

from collections.abc import Iterator
from datetime import datetime

import anyio
import structlog

from zora_py.adapters.base import BaseProvider
from zora_py.core.provider import AuthStatus
from zora_py.core.timing import DAY, Clock, format_duration
from zora_py.routing.health import is_out
from zora_py.routing.registry import Registry

log = structlog.get_logger(__name__)

WARN_BEFORE_EXPIRY = DAY
_PROBE_TIMEOUT = 30.0


async def keep_beating(registry: Registry, interval: float, clock: Clock) -> None:
    while True:
        await anyio.sleep(interval)
        await beat(registry, clock)


async def beat(registry: Registry, clock: Clock) -> None:
    async def refresh(provider: BaseProvider) -> None:
        auth = await probe(provider)
        registry.probed(provider.name, auth)

    registry.notice_new_setups()
    async with anyio.create_task_group() as probes:
        for name, provider in registry.providers.items():
            health = registry.health(name)
            # One that is cooling down is left in peace until its trial.
            cooling_down = is_out(health, clock()) and health.outage and health.outage.until
            if provider.config.enabled and not cooling_down:
                probes.start_soon(refresh, provider)
    await registry.save()
    for warning in expiry_warnings(registry, clock()):
        log.warning("credential expiring", detail=warning)


async def probe(provider: BaseProvider) -> AuthStatus:
    """`check_auth`, made safe from a provider that hangs, raises or echoes its key."""
    try:
        with anyio.fail_after(_PROBE_TIMEOUT):
            auth = await provider.check_auth()
    except Exception as error:
        auth = AuthStatus(reachable=False, detail=f"The check failed: {error!r}")
    return provider.services.credentials.redactor.scrub(auth)


def expiry_warnings(registry: Registry, now: datetime) -> Iterator[str]:
    for name in registry.providers:
        auth = registry.health(name).auth
        if auth.expires_at and not auth.can_auto_refresh:
            left = (auth.expires_at - now).total_seconds()
            if left < WARN_BEFORE_EXPIRY:
                when = f"expires in {format_duration(left)}" if left > 0 else "has expired"
                yield f'The credential of "{name}" {when}. Renew it.'
