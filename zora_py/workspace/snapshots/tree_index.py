"""One directory as it was last seen. It is a cache, which all the jobs in that directory share."""

import json
import os
import re
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import anyio
import anyio.to_thread

from zora_py.config.files import stamp
from zora_py.core.errors import ZoraError
from zora_py.system.birth_times import birth_of
from zora_py.system.git import Git, GitFailed, joined, split
from zora_py.system.tasks import both
from zora_py.workspace.snapshots import git_directory
from zora_py.workspace.snapshots.claims import Scope, is_within
from zora_py.workspace.snapshots.versions import (
    MAX_FILE_BYTES,
    FileChange,
    Version,
    git_mode_of,
    mode_of,
    status_of,
)

MAX_FILES = 100_000
MAX_BYTES = 1024**3
_BYTES_BETWEEN_PRUNES = 256 * 1024**2
_MOST_PATHS_AS_ARGUMENTS = 100
# Git compares times to the second, so a file that has only just changed is looked at once more.
_RECENT_NS = 2 * 10**9
NEVER_KEPT = tuple(
    f"--exclude={folder}/"
    for folder in (
        *("__pycache__", ".mypy_cache", ".pytest_cache", ".ruff_cache"),
        *(".venv", "node_modules", ".hg"),
    )
)
# Git looks inside a nested repository only if it knows of a file there.
_PLACEHOLDER = ".zora-placeholder"
_PATH_AND_INODE = re.compile(r"([^\0]*)\0.*\n.*\n.*ino: (\d+)\n.*\n.*\n")
_EMPTY_BLOB = "e69de29bb2d1d6434b8b29ae775ad8c2e48c5391"


class TooLarge(ZoraError):
    pass


@dataclass(slots=True)
class Scan:
    """`left_out` changed too, but cannot be kept. Times are in nanoseconds.

    `born_at` has the new files, apart from those that are known ones under another name.
    """

    changes: list[FileChange] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    changed_at: Mapping[str, int] = field(default_factory=dict)
    born_at: Mapping[str, int] = field(default_factory=dict)


