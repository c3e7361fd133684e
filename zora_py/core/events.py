"""Everything that can happen to a job, and the journal entry that records it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any, Literal, Self

import msgspec

from zora_py.core.failure import Failure, FailureKind
from zora_py.core.messages import Json, RuleFile, Session, Text, Thinking, ToolCall, ToolResult
from zora_py.core.usage import CutUsage, Usage


class JobStatus(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    WAITING = "waiting"
    NEEDS_APPROVAL = "needs_approval"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def has_ended(self) -> bool:
        return self in (JobStatus.DONE, JobStatus.FAILED, JobStatus.CANCELLED)


@dataclass(frozen=True, slots=True)
class Steering:
    """An instruction that the user added while the job was under way."""

    text: str


@dataclass(frozen=True, slots=True)
class Degraded:
    """The model lacks a parameter that was asked for. `detail` says what was done instead."""

    parameter: str
    detail: str


@dataclass(frozen=True, slots=True)
class Done:
    text: str


@dataclass(frozen=True, slots=True)
class TextDelta:
    """A piece of text as it streams. Watchers see it; the journal does not keep it."""

    text: str


@dataclass(frozen=True, slots=True)
class ToolStart:
    """Early notice of a call whose arguments are still streaming. For watchers only."""

    id: str
    tool: str


@dataclass(frozen=True, slots=True)
class ToolOutput:
    """A piece of a running command's output. For watchers only."""

    id: str
    text: str


@dataclass(frozen=True, slots=True)
class Skill:
    """`path` is its SKILL.md, which the model reads when the description fits the work."""

    name: str
    description: str
    path: str


@dataclass(frozen=True, slots=True)
class Rules:
    """What the job was given as it began. Every provider that has the job is told the same."""

    files: tuple[RuleFile, ...] = ()
    skills: tuple[Skill, ...] = ()


@dataclass(frozen=True, slots=True)
class JobWarning:
    """Something that the user should know, though the job goes on."""

    text: str


@dataclass(frozen=True, slots=True)
class StatusChange:
    """A change to `running` begins an attempt, unless it comes from `needs_approval`."""

    status: JobStatus
    reason: str | None = None
    resume_at: datetime | None = None


@dataclass(frozen=True, slots=True)
class Handoff:
    """The job moved to the entry's provider. `until` is when the last one is expected back."""

    from_provider: str
    to_provider: str
    reason: str
    message: str
    steps_carried: int
    until: datetime | None = None


@dataclass(frozen=True, slots=True)
class Move:
    """The job is to go to `provider`, once no tool is running.

    The user ordered that, unless it `is_return` to a cheaper provider that is back.
    """

    provider: str
    is_return: bool = False


class FailoverAction(StrEnum):
    RETRY = "retry"
    LEAVE = "leave"
    RULE_OUT = "rule_out"


@dataclass(frozen=True, slots=True)
class Failover:
    """What was decided when the entry's provider failed.

    A retry comes after `pause` seconds, with the history cut to `history_tokens`. `reason` says why
    it is ruled out. `turn_cost` is what a turn needed, if a cap on cost had no room for it.
    """

    action: FailoverAction
    pause: float = 0.0
    history_tokens: int | None = None
    reason: str | None = None
    turn_cost: float | None = None


@dataclass(frozen=True, slots=True)
class PartialText:
    """What had streamed when a turn was cut short. It is no part of the answer."""

    text: str


@dataclass(frozen=True, slots=True)
class FilesChanged:
    """What the job's commands, or an agent by itself, changed during an attempt."""

    paths: tuple[str, ...]
    is_complete: bool = True


@dataclass(frozen=True, slots=True)
class Repair:
    """The answer did not fit the job's schema, and the model is asked for another."""

    problem: str


@dataclass(frozen=True, slots=True)
class Correction:
    """The model made a `bad_reply`, or is in a `loop`. It is told the `problem`, and goes on."""

    kind: FailureKind
    problem: str


@dataclass(frozen=True, slots=True)
class Cut:
    """How the history is shortened for the entry's provider, until its next cut.

    The first `folded` turns become an account of `account_bytes`. Those before `trimmed` keep only
    excerpts. With `result_chars`, each result of the next one is shortened to that.
    """

    folded: int = 0
    trimmed: int = 0
    account_bytes: int = 0
    result_chars: int | None = None
    bytes_per_token: float | None = None


