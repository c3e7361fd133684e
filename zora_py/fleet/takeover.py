"""Acting for a node that is away: moving its jobs on, and obeying their orders."""

import time

import structlog

from zora_py.core.errors import Superseded
from zora_py.core.nodes import Node
from zora_py.fleet.membership import Membership
from zora_py.fleet.news import carrying_on
from zora_py.fleet.offers import is_at_work_unseen
from zora_py.fleet.workflows import Workflows
from zora_py.jobs import recovery
from zora_py.jobs.dispatcher import LocalDispatcher
from zora_py.jobs.factory import RunnerFactory
from zora_py.store.inbox import Inbox
from zora_py.store.jobs import JobRecord
from zora_py.store.postgres.nodes import only_while_away
from zora_py.store.postgres.placements import PlacementStore, enqueue, only_while_on

log = structlog.get_logger(__name__)


class Takeover:
    """Every node does this. Of several that try for one job, the newest claim wins."""

    def __init__(
        self,
        *,
        local: LocalDispatcher,
        runners: RunnerFactory,
        inbox: Inbox,
        placements: PlacementStore,
        workflows: Workflows,
        members: Membership,
    ) -> None:
        self._local = local
        self._runners = runners
        self._inbox = inbox
        self._placements = placements
        self._workflows = workflows
        self._members = members
        self._recovered_at: dict[str, float] = {}

    async def move_jobs_off_dead_nodes(self) -> None:
        members = self._members
        for node in members.others:
            if node.has_lease or not members.is_away(node.name):
                self._recovered_at.pop(node.name, None)
                continue
            served = list(filter(members.up_with, node.profile.shared_dirs))
            for job_id in await self._placements.movable_on(node.name, served):
                with carrying_on(f"job {job_id}"):
                    await self._move(job_id, node)
            if time.time() - self._recovered_at.get(node.name, 0) > members.lease:
                await self._workflows.recover(node.name)
                self._recovered_at[node.name] = time.time()

    async def deliver_orders(self) -> None:
        for job_id, node in (await self._placements.with_orders()).items():
            if node == self._members.name:
                self._local.notify(job_id)
            elif node is None or self._members.is_away(node):
                with carrying_on(f"job {job_id}"):
                    await self._obey_for(job_id, node)

    async def _move(self, job_id: str, node: Node) -> None:
        record = await self._runners.store.load(job_id)
        if is_at_work_unseen(record.job, node.profile.offers):
            return
        journal = self._runners.journal(await self._claim(record, node.name))
        recovery.close_the_cut_attempt(journal)
        what_happened = "was stopped" if node.has_stopped else "stopped answering"
        recovery.leave_the_node(journal, None, f"{node.name} {what_happened}")
        journal.also_store([*enqueue(job_id, None, record.job.shared_dir)])
        await journal.commit()
        log.warning("job moved off a dead node", job=job_id, node=node.name)

    async def _obey_for(self, job_id: str, node: str | None) -> None:
        record = await self._claim(await self._runners.store.load(job_id), node)
        runner = self._runners.runner(record, self._runners.new_ticket())
        await runner.obey_without_running(await self._inbox.orders(job_id))

    async def _claim(self, record: JobRecord, node: str | None) -> JobRecord:
        if record.job.status.has_ended:
            raise Superseded(f"Job {record.job.id} has ended.")
        away = [only_while_away(node)] if node else []
        [record] = await self._runners.store.claim(
            [record], only_while_on(record.job.id, node), *away
        )
        return record
