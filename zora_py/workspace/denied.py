"""Where a job's deny rules come from, and which files they cover."""

import os
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice, takewhile
from pathlib import Path

import anyio.to_thread

from zora_py.config.deny_rules import DenyRules, PathRule, SettingsFile, deny_rules
from zora_py.config.home import absolute
from zora_py.workspace.path_patterns import PathPattern
from zora_py.workspace.paths import is_within, real_path
from zora_py.workspace.repository import Repository, find_repository

MAX_ENTRIES = 200_000
MAX_MATCHES = 1000

_NOT_SEARCHED = (".git", "node_modules", ".venv", "__pycache__")
_MAGIC = re.compile(r"[*?\[\\]")

Patterns = Mapping[PathPattern, PathRule]


@dataclass(frozen=True, slots=True)
class Covered:
    """What exists that the rules cover, since a sandbox knows only paths. The patterns, with their
    links resolved, are for the file tools.
    """

    unreadable: tuple[Path, ...] = ()
    unwritable: tuple[Path, ...] = ()
    is_complete: bool = True
    no_reading: Patterns = field(default_factory=dict)
    no_writing: Patterns = field(default_factory=dict)


def rules_for(
    cwd: Path,
    repository: Repository | None,
    user_home: Path,
    environments: Iterable[Mapping[str, str]],
) -> DenyRules:
    named = filter(None, (each.get("CLAUDE_CONFIG_DIR") for each in environments))
    files = _settings_files(cwd, repository, user_home, tuple(map(absolute, named)))
    return deny_rules(files, cwd, user_home)


@lru_cache(maxsize=64)  # every call asks, and pathlib is slow
def _settings_files(
    cwd: Path, repository: Repository | None, user_home: Path, other_accounts: tuple[Path, ...]
) -> tuple[SettingsFile, ...]:
    accounts = [user_home / ".claude", *other_accounts]
    files = [SettingsFile(account / "settings.json", (account, cwd)) for account in accounts]
    projects = {cwd: (cwd,)} | ({repository.root: (repository.root,)} if repository else {})
    if repository and repository.git_dir != repository.common_dir:
        # A worktree has none of the settings that are not committed.
        projects[repository.common_dir.parent] = (repository.root,)
    for project, roots in projects.items():
        names = ("settings.json", "settings.local.json")
        files += [SettingsFile(project / ".claude" / name, roots) for name in names]
    return tuple(files)


async def rules_in_force(
    cwd: Path, user_home: Path, environments: Sequence[Mapping[str, str]]
) -> tuple[DenyRules, Covered]:
    rules = rules_for(cwd, find_repository(cwd, environments[0]), user_home, environments)
    if not rules.sources:
        return rules, Covered()
    return rules, await anyio.to_thread.run_sync(covered_by, rules, cwd)


def unenforced(rules: DenyRules, covered: Covered, *, by: str | None) -> Iterator[str]:
    """Warnings for a job. `by` names its provider, if that has tools of its own."""
    yield from rules.problems
    if not covered.is_complete:
        yield (
            f"Deny rules may not bind every command: they fit over {MAX_MATCHES:,} files, or there "
            f"are over {MAX_ENTRIES:,} to look through. Name folders in them, and not patterns."
        )
    if by and rules.sources:
        yield f"The deny rules in {rules.sources[0]} cannot bind what {by} does by itself."


def rule_against(path: Path | str, patterns: Patterns) -> PathRule | None:
    text = str(path)
    return next((rule for pattern, rule in patterns.items() if pattern.covers(text)), None)


def covered_by(rules: DenyRules, cwd: Path) -> Covered:
    no_reading = {_pattern_of(rule): rule for rule in rules.unreadable}
    no_writing = {_pattern_of(rule): rule for rule in rules.unwritable}
    unreadable, is_whole = _existing(no_reading, cwd)
    unwritable, is_also_whole = _existing(no_writing, cwd)
    # Their own files too, or a job could lift them.
    unwritable += tuple(map(real_path, rules.sources))
    return Covered(unreadable, unwritable, is_whole and is_also_whole, no_reading, no_writing)


def _existing(wanted: Patterns, cwd: Path) -> tuple[tuple[Path, ...], bool]:
    found: list[str] = []
    searches: dict[str, list[PathPattern]] = {}
    for pattern in wanted:
        if pattern.is_all_of_top:
            top = os.path.normpath(pattern.top)
            found += [top] if os.path.lexists(top) else []
        else:  # one that could be anywhere on the machine is looked for in the job's directory
            top = str(cwd) if is_within(cwd, [pattern.top]) else pattern.top
            searches.setdefault(top, []).append(pattern)
    is_complete = True
    for top, patterns in searches.items():
        looked_at = list(islice(_walk(top, patterns), MAX_ENTRIES + 1))
        found += islice(filter(None, looked_at), MAX_MATCHES + 1)
        is_complete &= len(looked_at) <= MAX_ENTRIES and sum(map(bool, looked_at)) <= MAX_MATCHES
    real = tuple(dict.fromkeys(map(real_path, found)))
    return real[:MAX_MATCHES], is_complete and len(real) <= MAX_MATCHES


def _walk(top: str, patterns: Sequence[PathPattern]) -> Iterator[str | None]:
    """For each entry, shallowest first: its path if a pattern covers it."""
    covers_all = any(each.covers(f"{top.rstrip('/')}/") for each in patterns)
    literals = re.compile("|".join({re.escape(each.literal) for each in patterns}))
    folders = deque([top])
    while folders:
        try:
            entries = list(os.scandir(folders.popleft()))
        except OSError:
            continue
        for entry in entries:
            is_folder, is_covered = entry.is_dir(follow_symlinks=False), covers_all
            if not is_covered and literals.search(entry.name):
                path = f"{entry.path}/" if is_folder else entry.path
                is_covered = any(each.covers(path) for each in patterns)
            yield entry.path if is_covered else None
            if is_folder and not is_covered and entry.name not in _NOT_SEARCHED:
                folders.append(entry.path)


def _pattern_of(rule: PathRule) -> PathPattern:
    """From the real folder or file that it begins with."""
    parts = rule.pattern.split("/")
    plain = list(takewhile(lambda part: not _MAGIC.search(part), parts))
    top = os.path.realpath(os.path.join(rule.base, *plain))
    return PathPattern.of(top, "/".join(parts[len(plain) :]))
