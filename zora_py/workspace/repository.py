"""Finding the git repository that a directory is in, without running git or trusting the job."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

from zora_py.workspace.paths import exists, real_path

_MAX_CONFIG_BYTES = 1024 * 1024
_MAX_INCLUDE_DEPTH = 5
# Each makes git read its config, or its objects, from somewhere else.
_REDIRECTIONS = ("commondir", "config.worktree", "objects/info/alternates")
_SECTION_OR_SETTING = re.compile(r"^\s*\[\s*(\w+).*?\]|^\s*(\w+)\s*=\s*(\"[^\"]*\"|[^#;\n]*)", re.M)


@dataclass(frozen=True, slots=True)
class Repository:
    """`common_dir` is `git_dir`, except in a linked worktree, where it is the main one's."""

    root: Path
    git_dir: Path
    common_dir: Path

    def git_dirs(self) -> list[Path]:
        """Its own, and those of its other worktrees and its submodules."""
        found = list(dict.fromkeys([self.common_dir, self.git_dir]))
        for git_dir in found:
            found += [d for d in _inner_git_dirs(git_dir) if d not in found]
        return found

    def controls(self, user_home: str) -> list[Path]:
        """All that says what git runs, whether or not it exists: hooks, config, redirections."""
        found = [] if (self.root / ".git").is_dir() else [self.root / ".git"]
        for git_dir in self.git_dirs():
            found += [git_dir / name for name in ("config", "hooks", *_REDIRECTIONS)]
        return [*found, *self._named_by(self.common_dir / "config", user_home, depth=0)]

    def borrowed_objects(self) -> list[Path]:
        """The object folders of others that it relies on, as after `git clone --reference`."""
        objects = self.common_dir / "objects"
        lines = _text_of(objects / "info" / "alternates").splitlines()
        return [path for line in lines if (path := real_path(objects / line)).name == "objects"]

    def _named_by(self, config: Path, user_home: str, depth: int) -> Iterator[Path]:
        for name, value in _settings(config):
            path = re.sub(r"^~(?=/)", lambda _: user_home, value)
            if name == "core.hookspath" and path:
                yield real_path(self.root / path)
            elif name in ("include.path", "includeif.path") and depth < _MAX_INCLUDE_DEPTH:
                yield (included := real_path(config.parent / path))
                yield from self._named_by(included, user_home, depth + 1)


def find_repository(cwd: Path, environment: Mapping[str, str]) -> Repository | None:
    if named := environment.get("GIT_DIR"):
        root = real_path(cwd / environment.get("GIT_WORK_TREE", "."))
        return _repository(root, real_path(cwd / named))
    folders = accumulate(f"{name}/" for name in str(cwd).rstrip("/").split("/"))
    for folder in reversed(list(folders)):
        if exists(entry := f"{folder}.git"):
            root, is_plain = Path(folder), os.path.isdir(entry) and not os.path.islink(entry)
            return _repository(root, Path(entry)) if is_plain else _linked_repository(root)
    return None


def _linked_repository(root: Path) -> Repository | None:
    """A job can write a `.git` that leads anywhere. It counts only if the other end agrees."""
    entry = root / ".git"
    git_dir = real_path(entry)
    if git_dir.is_file():
        git_dir = real_path(root / _text_of(entry).removeprefix("gitdir:").strip())
    if back := _text_of(git_dir / "gitdir").strip():  # a linked worktree
        if real_path(git_dir / back).parent != root or git_dir.parent.name != "worktrees":
            return None
        return _repository(root, git_dir, git_dir.parent.parent)
    settings = dict(_settings(git_dir / "config"))
    if tree := settings.get("core.worktree"):  # a submodule
        return _repository(root, git_dir) if real_path(git_dir / tree) == root else None
    is_anothers = git_dir.name == ".git" or settings.get("core.bare") != "false"
    return None if is_anothers else _repository(root, git_dir)


def _repository(root: Path, git_dir: Path, common_dir: Path | None = None) -> Repository | None:
    common_dir = common_dir or git_dir
    is_git = os.path.isfile(git_dir / "HEAD") and os.path.isdir(common_dir / "objects")
    return Repository(root, git_dir, common_dir) if is_git else None


def _inner_git_dirs(git_dir: Path) -> Iterator[Path]:
    """A submodule's name may have slashes, so its folder may be at any depth."""
    pending = [git_dir / "worktrees", git_dir / "modules"]
    while pending:
        folder = pending.pop()
        if os.path.islink(folder) or not os.path.isdir(folder):
            continue
        if os.path.isfile(folder / "HEAD"):
            yield folder
        elif os.access(folder, os.R_OK):
            pending += folder.iterdir()


def _settings(config: Path) -> Iterator[tuple[str, str]]:
    """As "section.key". This reads what git itself writes, which is less than it accepts."""
    section = ""
    for header, key, value in _SECTION_OR_SETTING.findall(_text_of(config)):
        section = header or section
        if key:
            yield f"{section}.{key}".lower(), value.strip().strip('"')


def _text_of(path: Path) -> str:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return ""
    with path.open("rb") as file:
        return os.fsdecode(file.read(_MAX_CONFIG_BYTES)).replace("\0", "")
