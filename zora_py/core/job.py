"""A job as users see it: a summary of its journal, brought up to date one entry at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from zora_py.core.events import (
    CheckRun,
    Degraded,
    Done,
    Entry,
    JobStatus,
    JobWarning,
    NodeChange,
    Pause,
    Rules,
    StatusChange,
    Worktree,
)
from zora_py.core.failure import Failure
from zora_py.core.messages import Attachment, RuleFile, ToolResult
from zora_py.core.provider import CostTier
from zora_py.core.text import shorten
from zora_py.core.usage import Usage

MAX_TASK_CHARS = 4_000_000
_CHECK_OUTPUT_CHARS = 4_000


@dataclass(frozen=True, slots=True)
class JobOptions:
    """What was asked for beside the task. None leaves the choice to the config."""

    provider: str | None = None
    capabilities: tuple[str, ...] = ()
    max_cost_tier: CostTier | None = None
    max_cost: float | None = None
    max_turns: int | None = None
    timeout: float | None = None
    max_wait: float | None = None
    continue_from: str | None = None
    schema: dict[str, Any] | None = None
    routine: str | None = None
    has_env: bool = False
    model: str | None = None
    check: str | None = None
    setup: str | None = None
    worktree: bool = False
    after: str | None = None
    submitted_by: str | None = None
    session: str | None = None
    on: str | None = None


@dataclass(frozen=True, slots=True)
class JobRequest:
    task: str
    cwd: str | None = None
    options: JobOptions = field(default_factory=JobOptions)
    vars: Mapping[str, str] = field(default_factory=dict)
    attachments: tuple[Attachment, ...] = ()
    env: Mapping[str, str] | None = field(default=None, repr=False)


@dataclass(frozen=True, slots=True)
class Attempt:
    provider: str
    started_at: datetime
    error: Failure | None = None
    usage: Usage = field(default_factory=Usage)


@dataclass(frozen=True, slots=True)
class Job:
    """`error` says why a job failed; `reason` says why it is queued, waiting or paused.

    `degraded` names the parameters that some model could not be given as they were asked for.
    `rules` are the paths of the rule files that it has loaded, and `skills` the names on offer.
    `check` is the last run of its check, with the output cut short.
    In a fleet it is on `node`, and may move to any other that lists its `shared_dir`.
    """

    id: str
    task: str
    cwd: str
    created_at: datetime
    updated_at: datetime
    options: JobOptions = field(default_factory=JobOptions)
    status: JobStatus = JobStatus.QUEUED
    provider: str | None = None
    result: str | None = None
    error: str | None = None
    reason: str | None = None
    resume_at: datetime | None = None
    usage: Usage = field(default_factory=Usage)
    attempts: tuple[Attempt, ...] = ()
    attachments: tuple[str, ...] = ()
    degraded: tuple[str, ...] = ()
    rules: tuple[str, ...] = ()
    skills: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    check: CheckRun | None = None
    branch: str | None = None
    worktree: Worktree | None = None
    node: str | None = None
    shared_dir: str | None = None

    @property
    def directory(self) -> Path:
        """Where it works: `cwd`, or the same place in its worktree."""
        return Path(self.worktree.directory if self.worktree else self.cwd)


@dataclass(frozen=True, slots=True)
class JobPage:
    """Jobs, newest first. `next` is the cursor of the following page."""

    items: tuple[Job, ...]
    next: str | None = None


def apply(job: Job, entry: Entry) -> Job:
    return replace(job, updated_at=entry.timestamp, **_changes(job, entry))


def _changes(job: Job, entry: Entry) -> dict[str, Any]:
    """The fields that the entry changes, so that the job is copied only once."""
    match entry.content:
        case StatusChange() as change:
            return _changes_of_status(job, change, entry)
        case Usage() as usage:
            *earlier, attempt = job.attempts
            attempt = replace(attempt, usage=attempt.usage + usage)
            return {"usage": job.usage + usage, "attempts": (*earlier, attempt)}
        case Failure() as failure:
            *earlier, attempt = job.attempts
            return {"attempts": (*earlier, replace(attempt, error=failure))}
        case Degraded(parameter) if parameter not in job.degraded:
            return {"degraded": (*job.degraded, parameter)}
        case Rules(files, skills):
            return {"rules": _rules(job, files), "skills": tuple(skill.name for skill in skills)}
        case ToolResult(rules=files) if files:
            return {"rules": _rules(job, files)}
        case JobWarning(text):
            return {"warnings": (*job.warnings, text)}
        case Pause(reason):
            return {"reason": reason}
        case CheckRun(output=output) as run:
            return {"check": replace(run, output=shorten(output, _CHECK_OUTPUT_CHARS))}
        case Worktree(branch=branch) as worktree:
            return {"branch": branch, "worktree": worktree}
        case NodeChange(node):
            return {"node": node}
        case Done(text):
            return {"result": text}
        case _:
            return {}


def _rules(job: Job, files: Sequence[RuleFile]) -> tuple[str, ...]:
    return (*job.rules, *(file.path for file in files))


def begins_attempt(before: JobStatus, change: StatusChange) -> bool:
    return change.status is JobStatus.RUNNING and before is not JobStatus.NEEDS_APPROVAL


def _changes_of_status(job: Job, change: StatusChange, entry: Entry) -> dict[str, Any]:
    failed = change.status is JobStatus.FAILED
    changes: dict[str, Any] = {
        "status": change.status,
        "error": change.reason if failed else None,
        "reason": None if failed else change.reason,
        "resume_at": change.resume_at,
    }
    if begins_attempt(job.status, change) and entry.provider:
        attempt = Attempt(entry.provider, entry.timestamp)
        changes |= {"provider": entry.provider, "attempts": (*job.attempts, attempt)}
    return changes