@dataclass(frozen=True, slots=True)
class Pause:
    """A running job stands still for this `reason`, or with None goes on."""

    reason: str | None


@dataclass(frozen=True, slots=True)
class Worktree:
    """The job works in the git worktree at `path`, on `branch`.

    `origin` is the user's tree, and `directory` the place in the worktree that stands for `cwd`.
    """

    path: str
    branch: str
    origin: str
    directory: str


@dataclass(frozen=True, slots=True)
class NodeChange:
    """The job is on that `node` from now on, or with None waits for any that shares its directory.

    `reason` is why it left the last one.
    """

    node: str | None
    reason: str | None = None


@dataclass(frozen=True, slots=True)
class CommandStart:
    """Zora runs one of the user's own commands. A check is of the model's `answer`."""

    purpose: Literal["setup", "check"]
    command: str
    answer: str | None = None


@dataclass(frozen=True, slots=True)
class SetupRun:
    """`exit_code` is None if it timed out, or could not be run."""

    command: str
    passed: bool
    exit_code: int | None
    output: str


@dataclass(frozen=True, slots=True)
class CheckRun:
    """`exit_code` is None if it timed out, or could not be run."""

    command: str
    passed: bool
    exit_code: int | None
    output: str


class Decision(StrEnum):
    PENDING = "pending"
    APPROVED = "approved"
    DENIED = "denied"


@dataclass(frozen=True, slots=True)
class Approval:
    """A call that waits for the user. It is recorded once as pending, and again when decided.

    `why` is why it was flagged, and `reason` is what came with the decision.
    """

    id: str
    job_id: str
    call_id: str
    tool: str
    arguments: Mapping[str, Any]
    why: str
    expires_at: datetime
    decision: Decision = Decision.PENDING
    reason: str | None = None


AgentEvent = (
    Thinking
    | Text
    | ToolCall
    | ToolResult
    | Steering
    | Usage
    | Session
    | Degraded
    | Done
    | Failure
    | TextDelta
    | ToolStart
)
Event = (
    AgentEvent
    | StatusChange
    | Failover
    | Move
    | Handoff
    | Approval
    | PartialText
    | FilesChanged
    | Repair
    | Correction
    | Cut
    | Pause
    | Worktree
    | NodeChange
    | CommandStart
    | SetupRun
    | CheckRun
    | Rules
    | JobWarning
    | ToolOutput
)

EVENT_TYPES: dict[str, type[Event]] = {
    "thinking": Thinking,
    "text": Text,
    "tool_call": ToolCall,
    "tool_result": ToolResult,
    "steering": Steering,
    "usage": Usage,
    "cut_usage": CutUsage,
    "session": Session,
    "degraded": Degraded,
    "done": Done,
    "error": Failure,
    "text_delta": TextDelta,
    "tool_start": ToolStart,
    "status": StatusChange,
    "failover": Failover,
    "move": Move,
    "handoff": Handoff,
    "approval": Approval,
    "partial_text": PartialText,
    "files_changed": FilesChanged,
    "repair": Repair,
    "correction": Correction,
    "cut": Cut,
    "pause": Pause,
    "worktree": Worktree,
    "node": NodeChange,
    "command_start": CommandStart,
    "setup": SetupRun,
    "check": CheckRun,
    "rules": Rules,
    "warning": JobWarning,
    "tool_output": ToolOutput,
}
_TYPE_NAMES = {event_type: name for name, event_type in EVENT_TYPES.items()}


@dataclass(frozen=True, slots=True)
class Entry:
    """An event with its place in the journal. `seq` counts from 1, and is None for live events."""

    seq: int | None
    timestamp: datetime
    provider: str | None
    content: Event

    @property
    def type(self) -> str:
        return _TYPE_NAMES[type(self.content)]

    def to_json(self) -> Json:
        content: Any = msgspec.to_builtins(self.content)
        if isinstance(self.content, Failure):
            content["is_auth_error"] = self.content.is_auth_error
            content["is_quota_error"] = self.content.is_quota_error
        return {
            "seq": self.seq,
            "type": self.type,
            "timestamp": msgspec.to_builtins(self.timestamp),
            "provider": self.provider,
            "content": content,
        }

    @classmethod
    def from_json(cls, data: Json) -> Self:
        return cls(
            seq=data["seq"],
            timestamp=datetime.fromisoformat(data["timestamp"]),
            provider=data["provider"],
            content=msgspec.convert(data["content"], EVENT_TYPES[data["type"]]),
        )
