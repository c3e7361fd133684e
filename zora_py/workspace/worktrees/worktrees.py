"""Each job's worktree, from its making until its work is safe elsewhere."""

import os
import shutil
from collections import defaultdict
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path

import anyio
import anyio.to_thread

from zora_py.core.changes import Omission, Written
from zora_py.core.errors import Conflict, ZoraError
from zora_py.core.events import Worktree
from zora_py.system.git import Git
from zora_py.workspace.access import Access
from zora_py.workspace.users_git import users_git
from zora_py.workspace.worktrees import creating
from zora_py.workspace.worktrees.applying import apply_difference, paths_between
from zora_py.workspace.worktrees.committing import commit_all, stranded, uncommitted
from zora_py.workspace.worktrees.plain_git import without_drivers
from zora_py.workspace.worktrees.state import FILE, Applied, WorktreeState


class Worktrees:
    """Each is kept under the id of the job that made it, and its follow-ups share it.

    Methods raise `ZoraError`.
    """

    def __init__(self, folder: Path, search_path: str) -> None:
        self._folder = folder
        self._git = Git(search_path, folder, {})
        self._locks: dict[str, anyio.Lock] = defaultdict(anyio.Lock)

    async def create(
        self, job_id: str, access: Access, builds_on: Worktree | None
    ) -> tuple[Worktree, list[str]]:
        """`access` is that of the user's tree. Gives warnings too."""
        async with self._locks[str(access.repository and access.repository.common_dir)]:
            return await creating.create(self._folder.resolve() / job_id, access, builds_on)

    async def commit(
        self,
        worktree: Worktree,
        job_id: str,
        access: Access,
        message: str,
        changed: Collection[str],
    ) -> list[str]:
        """Gives those of the `changed` files that no commit can hold, as in a submodule."""
        async with self._held(worktree) as state:
            git = await state.inside(users_git(access))
            tips = {other: tip for other, tip in state.tips.items() if other != job_id}
            tips[job_id] = await commit_all(git, state, message)
            left = await stranded(git, {*state.stranded, *changed})
            replace(state, tips=tips, stranded=tuple(left)).save()
        return left

    async def apply(self, worktree: Worktree, job_id: str, access: Access) -> Written:
        """The work up to the end of that job, as changes in the user's tree."""
        async with self._held(worktree) as state:
            tip = await self._tip_for(state, job_id, access)
            git = await without_drivers(users_git(access, Path(worktree.origin)))
            # If it has been applied before, the user may have thrown that away since.
            earlier = next((each.base for each in state.applied if each.tip == tip), None)
            base = earlier or await git.text("merge-base", await state.delivered(self._git), tip)
            merged = await git.text("merge-base", "HEAD", tip, ok=(0, 1))
            if merged and await git.text("merge-base", base, merged) == base:  # by the user
                base = merged
            advice = (
                f"Commit or stash your changes, then settle it with: git merge {worktree.branch}"
            )
            merge = await apply_difference(git, base, tip, advice)
            if merge.paths or not earlier:
                others = (each for each in state.applied if each.tip != tip)
                replace(
                    state, applied=(*others, Applied(job_id, base, tip, merge.before, merge.after))
                ).save()
        left = (
            Omission(path, f"no commit can hold it, so it is only in {worktree.path}")
            for path in state.stranded
        )
        return Written(worktree.origin, tuple(merge.paths), tuple(left))

    async def take_back(self, worktree: Worktree, job_id: str, access: Access) -> Written:
        """Undoes just what that job's last `apply` wrote."""
        async with self._held(worktree) as state:
            last = next((each for each in reversed(state.applied) if each.job_id == job_id), None)
            if last is None:
                raise Conflict(
                    f"There is nothing to undo: job {job_id} has not been applied to your tree. "
                    f"Its work is on the branch {worktree.branch}."
                )
            git = await without_drivers(users_git(access, Path(worktree.origin)))
            advice = "Take your later changes out of them first."
            merge = await apply_difference(git, last.after, last.before, advice)
            replace(state, applied=tuple(each for each in state.applied if each != last)).save()
            if not last.wrote_nothing:
                WorktreeState.of(worktree).forget_empty_applies()
                return Written(worktree.origin, tuple(merge.paths))
            why = "it had this work before the job was applied, so undo whatever brought it"
            left = (Omission(path, why) for path in await paths_between(git, last.base, last.tip))
        return Written(worktree.origin, (), tuple(left))

    def is_applied(self, worktree: Worktree, job_id: str) -> bool:
        with suppress(ZoraError):
            state = WorktreeState.of(worktree)
            return any(each.job_id == job_id for each in state.applied)
        return False

    def job_ids(self) -> list[str]:
        return [path.parent.name for path in self._folder.glob(f"*/{FILE}")]

    async def holds_unapplied_work(self, job_id: str) -> bool:
        """If in doubt it does. A branch that the user has merged or deleted does not count."""
        with suppress(ZoraError, OSError):
            state = WorktreeState.read(self._folder / job_id)
            left = (Path(state.worktree.path, path) for path in state.stranded)
            if any(map(os.path.lexists, left)) or await _loose_work(state, self._git):
                return True
            if (tip := await state.tip(self._git)) in (None, await state.delivered(self._git)):
                return False
            others = (f"--exclude={creating.BRANCH_PREFIX}*", "--branches", "--remotes")
            return bool(
                await state.outside(self._git).run("rev-list", "-1", f"{tip}", "--not", *others)
            )
        return True

    async def remove(self, job_ids: Collection[str]) -> None:
        for job_id in job_ids:
            state = WorktreeState.read(self._folder / job_id)
            git, worktree = state.outside(self._git), state.worktree
            await anyio.to_thread.run_sync(shutil.rmtree, worktree.path, True)
            await git.run("worktree", "remove", "--force", worktree.path, ok=(0, 128))
            await git.run("branch", "-D", worktree.branch, ok=(0, 1))
            await anyio.to_thread.run_sync(shutil.rmtree, self._folder / job_id, True)

    async def _tip_for(self, state: WorktreeState, job_id: str, access: Access) -> str:
        """For the latest job that is the branch's, which has any commit that the user has added."""
        if job_id in list(state.tips)[:-1]:
            return state.tips[job_id]
        if any(not path.endswith("/") for path in await _loose_work(state, users_git(access))):
            raise Conflict(
                f"{state.worktree.path} has changes that are not committed. If a follow-up is "
                "running, wait for it. If they are yours, commit them there."
            )
        if (tip := await state.tip(self._git)) is None:
            raise Conflict(f"The branch {state.worktree.branch} has been deleted.")
        return tip

    @asynccontextmanager
    async def _held(self, worktree: Worktree) -> AsyncIterator[WorktreeState]:
        async with self._locks[WorktreeState.of(worktree).common_dir]:
            yield WorktreeState.of(worktree)


async def _loose_work(state: WorktreeState, git: Git) -> list[str]:
    is_there = os.path.isdir(state.worktree.path)
    return await uncommitted(await state.inside(git), state) if is_there else []
