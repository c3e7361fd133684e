"""Judging a request by this machine's directories, providers and policy."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from zora_py.config.settings import AgentSettings
from zora_py.core.errors import InvalidRequest, NoProvider, no_such
from zora_py.core.job import Job, JobRequest
from zora_py.core.timing import Clock
from zora_py.jobs.intake import checked_directory, new_job
from zora_py.jobs.journal.state import JobState
from zora_py.jobs.needs import JobNeeds, target_of_move
from zora_py.jobs.opening import earlier_conversation
from zora_py.jobs.placement import Placement, Referral
from zora_py.jobs.queries import JobQueries
from zora_py.routing.registry import Registry
from zora_py.routing.router import Bar, Needs, Routing
from zora_py.store.jobs import JobStore
from zora_py.tools.builtin.shell import Shell
from zora_py.workspace.access import Refused
from zora_py.workspace.machine import Machine
from zora_py.workspace.repository import find_repository
from zora_py.workspace.workspace import Workspace


class Admission(Protocol):
    async def admit(self, request: JobRequest) -> Job:
        """The job that it would be. Nothing is stored."""

    async def consider(self, request: JobRequest) -> tuple[Job, Routing]:
        """The same, with how this node's providers rank for it, even if none would do."""

    async def target_of_move(self, job: Job, provider: str | None) -> str:
        """`provider` if it can take the job, or with None the best that the job is not on."""


class LocalAdmission:
    def __init__(
        self,
        *,
        store: JobStore,
        queries: JobQueries,
        registry: Registry,
        placement: Placement,
        settings: Callable[[], AgentSettings],
        machine: Machine,
        clock: Clock,
    ) -> None:
        self._store = store
        self._queries = queries
        self._registry = registry
        self._placement = placement
        self._settings = settings
        self._machine = machine
        self._clock = clock

    @property
    def workspace(self) -> Path:
        return self._settings().workspace or self._machine.home.workspace

    async def admit(self, request: JobRequest) -> Job:
        job, needs, here = await self._consider(request)
        routing = self._placement.look_further(job, JobState(), needs, here)
        if not isinstance(routing, Referral) and routing.is_hopeless:
            raise NoProvider(f"No provider could ever take this task.\n{routing.reasons}")
        await self._refuse_forbidden_commands(job)
        return job

    async def consider(self, request: JobRequest) -> tuple[Job, Routing]:
        job, _, routing = await self._consider(request)
        return job, routing

    async def target_of_move(self, job: Job, provider: str | None) -> str:
        self._check_provider(job, provider)
        if provider and provider not in self._registry.providers:
            return provider  # it is another node's, and the job goes there
        state = JobState.of(await self._store.entries(job.id))
        return target_of_move(job, await self._needs(job, state), provider, self._registry.route)

    async def parent_of(self, request: JobRequest) -> Job | None:
        follows = request.options.continue_from
        return await self._named(follows, request) if follows else None

    async def draft(self, request: JobRequest, directory: Callable[[str | None], Path]) -> Job:
        """`directory` gives where it works, from the `cwd` that it names or inherits."""
        parent = await self.parent_of(request)
        if request.options.after:
            after = (await self._named(request.options.after, request)).id
            request = replace(request, options=replace(request.options, after=after))
        cwd = directory(request.cwd or (parent.cwd if parent else None))
        return new_job(request, parent, str(cwd), self._clock())

    async def _consider(self, request: JobRequest) -> tuple[Job, Needs, Routing]:
        job = await self.draft(request, lambda cwd: checked_directory(cwd, self.workspace))
        if job.options.worktree and not find_repository(Path(job.cwd).resolve(), request.env or {}):
            raise InvalidRequest(
                f"worktree: {job.cwd} is not in a git repository. Leave that option out."
            )
        job = self._placement.place(job)
        self._check_provider(job, job.options.provider)
        needs = await self._needs(job, JobState())
        routing = self._registry.route(needs)
        if job.options.model and not job.options.provider:
            job = replace(job, options=replace(job.options, provider=self._top_ranked(routing)))
        return job, needs, routing

    async def _named(self, reference: str, request: JobRequest) -> Job:
        person = request.options.submitted_by
        return await self._queries.get(await self._queries.as_meant_by(person, reference))

    def _top_ranked(self, routing: Routing) -> str | None:
        """Even if it is out just now: that is whose model the user has named."""
        unfit = {out.name for out in routing.left_out if out.bar is Bar.FOR_GOOD}
        able = (each for each in self._registry.providers.values() if each.name not in unfit)
        return next((each.name for each in sorted(able, key=lambda each: each.rank)), None)

    async def _needs(self, job: Job, state: JobState) -> Needs:
        needs = JobNeeds(job, await earlier_conversation(job, self._store))
        return needs.at(state, self._settings().max_cost_per_job)

    async def _refuse_forbidden_commands(self, job: Job) -> None:
        """Now, and not after a night's work."""
        for name, command in (("setup", job.options.setup), ("check", job.options.check)):
            try:
                if command:
                    Shell(command=command).check(
                        await Workspace(job.id, Path(job.cwd), self._machine).access()
                    )
            except Refused as refusal:
                raise InvalidRequest(f"{name}: {refusal}") from None

    def _check_provider(self, job: Job, name: str | None) -> None:
        check_provider(name, [*self._registry.providers, *self._placement.providers_elsewhere(job)])


def check_provider(name: str | None, known: Collection[str]) -> None:
    """A 400 and not a 404, since the name is in the request's body and not in its path."""
    if name and name not in known:
        raise InvalidRequest(f"provider: {no_such('provider', name, dict.fromkeys(known))}")
