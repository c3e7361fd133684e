"""Where in a fleet a job may run."""

import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from zora_py.core.job import Job
from zora_py.core.nodes import Node
from zora_py.core.timing import MINUTE, Clock, after
from zora_py.fleet import offers
from zora_py.fleet.membership import Membership
from zora_py.jobs.journal.state import JobState
from zora_py.jobs.placement import Referral
from zora_py.routing.router import Needs, Routing
from zora_py.store.database import Statement
from zora_py.store.postgres.placements import enqueue, only_run_of_its_routine

_WARNED_FOR = 10 * MINUTE


class FleetPlacement:
    def __init__(self, members: Membership, shared_dirs: Sequence[Path], clock: Clock) -> None:
        self._members = members
        self._shared_dirs = shared_dirs
        self._clock = clock
        self._missing: dict[str, tuple[str, datetime]] = {}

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
        if not Path(job.cwd).is_dir():  # as when the shared directory is not mounted here
            untried = [node for node in nodes if node.is_up and node.name not in state.nodes_left]
            if untried:
                self._missing[job.shared_dir or ""] = (job.cwd, self._clock())
                return Referral(untried[0].name, f"{self._members.name} has not got {job.cwd}")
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
        members = self._members
        goes_to_any = job.node and not members.is_up(job.node) and members.up_with(job.shared_dir)
        statements = [*enqueue(job.id, None if goes_to_any else job.node, job.shared_dir)]
        is_a_new_run = job.options.routine and job.updated_at == job.created_at
        return [*statements, *only_run_of_its_routine(job)] if is_a_new_run else statements

    def problems(self) -> Iterator[str]:
        for shared_dir, (cwd, at) in self._missing.items():
            if self._clock() < after(at, _WARNED_FOR):
                yield f"A job was passed on, as {cwd} is not here. Is {shared_dir} mounted?"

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
