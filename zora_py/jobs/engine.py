"""Putting the parts together: everything that runs jobs, without the API in front."""

from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass

import anyio

from zora_py.adapters.base import Services
from zora_py.adapters.factory import open_providers
from zora_py.config.settings import Config
from zora_py.jobs.context import Shared
from zora_py.jobs.queue import JobQueue
from zora_py.routing.heartbeat import keep_beating
from zora_py.routing.registry import Registry
from zora_py.store.store import Store
from zora_py.tools.toolbox import Workshop


@dataclass(frozen=True, slots=True)
class Engine:
    jobs: JobQueue
    registry: Registry
    services: Services


@asynccontextmanager
async def open_engine(config: Config, services: Services) -> AsyncIterator[Engine]:
    """Resumes the unfinished jobs on entry, and leaves them resumable on exit."""
    home, clock = services.home, services.clock
    workshop = Workshop(home, services.policy, services.environment, services.credentials.redactor)
    workshop.policy.current()  # a broken policy is better heard of now than in the night
    async with (
        aclosing(Store(home.database)) as store,
        open_providers(config, services) as providers,
        anyio.create_task_group() as tasks,
    ):
        registry = Registry(providers, await store.provider_health(), config.routing, store, clock)
        slots = anyio.Semaphore(config.agent.max_parallel_jobs, fast_acquire=True)
        jobs = JobQueue(Shared(config, store, registry, workshop, slots, clock), tasks)
        tasks.start_soon(registry.wakeups.keep_time, registry.notice_new_setups)
        tasks.start_soon(keep_beating, registry, config.agent.heartbeat_interval, clock)
        await jobs.recover()
        try:
            yield Engine(jobs, registry, services)
        finally:
            await jobs.suspend()
            await registry.save()
            tasks.cancel_scope.cancel()
