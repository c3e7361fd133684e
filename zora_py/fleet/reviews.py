"""A job's diff, undo and apply from any node. The one that has its snapshots does the work."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from zora_py.core.changes import Changes, Omission, Written
from zora_py.core.errors import Conflict
from zora_py.core.events import Entry, JobStatus, NodeChange, StatusChange
from zora_py.core.redaction import Redactor
from zora_py.fleet.membership import Membership
from zora_py.fleet.questions import Operation, Questions
from zora_py.jobs.queries import JobQueries
from zora_py.jobs.review import Reviews

R = TypeVar("R")

_CHANGES = Operation("changes", str, Changes)
_DIFF = Operation("diff", str, bytes)
_UNDO = Operation("undo", str, Written)
_REDO = Operation("redo", str, Written)
_APPLY = Operation("apply", str, Written)


class FleetReviews:
    def __init__(
        self,
        local: Reviews,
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
        questions.serve(_CHANGES, local.changes)
        questions.serve(_DIFF, self._diff_without_secrets)
        questions.serve(_UNDO, local.undo)
        questions.serve(_REDO, local.redo)
        questions.serve(_APPLY, local.apply)

    async def changes(self, reference: str) -> Changes:
        changes, elsewhere = await self._on_its_node(reference, _CHANGES, self._local.changes)
        return replace(changes, left_out=(*changes.left_out, *elsewhere))

    async def diff(self, reference: str) -> bytes:
        return (await self._on_its_node(reference, _DIFF, self._local.diff))[0]

    async def undo(self, reference: str) -> Written:
        return _less(*await self._on_its_node(reference, _UNDO, self._local.undo))

    async def redo(self, reference: str) -> Written:
        return _less(*await self._on_its_node(reference, _REDO, self._local.redo))

    async def apply(self, reference: str) -> Written:
        return _less(*await self._on_its_node(reference, _APPLY, self._local.apply))

    async def _on_its_node(
        self, reference: str, operation: Operation[str, R], here: Callable[[str], Awaitable[R]]
    ) -> tuple[R, list[Omission]]:
        """Also gives what that leaves out, of a job that has moved."""
        job = await self._queries.get(reference)
        entries = [entry async for entry in self._queries.events(job.id, 0, follow=False)]
        *earlier, node = nodes_that_ran(entries) or [job.node or self._members.name]
        elsewhere = [
            Omission(".", f"what the job did on node {name} has its snapshots there")
            for name in earlier
        ]
        if node == self._members.name:
            return await here(job.id), elsewhere
        await self._members.refresh()
        if not self._members.is_up(node):
            raise Conflict(f"The snapshots of job {job.id} are on node {node}, which is not up.")
        return await self._questions.ask(node, operation, job.id), elsewhere

    async def _diff_without_secrets(self, job_id: str) -> bytes:
        """It passes through the database, and the job may have changed a file that has a key."""
        patch = await self._local.diff(job_id)
        return self._redactor.scrub(patch.decode("latin-1")).encode("latin-1")


def nodes_that_ran(entries: Sequence[Entry]) -> list[str]:
    """Each once, and the latest last."""
    node, ran = None, list[str]()
    for entry in entries:
        match entry.content:
            case NodeChange() as change:
                node = change.node
            case StatusChange(JobStatus.RUNNING) if node:
                ran = [*(each for each in ran if each != node), node]
    return ran


def _less(written: Written, elsewhere: Sequence[Omission]) -> Written:
    return replace(written, left_alone=(*written.left_alone, *elsewhere))
