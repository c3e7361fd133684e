"""Where a job runs."""

from functools import partial
from typing import Protocol

import anyio
import structlog
from anyio.abc import TaskGroup

from zora_py.core.errors import OutcomeUnknown, StorageUnavailable
from zora_py.core.orders import Order
from zora_py.jobs.factory import RunnerFactory
from zora_py.jobs.runner import Runner
from zora_py.store.inbox import Inbox
from zora_py.store.jobs import JobRecord, JobStore
from zora_py.store.retry import patiently

log = structlog.get_logger(__name__)

# A tool that is cut off has an unknown outcome, so one that is nearly done gets to finish.
SHUTDOWN_GRACE = 3.0


class Dispatcher(Protocol):
    """`start` and `notify` are only news of what is stored, so neither can lose anything."""

    def start(self, record: JobRecord) -> None:
        """The job has been submitted or retried."""

    def notify(self, job_id: str) -> None:
        """The job has an order in its inbox."""

    async def suspend(self) -> None:
        """Stops every job, and leaves it for the next daemon to resume."""


class LocalDispatcher:
    """Runs every unfinished job in this daemon, each on a task of its own."""

    def __init__(
        self, jobs: JobStore, inbox: Inbox, runners: RunnerFactory, tasks: TaskGroup
    ) -> None:
        self._jobs = jobs
        self._inbox = inbox
        self._factory = runners
        self._tasks = tasks
        self._runners: dict[str, Runner] = {}
        self._all_stopped: anyio.Event | None = None

    async def recover(self) -> None:
        """Claims what the last daemon left. On a full disk, that goes on in the background."""
        job_ids = await self._jobs.unfinished_ids()
        try:
            await self._resume(job_ids)
        except (StorageUnavailable, OutcomeUnknown):
            self._tasks.start_soon(patiently, partial(self._resume, job_ids))

    def start(self, record: JobRecord) -> None:
        self._tasks.start_soon(self.run, record, self._factory.new_ticket())

    def notify(self, job_id: str) -> None:
        self._tasks.start_soon(self._deliver_orders, job_id)

    async def suspend(self) -> None:
        self._all_stopped = self._all_stopped or anyio.Event()
        for runner in self._runners.values():
            runner.suspend(SHUTDOWN_GRACE)
        if self._runners:
            await self._all_stopped.wait()

    async def run(self, record: JobRecord, ticket: int) -> bool:
        """A job that has been claimed. False if it is left for the next daemon."""
        job_id = record.job.id
        if self._all_stopped:
            return False
        runner = self._runners[job_id] = self._factory.runner(record, ticket)
        try:
            # Read once it is listed, so that an order is either found here or delivered. A job
            # that was stored this instant has none.
            await runner.run(await self._orders_for(job_id) if record.epoch else {})
        except Exception:  # it stays as it was last recorded, for the next daemon
            log.exception("job abandoned", job=job_id)
            return False
        finally:
            if self._runners.get(job_id) is runner:  # or else it has been retried already
                del self._runners[job_id]
            if self._all_stopped and not self._runners:
                self._all_stopped.set()
        return not self._all_stopped

    def give_up(self, job_id: str) -> None:
        """Another node has claimed it."""
        if runner := self._runners.get(job_id):
            runner.suspend(grace=0)

    async def _resume(self, job_ids: list[str]) -> None:
        records = [await self._jobs.load(job_id) for job_id in job_ids]
        for record in await self._jobs.claim(records):
            self.start(record)

    async def _deliver_orders(self, job_id: str) -> None:
        if runner := self._runners.get(job_id):
            await runner.obey(await self._orders_for(job_id))

    async def _orders_for(self, job_id: str) -> dict[str, Order]:
        return await patiently(partial(self._inbox.orders, job_id))
