"""Whose change it is, when several calls were running. No I/O."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePath


@dataclass(frozen=True, slots=True)
class Scope:
    """Where a call may write: within `paths`, and not within `closed`. "." is all of `root`.

    `ignore_files` are those from outside the tree, and `git_dir` is that of the user's repository.
    """

    root: str
    paths: tuple[str, ...]
    closed: tuple[str, ...] = ()
    ignore_files: tuple[str, ...] = ()
    git_dir: str | None = None

    def covers(self, path: str) -> bool:
        return is_within(path, self.paths) and not is_within(path, self.closed)


@dataclass(frozen=True, slots=True)
class Claim:
    """A call that is running, and might write. With `is_exact`, its paths are the very files.

    `job_id` is None for Zora's own writing, as in an undo. `started` is in nanoseconds.
    """

    job_id: str | None
    scope: Scope
    started: int
    is_exact: bool = False
    command: str = ""


def owner_of(path: str, claims: Sequence[Claim]) -> tuple[Claim | None, Sequence[Claim]]:
    """The likeliest, and all those that it could as well have been, if they are several jobs'."""
    able = [claim for claim in claims if claim.scope.covers(path)]
    if len(able) > 1:
        name = PurePath(path).name
        able = [c for c in able if c.is_exact] or [c for c in able if name in c.command] or able
    # A short call that falls within a long one was the only news while the file changed.
    owner = max(able, key=lambda claim: claim.started, default=None)
    is_in_doubt = owner and not owner.is_exact and len({claim.job_id for claim in able}) > 1
    return owner, able if is_in_doubt else ()


def is_within(path: str, places: Iterable[str]) -> bool:
    return any(place in (".", path) or path.startswith(f"{place}/") for place in places)
