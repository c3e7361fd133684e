"""Making a worktree."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import anyio.to_thread

from zora_py.core.errors import ZoraError
from zora_py.core.events import Worktree
from zora_py.core.text import one_line
from zora_py.system.git import Git, split
from zora_py.workspace.access import Access
from zora_py.workspace.rules.sources import read_prose
from zora_py.workspace.users_git import users_git
from zora_py.workspace.worktrees.plain_git import without_drivers
from zora_py.workspace.worktrees.state import WorktreeState

BRANCH_PREFIX = "zora-"
_INCLUDE_FILE = ".worktreeinclude"


async def create(
    folder: Path, access: Access, builds_on: Worktree | None
) -> tuple[Worktree, list[str]]:
    """In `folder`, which has the job's id for its name. Gives warnings too."""
    repository = access.repository
    if not (repository and access.cwd.is_relative_to(repository.root)):
        raise ZoraError(f"{access.cwd} is no longer in a git repository.")
    origin, git = repository.root, await without_drivers(users_git(access, repository.root))
    builds_on = builds_on if builds_on and builds_on.origin == str(origin) else None
    start = await git.text(
        "rev-parse", "-q", "--verify", builds_on.branch if builds_on else "HEAD", ok=(0, 1)
    )
    if not start:
        raise ZoraError(f"{origin} has no commit to start from. Make one, and retry the job.")

    path = folder / (origin.name or "tree")
    directory = path / access.cwd.relative_to(origin)
    worktree = Worktree(str(path), BRANCH_PREFIX + folder.name, str(origin), str(directory))
    if path.exists():  # a crash came before any work was done in it
        await git.run("worktree", "remove", "--force", "--force", path, ok=(0, 128))
        await anyio.to_thread.run_sync(shutil.rmtree, path, True)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    await git.run("worktree", "add", "--no-checkout", "-B", worktree.branch, path, start)
    git_dir = await Git(git.search_path, path, {}).text("rev-parse", "--absolute-git-dir")
    state = WorktreeState(worktree, str(repository.common_dir), git_dir, start, builds_on)
    await (await state.inside(users_git(access))).run("read-tree", "-u", "--reset", "HEAD")
    directory.mkdir(parents=True, exist_ok=True)  # it may have no tracked file
    replace(state, copied=tuple(await _copy_includes(git, access, path))).save()
    return worktree, list(await _what_is_not_in_it(git))


async def _copy_includes(git: Git, access: Access, target: Path) -> list[str]:
    if not (git.cwd / _INCLUDE_FILE).is_file():
        return []
    patterns = target.with_name("includes.txt")  # as git can read them, however they were saved
    patterns.write_text(read_prose(git.cwd / _INCLUDE_FILE), encoding="utf-8")
    listed = await git.run("ls-files", "-z", "--others", "--ignored", f"--exclude-from={patterns}")
    files = (n for n in split(listed) if not (n.endswith("/") or access.is_closed(git.cwd / n)))
    names = [name for name in files if not os.path.lexists(target / name)]

    def copy() -> None:
        for name in names:
            path = target / name
            if os.path.realpath(path) == str(path):  # the checkout may have a link on the way
                path.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(git.cwd / name, path, follow_symlinks=False)

    await anyio.to_thread.run_sync(copy)
    return names


async def _what_is_not_in_it(git: Git) -> list[str]:
    warnings, attributes = [], git.cwd / ".gitattributes"
    staged = await git.run("diff-index", "--cached", "--name-only", "-z", "HEAD", "--")
    if changed := split(staged + await git.run("ls-files", "--modified", "-z")):
        names = one_line(", ".join(dict.fromkeys(changed)), 200)
        warnings.append(f"The worktree starts from a commit, without your later changes: {names}")
    if attributes.is_file() and "filter=" in read_prose(attributes):
        warnings.append(
            "Zora runs none of git's filters, such as LFS or git-crypt. Those files are checked "
            "out and committed as they are."
        )
    return warnings