class TreeIndex:
    """Hold `lock` while you scan, and until the changes have been stored."""

    def __init__(self, folder: Path, root: Path, search_path: str) -> None:
        self.folder = folder
        self.lock = anyio.Lock()
        self._root = root
        self._search_path = search_path
        self._git = git_directory.git_for(folder, search_path, root)
        self._modes: dict[str, int] | None = None
        self._recent: dict[str, int] = {}
        self._unkept: dict[str, int] = {}
        self._nested: set[str] = set()
        self._tracked_but_ignored: set[str] = set()
        self._users_index: object = None
        self._bytes_added = 0

    async def scan(self, scope: Scope, *, wants_changes: bool = True) -> Scan:
        """Brings the scope up to date. Raises `TooLarge` or `GitFailed`."""
        await self._prepare(scope)
        began = time.time_ns()
        known, new = await both(self._differing(scope), self._new_files(scope))
        new |= await self._missing_though_tracked(scope)
        gone = {path for path, (_, is_gone) in known.items() if is_gone}
        statuses = await anyio.to_thread.run_sync(self._statuses, scope, {*known, *new} - gone)
        keepable = await anyio.to_thread.run_sync(self._keepable, statuses)
        _check_size(keepable.values())
        unkept = {p: s.st_ctime_ns for p, s in statuses.items() if p not in keepable and mode_of(s)}
        removed = known.keys() - keepable.keys()
        moved = await self._inodes(removed, scope) if wants_changes and new else set()
        await self._update(keepable, removed)

        scan = Scan(left_out=self._note_unkept(scope, unkept))
        scan.changed_at = {path: status.st_ctime_ns for path, status in statuses.items()}
        if wants_changes:
            fresh = [p for p in new & keepable.keys() if keepable[p].st_ino % 2**32 not in moved]
            scan.born_at = await anyio.to_thread.run_sync(
                lambda: {path: birth_of(f"{self._root}/{path}", keepable[path]) for path in fresh}
            )
            blobs = await self._blobs(keepable.keys(), scope)
            paths = {*removed, *blobs}.difference(scan.left_out)
            scan.changes = await anyio.to_thread.run_sync(
                self._changes, paths, known, keepable, blobs
            )
        await anyio.to_thread.run_sync(self._remember, scope, keepable, removed, began)
        return scan

    async def holds(self, path: str) -> bool:
        return bool(await self._git.run("ls-files", "--", path))

    async def prune_if_due(self) -> None:
        """Drops old versions. A job keeps its own links to those that it needs."""
        if self._bytes_added > _BYTES_BETWEEN_PRUNES:
            self._bytes_added = 0
            await self._git.run("prune")

    async def _prepare(self, scope: Scope) -> None:
        git_directory.create(self.folder)
        (self.folder / "index.lock").unlink(missing_ok=True)  # left by a git that was stopped
        if self._modes is None:
            os.utime(self.folder)
            self._modes = {}
            with suppress(OSError, ValueError):
                self._modes = json.loads((self.folder / "modes.json").read_text())
        folders = {str(f) for path in scope.paths for f in (Path(path), *Path(path).parents)} - {
            "."
        }
        await self._look_inside([f for f in folders if os.path.lexists(self._root / f / ".git")])

    async def _missing_though_tracked(self, scope: Scope) -> set[str]:
        """Files that an ignore rule hides from this index, though the user's has them."""
        if scope.git_dir and (now := stamp(Path(scope.git_dir, "index"))) != self._users_index:
            self._users_index = now
            env = {"GIT_DIR": scope.git_dir, "GIT_WORK_TREE": scope.root}
            with suppress(GitFailed):
                git = Git(self._search_path, self._root, env)
                listed = await git.run("ls-files", "-z", "-ci", *_ignoring(scope))
                self._tracked_but_ignored = set(split(listed))
        due = {path for path in self._tracked_but_ignored if scope.covers(path)}
        self._tracked_but_ignored -= due
        return due - (await self._blobs(due, scope)).keys()

    async def _differing(self, scope: Scope) -> dict[str, tuple[Version, bool]]:
        """The last version of each known file that may have changed, and whether it is gone."""
        fields = split(await self._git.run("diff-files", "--raw", "-z", "--", *scope.paths))
        known = {}
        for summary, path in zip(fields[::2], fields[1::2], strict=True):
            mode, _, blob, _, status = summary.removeprefix(":").split()
            if path.endswith(f"/{_PLACEHOLDER}"):
                self._nested.add(path.removesuffix(f"/{_PLACEHOLDER}"))
            else:
                known[path] = (self._version(path, int(mode, 8), blob), status == "D")
        return known

    async def _new_files(self, scope: Scope) -> set[str]:
        closed = ["--exclude=/" + re.sub(r"[^\w/]", r"\\\g<0>", path) for path in scope.closed]
        command = ["ls-files", "-z", "--others", *_ignoring(scope), *closed, "--", *scope.paths]
        while True:
            found = split(await self._git.run(*command))
            if not await self._look_inside([path[:-1] for path in found if path.endswith("/")]):
                return {path for path in found if not path.endswith("/")}

    async def _look_inside(self, repositories: Sequence[str]) -> bool:
        if new := set(repositories) - self._nested:
            entries = (f"100644 {_EMPTY_BLOB}\t{folder}/{_PLACEHOLDER}" for folder in new)
            await self._git.run("update-index", "-z", "--index-info", stdin=joined(entries))
            self._nested |= new
        return bool(new)

    def _statuses(self, scope: Scope, paths: Collection[str]) -> dict[str, os.stat_result]:
        """Of those, and of any others that git cannot be relied on to notice."""
        if len(paths) > MAX_FILES:
            raise TooLarge(f"over {MAX_FILES:,} files")
        others = filter(scope.covers, self._recent)
        statuses = {}
        for path in {*paths, *others}:
            status = status_of(f"{self._root}/{path}")
            if status and (path in paths or status.st_ctime_ns != self._recent.get(path)):
                statuses[path] = status
        return statuses

    def _keepable(self, statuses: Mapping[str, os.stat_result]) -> dict[str, os.stat_result]:
        return {path: status for path, status in statuses.items() if self._can_keep(path, status)}

    def _can_keep(self, path: str, status: os.stat_result) -> bool:
        if mode_of(status) is None or status.st_size > MAX_FILE_BYTES:
            return False
        return os.access(f"{self._root}/{path}", os.R_OK, follow_symlinks=False)

    async def _update(self, present: Collection[str], removed: Collection[str]) -> None:
        for paths, how in (
            (removed, ["--force-remove"]),
            (present, ["--add", "--remove", "--replace"]),
        ):
            if paths:
                await self._git.run(
                    "update-index", *how, "-z", "--stdin", stdin=joined(sorted(paths))
                )

    async def _blobs(self, paths: Collection[str], scope: Scope) -> dict[str, str]:
        if not paths:
            return {}
        asked = paths if len(paths) <= _MOST_PATHS_AS_ARGUMENTS else scope.paths
        entries = (
            e.partition("\t") for e in split(await self._git.run("ls-files", "-sz", "--", *asked))
        )
        return {path: summary.split()[1] for summary, _, path in entries if path in paths}

    async def _inodes(self, paths: Collection[str], scope: Scope) -> set[int]:
        """As they were when last seen. Git keeps 32 bits of each."""
        if not paths:
            return set()
        asked = paths if len(paths) <= _MOST_PATHS_AS_ARGUMENTS else scope.paths
        listed = os.fsdecode(await self._git.run("ls-files", "--debug", "-z", "--", *asked))
        return {int(inode) for path, inode in _PATH_AND_INODE.findall(listed) if path in paths}

    def _changes(
        self,
        paths: Iterable[str],
        known: Mapping[str, tuple[Version, bool]],
        kept: Mapping[str, os.stat_result],
        blobs: Mapping[str, str],
    ) -> list[FileChange]:
        changes = []
        for path in sorted(paths):
            after = Version(mode_of(kept[path]) or 0, blobs[path]) if path in blobs else None
            before = known[path][0] if path in known else None
            if path in self._recent and after and not before:  # git saw no difference
                before = self._version(path, after.git_mode, after.blob)
            if before != after:
                changes.append(FileChange(path, before, after))
        return changes

    def _version(self, path: str, git_mode: int, blob: str) -> Version:
        return Version((self._modes or {}).get(path, git_mode), blob)

    def _note_unkept(self, scope: Scope, now: Mapping[str, int]) -> list[str]:
        """Gives those that have changed, appeared or gone."""
        before = {path: self._unkept.pop(path) for path in list(self._unkept) if scope.covers(path)}
        self._unkept |= now
        return sorted(path for path in {*before, *now} if before.get(path) != now.get(path))

    def _remember(
        self, scope: Scope, kept: Mapping[str, os.stat_result], removed: Iterable[str], began: int
    ) -> None:
        self._bytes_added += sum(status.st_size for status in kept.values())
        modes = dict(self._modes or {})
        for path in (*removed, *kept):
            modes.pop(path, None)
            self._recent.pop(path, None)
        for path, status in kept.items():
            if (mode := mode_of(status)) and mode != git_mode_of(mode):
                modes[path] = mode
            self._recent[path] = status.st_ctime_ns
        self._recent = {
            path: at
            for path, at in self._recent.items()
            if at > began - _RECENT_NS or not is_within(path, scope.paths)
        }
        if modes != self._modes:
            self._modes = modes
            (self.folder / "modes.json").write_text(json.dumps(modes))


def _ignoring(scope: Scope) -> list[str]:
    files = [f"--exclude-from={path}" for path in scope.ignore_files if os.path.isfile(path)]
    return ["--exclude-standard", *files, *NEVER_KEPT]


def _check_size(statuses: Iterable[os.stat_result]) -> None:
    if sum(status.st_size for status in statuses) > MAX_BYTES:
        raise TooLarge(f"over {MAX_BYTES >> 30} GB")
