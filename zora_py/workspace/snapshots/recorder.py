"""Having one job's calls watched, each as far as it could write."""

import os
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from zora_py.core.changes import Commit, Omission
from zora_py.system.git import GitFailed
from zora_py.workspace.access import Access
from zora_py.workspace.paths import is_below, is_within
from zora_py.workspace.snapshots.change_log import Record
from zora_py.workspace.snapshots.claims import Claim, Scope
from zora_py.workspace.snapshots.snapshots import Snapshots, Watch
from zora_py.workspace.snapshots.tree_index import TooLarge, TreeIndex
from zora_py.workspace.users_git import users_git

_MAX_COMMITS = 100


@dataclass(slots=True)
class Seen:
    """Filled in as the call ends. `paths` are from the job's directory."""

    paths: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Recorder:
    def __init__(self, job_id: str, snapshots: Snapshots) -> None:
        self._job_id = job_id
        self._snapshots = snapshots
        self._log = snapshots.log_of(job_id)
        self._base: Scope | None = None
        self._index: TreeIndex | None = None
        self._is_too_large = False
        self._unreported: dict[str, None] = {}

    def take_unreported(self) -> list[str]:
        """What commands and agents have changed since this was last asked."""
        paths, self._unreported = list(self._unreported), {}
        return paths

    def all_paths(self, cwd: Path) -> list[str]:
        changes = ((r.root, c.path) for r in self._log.records() for c in r.changes)
        return list(dict.fromkeys(os.path.relpath(Path(*each), cwd.resolve()) for each in changes))

    @asynccontextmanager
    async def around_a_write(self, access: Access, path: Path) -> AsyncIterator[Seen]:
        base, seen = await self._base_scope(access), Seen()
        if not is_below(path, [base.root]):
            yield seen
            if not is_within(path, [access.scratch]):
                self._note(base, Omission(str(path), f"it is outside {base.root}"))
            return
        name = os.path.relpath(path, base.root)
        claim = Claim(self._job_id, replace(base, paths=(name,)), 0, is_exact=True)
        async with self._snapshots.watching(claim) as watch:
            yield seen
        if watch.problem:
            seen.warnings.append(f"A write to {name} cannot be undone: {watch.problem}")
            self._note(base, Omission(name, str(watch.problem)))
        elif not (watch.paths or await self._snapshots.index_of(base.root).holds(name)):
            self._note(base, Omission(name, "it is ignored"))

    @asynccontextmanager
    async def around_a_program(
        self, access: Access, command: str = "", *, is_confined: bool
    ) -> AsyncIterator[Seen]:
        """One that is not confined is taken to write anywhere in the repository."""
        base, seen = await self._base_scope(access), Seen()
        scope = _narrowed(base, access, is_confined=is_confined)
        if not scope.paths or self._is_too_large:
            if not self._is_too_large and is_within(access.user_home, [access.cwd]):
                self._give_up(base, seen, TooLarge("your whole home"))
            yield seen
            return
        head, watch = await _head(access), None
        try:
            claim = Claim(self._job_id, scope, 0, command=command)
            async with self._snapshots.watching(claim) as watch:
                yield seen
        finally:
            if watch:
                self._sum_up(watch, access, seen)
        if watch and (commits := await _commits_since(access, head, watch.claim.started)):
            with suppress(OSError):
                self._log.add(Record(base.root, commits=commits))

    def _sum_up(self, watch: Watch, access: Access, seen: Seen) -> None:
        scope = watch.claim.scope
        seen.paths = list(dict.fromkeys(_from(access.cwd, scope.root, watch.paths)))
        self._unreported |= dict.fromkeys(seen.paths)
        if watch.problem:
            self._give_up(scope, seen, watch.problem)
        for rival in sorted(watch.rivals):
            seen.warnings.append(
                f"Job {rival} ran commands here at the same time, so a change may be credited to "
                "the wrong one. --worktree keeps jobs apart."
            )

    def _give_up(self, scope: Scope, seen: Seen, problem: Exception) -> None:
        self._is_too_large = isinstance(problem, TooLarge)
        why = f"a snapshot would hold {problem}" if self._is_too_large else str(problem).rstrip(".")
        fix = " Ignore what is generated, or use a narrower --cwd." if self._is_too_large else ""
        seen.warnings.append(f"What commands change cannot be shown or undone: {why}.{fix}")
        self._note(scope, Omission(".", f"what commands changed is unknown, as {why}"))

    def _note(self, scope: Scope, omission: Omission) -> None:
        with suppress(OSError):
            self._log.add(Record(scope.root, left_out=[omission]))

    async def _base_scope(self, access: Access) -> Scope:
        """The root is the same for all of a job, even if it makes a repository."""
        if self._base is None:
            first = next(self._log.records(), None)
            self._base = await _scope_for(access, Path(first.root) if first else None)
            self._index = self._snapshots.index_of(self._base.root)  # held, so that it remembers
        root = self._base.root
        closed = (path for path in (*access.hidden, *access.denied) if is_below(path, [root]))
        return replace(self._base, closed=_relative(closed, root))


