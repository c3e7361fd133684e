"""Putting a runner together from the daemon's parts, so that each gets only what it uses."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from zora_py.config.settings import Config
from zora_py.core.plugin import Origin
from zora_py.core.redaction import Redactor
from zora_py.core.timing import Clock
from zora_py.jobs.approvals import Approvals
from zora_py.jobs.context import JobContext
from zora_py.jobs.journal.feed import Feed
from zora_py.jobs.journal.journal import Journal
from zora_py.jobs.opening import opening_of
from zora_py.jobs.oversight import JobOverseer
from zora_py.jobs.placement import Placement
from zora_py.jobs.preparation import Preparation
from zora_py.jobs.queries import JobQueries
from zora_py.jobs.runner import Runner
from zora_py.jobs.slots import Slot, Slots
from zora_py.jobs.system_prompt import SystemPrompt
from zora_py.plugins import Hooks
from zora_py.routing.registry import Registry
from zora_py.routing.wakeups import Wakeups
from zora_py.store.jobs import JobRecord, JobStore
from zora_py.store.retry import patiently
from zora_py.system.awake import Awake
from zora_py.tools.toolbox import Overseer, Toolbox
from zora_py.workspace.machine import Machine
from zora_py.workspace.workspace import Workspace


@dataclass(frozen=True, slots=True, kw_only=True)
class RunnerFactory:
    store: JobStore
    queries: JobQueries
    awake: Awake
    feed: Feed
    registry: Registry
    placement: Placement
    wakeups: Wakeups
    slots: Slots
    machine: Machine
    toolbox: Callable[[Workspace, Origin, Overseer], Toolbox]
    prompt: SystemPrompt
    hooks: Hooks
    redactor: Redactor
    config: Callable[[], Config]
    clock: Clock

    def new_ticket(self) -> int:
        return self.wakeups.new_ticket()

    def journal(self, record: JobRecord) -> Journal:
        return Journal(record, self.store, self.feed, self.redactor, self.clock)

    async def keep_its_work(self, record: JobRecord) -> None:
        """For a job that another node has ended."""
        workspace, worktrees = Workspace.of(record.job, self.machine), self.machine.worktrees
        preparation = Preparation(self.journal(record), workspace, worktrees, self.queries)
        await preparation.keep_its_work(record.job.status)

    def runner(self, record: JobRecord, ticket: int) -> Runner:
        job, config = record.job, self.config
        journal = self.journal(record)
        slot = Slot(self.slots, ticket, journal.state.spent.running_seconds)
        workspace = Workspace.of(job, self.machine)
        approvals = Approvals(
            journal, slot, self.wakeups, ticket, lambda: config().steering.flag_timeout, self.clock
        )

        async def open_context() -> JobContext:
            opening = await patiently(partial(opening_of, job, self.store))
            overseer = JobOverseer(journal, approvals, opening)

            def toolbox(provider: str) -> Toolbox:
                return self.toolbox(workspace, Origin(job.id, provider), overseer)

            return JobContext(journal, opening, self.prompt, toolbox, config)

        return Runner(
            journal=journal,
            open_context=open_context,
            preparation=Preparation(journal, workspace, self.machine.worktrees, self.queries),
            awake=self.awake,
            workspace=workspace,
            approvals=approvals,
            slot=slot,
            ticket=ticket,
            wakeups=self.wakeups,
            registry=self.registry,
            placement=self.placement,
            hooks=self.hooks,
            settings=lambda: config().failover,
            clock=self.clock,
        )
