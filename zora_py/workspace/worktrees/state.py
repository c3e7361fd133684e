"""What Zora knows of one worktree. It is kept beside it, where the job cannot write."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import msgspec

from zora_py.core.errors import Conflict
from zora_py.core.events import Worktree
from zora_py.system.git import Git
from zora_py.workspace.worktrees.plain_git import without_drivers

FILE = "state.json"


@dataclass(frozen=True, slots=True)
class Applied:
    """The commits from `base` to `tip` took the user's files from the tree `before` to `after`."""

    job_id: str
    base: str
    tip: str
    before: str
    after: str

    @property
    def wrote_nothing(self) -> bool:
        return self.before == self.after


@dataclass(frozen=True, slots=True)
class WorktreeState:
    """The branch began at `start`, which was the tip of `builds_on` if there is one.

    `tips` has where each job left the branch, the latest last. `copied` are the files from
    `.worktreeinclude`. `stranded` are those that a job changed, and that no commit can hold.
    """

    worktree: Worktree
    common_dir: str
    git_dir: str
    start: str
    builds_on: Worktree | None = None
    tips: Mapping[str, str] = field(default_factory=dict)
    applied: tuple[Applied, ...] = ()
    stranded: tuple[str, ...] = ()
    copied: tuple[str, ...] = ()

    @classmethod
    def of(cls, worktree: Worktree) -> Self:
        return cls.read(Path(worktree.path).parent)

    @classmethod
    def read(cls, folder: Path) -> Self:
        try:
            return msgspec.convert(json.loads((folder / FILE).read_text()), cls)
        except (OSError, ValueError) as error:
            message = f"The worktree in {folder} is gone. Its branch may still have the work."
            raise Conflict(message) from error

    def save(self) -> None:
        draft = Path(self.worktree.path).with_name(f"{FILE}.draft")
        draft.write_text(json.dumps(msgspec.to_builtins(self)))
        draft.replace(draft.with_name(FILE))

    def forget_empty_applies(self) -> None:
        """Here and in those that it builds on: what they found in place may have been undone."""
        replace(self, applied=tuple(each for each in self.applied if not each.wrote_nothing)).save()
        with suppress(Conflict):  # it has been pruned
            if self.builds_on:
                WorktreeState.of(self.builds_on).forget_empty_applies()

    @property
    def ref(self) -> str:
        return f"refs/heads/{self.worktree.branch}"

    def outside(self, git: Git) -> Git:
        """For the repository as a whole."""
        return replace(git, cwd=Path(self.common_dir)).with_variables(GIT_DIR=self.common_dir)

    async def inside(self, git: Git) -> Git:
        """By the paths that were noted, and not by a `.git` that the job could have changed."""
        path = self.worktree.path
        git = git.with_variables(GIT_DIR=self.git_dir, GIT_WORK_TREE=path)
        return await without_drivers(replace(git, cwd=Path(path)))

    async def tip(self, git: Git) -> str | None:
        """None if the branch has been deleted."""
        return (
            await self.outside(git).text("rev-parse", "-q", "--verify", self.ref, ok=(0, 1)) or None
        )

    async def delivered(self, git: Git) -> str:
        """The newest commit of the branch that is in the user's tree by way of an apply."""
        if self.applied:
            tips = [each.tip for each in self.applied]
            return (await self.outside(git).text("merge-base", "--independent", *tips)).split()[0]
        with suppress(Conflict):  # it has been pruned, so its work is in
            if self.builds_on:
                earlier = await WorktreeState.of(self.builds_on).delivered(git)
                return await self.outside(git).text("merge-base", earlier, self.start)
        return self.start
