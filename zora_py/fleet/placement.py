"""Where in a fleet a job may run."""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from zora_py.core.job import Job
from zora_py.core.nodes import Node
from zora_py.core.timing import Clock
from zora_py.fleet import offers
from zora_py.fleet.membership import Membership
from zora_py.jobs.journal.state import JobState
from zora_py.jobs.placement import Referral
from zora_py.routing.router import Needs, Routing
from zora_py.store.database import Statement
from zora_py.store.postgres.placements import enqueue, only_run_of_its_routine


class FleetPlacement:
    def __init__(self, members: Membership, shared_dirs: Sequence[Path], clock: Clock) -> None:
        self._members = members
        self._shared_dirs = shared_dirs
        self._clock = clock

    def place(self, job: Job) -> Job:
        """A worktree keeps it here. An environment or a session has it begin here."""
        options = job.options
        shared_dir = None if options.on or options.worktree else self._shared_dir_of(job.cwd)
        begins_here = not shared_dir or options.has_env or options.session
        return replace(job, node=self._members.name if begins_here else None, shared_dir=shared_dir)

    def is_here(self, job: Job) -> bool:
        return job.node == self._members.name

    def as_it_stands(self, job: Job) -> Job:
        node = self._members.nodes.get(job.node or "")
        if job.status.has_ended or node is None or self._members.is_up(node.name):
            return job
        return replace(job, reason=f"It stands still: its node, {node.name}, is {node.status}.")

    def providers_elsewhere(self, job: Job) -> Collection[str]:
        return [offer.name for node in self._sharing(job) for offer in node.profile.offers]

    def look_further(
        self, job: Job, state: JobState, needs: Needs, routing: Routing
    ) -> Routing | Referral:
        if not (nodes := self._sharing(job)):
            return routing
        own = self._members.nodes[self._members.name].profile.offers
        return offers.look_further(
            needs,
            routing,
            nodes,
            own_setups={offer.setup for offer in own},
            left_at=state.nodes_left,
            now=self._clock(),
        )

    def queueing(self, job: Job) -> Sequence[Statement]:
        is_stranded = job.shared_dir and job.node and not self._members.is_up(job.node)
        statements = [*enqueue(job.id, None if is_stranded else job.node, job.shared_dir)]
        is_a_new_run = job.options.routine and job.updated_at == job.created_at
        return [*statements, *only_run_of_its_routine(job)] if is_a_new_run else statements

    def _sharing(self, job: Job) -> list[Node]:
        return [node for node in self._members.others if job.shared_dir in node.profile.shared_dirs]

    def _shared_dir_of(self, cwd: str) -> str | None:
        """A link that leads out of the directory leads elsewhere on each machine."""
        named, real = Path(os.path.normpath(cwd)), Path(cwd).resolve()
        holding = [
            str(folder)
            for folder in self._shared_dirs
            if named.is_relative_to(folder) and real.is_relative_to(folder.resolve())
        ]
        return max(holding, key=len, default=None)
