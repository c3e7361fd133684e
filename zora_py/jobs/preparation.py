"""What comes before a job's first attempt, and after its last."""

import math
import os
from pathlib import Path

import anyio

from zora_py.core.errors import NotFound, StorageFailed, ZoraError
from zora_py.core.events import JobStatus
from zora_py.core.job import Job
from zora_py.core.messages import ToolResult
from zora_py.core.text import one_line
from zora_py.jobs.journal.journal import Journal
from zora_py.jobs.queries import JobQueries
from zora_py.workspace.workspace import Workspace
from zora_py.workspace.worktrees.worktrees import Worktrees

_SECONDS_TO_COMMIT = 120


class Preparation:
    def __init__(
        self, journal: Journal, workspace: Workspace, worktrees: Worktrees, queries: JobQueries
    ) -> None:
        self._journal = journal
        self._workspace = workspace
        self._worktrees = worktrees
        self._queries = queries

    async def wait_for_its_turn(self) -> str | None:
        """Until the job that it comes after has ended. Gives why it cannot start, if it cannot."""
        journal, after = self._journal, self._journal.job.options.after
        if not after or journal.job.attempts:
            return None
        try:
            earlier = await self._queries.get(after)
        except NotFound:
            return f"It was to start after job {after}, which has been pruned."
        if not earlier.status.has_ended:
            journal.set_status(JobStatus.QUEUED, f"It starts once job {after} is done.")
            await journal.commit()
            earlier = await self._queries.wait(after, math.inf)
            while not earlier.status.has_ended:  # it was retried at once, or the daemon is stopping
                await anyio.sleep(1)
                earlier = await self._queries.wait(after, math.inf)
            journal.set_status(JobStatus.QUEUED)
        return None if earlier.status is JobStatus.DONE else _why_not(journal.job, earlier)

    async def make_its_workplace(self) -> str | None:
        """Gives why no work can be done there, if it cannot."""
        job = self._journal.job
        if job.options.worktree and not (job.worktree or self._workspace.problem()):
            try:
                await self._make_a_worktree(job)
            except StorageFailed:
                raise
            except (ZoraError, OSError) as error:
                return f"The job's worktree could not be made: {error}"
            self._workspace.follow(self._journal.job)
        return self._workspace.problem()

    async def keep_its_work(self, status: JobStatus) -> None:
        job = self._journal.job
        if not job.worktree:
            return
        message = f"{one_line(job.task, 72)}\n\nZora job {job.id}: {status}.\n"
        try:
            with anyio.fail_after(_SECONDS_TO_COMMIT):
                access, changed = await self._workspace.access(), self._changed_by_the_model()
                left = await self._worktrees.commit(job.worktree, job.id, access, message, changed)
        except (ZoraError, OSError) as error:
            self._journal.warn(
                f"The work is in {job.worktree.path}, and could not be committed: {error}"
            )
            return
        if left:
            names = one_line(", ".join(left), 500)
            self._journal.warn(f"No commit can hold {names}. That stays in {job.worktree.path}.")

    def _changed_by_the_model(self) -> list[str]:
        """From the worktree's root. Not what the setup made, nor what is ignored."""
        job, results = self._journal.job, (entry.content for entry in self._journal.entries)
        assert job.worktree
        named = {
            path for each in results if isinstance(each, ToolResult) for path in each.files_changed
        }
        paths = named.intersection(self._workspace.recorder.all_paths(job.directory))
        return [os.path.relpath(job.directory / path, job.worktree.path) for path in paths]

    async def _make_a_worktree(self, job: Job) -> None:
        """A follow-up shares its job's. One that comes after another starts from that's branch."""
        follows, after = job.options.continue_from, job.options.after
        parent = await self._queries.get(follows) if follows else None
        if parent and parent.worktree and Path(parent.cwd).resolve() == Path(job.cwd).resolve():
            self._journal.add(parent.worktree)
            return
        base = (await self._queries.get(after)).worktree if after else None
        worktree, warnings = await self._worktrees.create(
            job.id, await self._workspace.access(), base
        )
        self._journal.add(worktree)
        for warning in warnings:
            self._journal.warn(warning)


def _why_not(job: Job, earlier: Job) -> str:
    outcome = (
        f"failed: {one_line(earlier.error, 1000)}" if earlier.error else f"was {earlier.status}."
    )
    return (
        f"It was to start after job {earlier.id}, which {outcome}\n"
        f"`zora retry {earlier.id}` and then `zora retry {job.id}` carry both on."
    )
