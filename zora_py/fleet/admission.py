"""Having a request judged by the node that is to run it."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from zora_py.core.errors import InvalidRequest, suggest
from zora_py.core.job import Job, JobRequest
from zora_py.core.nodes import Node
from zora_py.core.redaction import Redactor
from zora_py.fleet.membership import Membership
from zora_py.fleet.questions import Operation, Questions
from zora_py.jobs.admission import LocalAdmission, check_provider
from zora_py.jobs.queries import JobQueries
from zora_py.routing.router import Routing


@dataclass(frozen=True, slots=True)
class _MoveRequest:
    job_id: str
    provider: str | None


_ADMIT = Operation("admit", JobRequest, Job)
_TARGET_OF_MOVE = Operation("target_of_move", _MoveRequest, str)


class FleetAdmission:
    def __init__(
        self,
        local: LocalAdmission,
        queries: JobQueries,
        members: Membership,
        questions: Questions,
        redactor: Redactor,
    ) -> None:
        self._local = local
        self._queries = queries
        self._members = members
        self._questions = questions
        self._redactor = redactor
        questions.serve(_ADMIT, self._admit_here)
        questions.serve(_TARGET_OF_MOVE, self._target_here)

    async def admit(self, request: JobRequest) -> Job:
        if (node := await self._other_node_for(request)) is None:
            return await self._local.admit(request)
        # Its environment is of this machine, and may hold secrets. Only attachments' names count.
        names = tuple(replace(each, data=b"") for each in request.attachments)
        bare = replace(request, env=None, attachments=names)
        if node.is_up:
            job = await self._questions.ask(node.name, _ADMIT, bare)
        else:
            job = await self._admit_unseen(bare, node)
        if request.env is None:
            return job
        warning = f"It gets the environment of the daemon on node {node.name}, and not yours."
        return replace(job, warnings=(*job.warnings, warning))

    async def consider(self, request: JobRequest) -> tuple[Job, Routing]:
        if request.options.on not in (None, self._members.name):
            raise InvalidRequest("on: a node ranks only its own providers. Ask that one.")
        return await self._local.consider(request)

    async def target_of_move(self, job: Job, provider: str | None) -> str:
        await self._members.refresh()
        if job.node in (None, self._members.name) or not self._members.is_up(job.node):
            return await self._local.target_of_move(job, provider)
        return await self._questions.ask(job.node, _TARGET_OF_MOVE, _MoveRequest(job.id, provider))

    async def _admit_here(self, request: JobRequest) -> Job:
        """This node knows secrets that the one which was asked does not."""
        return await self._local.admit(self._redactor.scrub(request))

    async def _target_here(self, request: _MoveRequest) -> str:
        job = await self._queries.get(request.job_id)
        return await self._local.target_of_move(job, request.provider)

    async def _other_node_for(self, request: JobRequest) -> Node | None:
        """A follow-up that stays in its job's directory goes to the node that has that."""
        members, name = self._members, request.options.on
        await members.refresh()
        if name and name not in members.nodes:
            raise InvalidRequest(f'on: there is no node "{name}". {suggest(name, members.nodes)}')
        parent = None if name else await self._local.parent_of(request)
        if parent and request.cwd in (None, parent.cwd):
            able = members.up_with(parent.shared_dir)
            preferred = (each for each in (parent.node, members.name, *able) if each in able)
            name = next(preferred, parent.node)
        return members.nodes.get(name) if name and name != members.name else None

    async def _admit_unseen(self, request: JobRequest, node: Node) -> Job:
        """Its directory is looked for only when the node is back."""
        job = await self._local.draft(request, partial(_directory_on, node))
        check_provider(job.options.provider, [offer.name for offer in node.profile.offers])
        warning = f"Node {node.name} was {node.status} when this was submitted. It waits for it."
        return replace(job, node=node.name, warnings=(warning,))


def _directory_on(node: Node, cwd: str | None) -> Path:
    if cwd and not cwd.startswith("/"):
        raise InvalidRequest(f'cwd: "{cwd}" is not absolute, and node {node.name} is away.')
    return Path(cwd or node.profile.workspace)
