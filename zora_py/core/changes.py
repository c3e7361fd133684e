"""What a job changed, as users see it."""

from dataclasses import dataclass
from enum import StrEnum

from zora_py.core.messages import MAX_FILES_NAMED
from zora_py.core.text import quoted


class FileStatus(StrEnum):
    ADDED = "added"
    MODIFIED = "modified"
    DELETED = "deleted"


class FileState(StrEnum):
    """How the file is now."""

    AS_LEFT = "as_left"
    UNDONE = "undone"
    CHANGED_SINCE = "changed_since"


@dataclass(frozen=True, slots=True)
class ChangedFile:
    """`added` and `removed` count lines, and are None for a binary file."""

    path: str
    status: FileStatus
    added: int | None
    removed: int | None
    state: FileState


@dataclass(frozen=True, slots=True)
class Commit:
    id: str
    subject: str


@dataclass(frozen=True, slots=True)
class Omission:
    path: str
    why: str


@dataclass(frozen=True, slots=True)
class Changes:
    """Paths are from `root`. `left_out` is what a diff does not show, nor an undo put back.

    `is_applied` is None unless the job has a worktree.
    """

    root: str
    files: tuple[ChangedFile, ...] = ()
    commits: tuple[Commit, ...] = ()
    left_out: tuple[Omission, ...] = ()
    is_applied: bool | None = None


def news_of_an_undo(changes: Changes) -> str | None:
    """For a model that goes on from the job, and would take its steps to stand."""
    undone = [file.path for file in changes.files if file.state is FileState.UNDONE]
    if not undone:
        return None
    files = quoted(undone[:MAX_FILES_NAMED])
    return f"Since then the user has undone what Zora's job did to these files: {files}"


@dataclass(frozen=True, slots=True)
class Written:
    """What an undo, a redo or an apply did under `root`. It never moves a commit."""

    root: str
    files: tuple[str, ...] = ()
    left_alone: tuple[Omission, ...] = ()
    commits: tuple[Commit, ...] = ()