async def _scope_for(access: Access, root: Path | None) -> Scope:
    """Of the repository, unless that ignores the job's directory."""
    repository, config_home = access.repository, access.environment.get("XDG_CONFIG_HOME")
    git, ignore_files = users_git(access), [f"{config_home or '~/.config'}/git/ignore"]
    is_in_it = bool(repository and is_within(access.cwd, [repository.root]))
    with suppress(GitFailed):
        if named := await git.text(
            "config", "--global", "--includes", "core.excludesFile", ok=(0, 1)
        ):
            ignore_files = [named]
        if repository and is_in_it and repository.root != access.cwd:
            is_in_it = not await git.run("check-ignore", "--", access.cwd, ok=(0, 1))
    ignore_files = [str(access.resolve(path)) for path in ignore_files]
    if not (repository and is_in_it) or root not in (None, repository.root):
        return Scope(str(root or access.cwd), (), (), tuple(ignore_files))
    ignore_files.append(str(repository.common_dir / "info" / "exclude"))
    return Scope(str(repository.root), (), (), tuple(ignore_files), str(repository.git_dir))


def _narrowed(base: Scope, access: Access, *, is_confined: bool) -> Scope:
    """To where a program can write, and never to all of the user's home."""
    root = Path(base.root)
    places: Sequence[Path] = [root]
    if is_confined and not is_within(root, access.writable):
        places = [path for path in access.writable if is_within(path, [root])]
    places = [access.cwd if is_within(access.user_home, [path]) else path for path in places]
    modest = (path for path in places if not is_within(access.user_home, [path]))
    return replace(base, paths=_relative(modest, base.root))


def _relative(paths: Iterable[Path], root: str) -> tuple[str, ...]:
    return tuple(os.path.relpath(path, root) for path in paths)


def _from(cwd: Path, root: str, paths: Iterable[str]) -> Iterator[str]:
    """Paths from `root`, as from `cwd`. `relpath` is too slow for each of thousands."""
    inside = f"{cwd}/"
    for path in (f"{root}/{path}" for path in paths):
        yield path.removeprefix(inside) if path.startswith(inside) else os.path.relpath(path, cwd)


async def _head(access: Access) -> str:
    with suppress(GitFailed):
        if access.repository:
            return await users_git(access).text("rev-parse", "--verify", "HEAD")
    return ""


async def _commits_since(access: Access, head: str, started: int) -> list[Commit]:
    """Not older ones that a checkout or a pull has brought in."""
    with suppress(GitFailed):
        if access.repository or os.path.lexists(access.cwd / ".git"):
            listed = await users_git(access).text(
                *("rev-list", f"--max-count={_MAX_COMMITS}", f"--max-age={started // 10**9}"),
                *("--reverse", "--no-commit-header", "--format=%H %s", "HEAD"),
                *([f"^{head}"] if head else []),
            )
            return [Commit(*line.partition(" ")[::2]) for line in listed.split("\n") if line]
    return []
