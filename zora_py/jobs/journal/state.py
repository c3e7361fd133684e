"""Reading a journal back as all that a runner must know. Nothing else is remembered. No I/O."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime

from zora_py.core.events import (
    Approval,
    CheckRun,
    CommandStart,
    Correction,
    Cut,
    Decision,
    Entry,
    Failover,
    FailoverAction,
    FilesChanged,
    Handoff,
    JobStatus,
    Move,
    NodeChange,
    Pause,
    Repair,
    Rules,
    SetupRun,
    StatusChange,
    Steering,
)
from zora_py.core.failure import Failure, FailureKind
from zora_py.core.feedback import feedback_on
from zora_py.core.job import begins_attempt
from zora_py.core.messages import Session, Text, Thinking, ToolCall, ToolResult
from zora_py.core.sizes import size_of_piece, size_of_text
from zora_py.core.timing import MINUTE
from zora_py.core.usage import CutUsage, Usage
from zora_py.jobs.failover import FailoverState
from zora_py.jobs.loops import LoopWatch
from zora_py.jobs.window import WindowState
from zora_py.tools.known_files import KnownFiles

# A longer silence is more likely a sleeping laptop than work.
_LONGEST_BELIEVABLE_GAP = 15 * MINUTE


@dataclass(slots=True)
class Spent:
    """What a job has used since it was submitted or last retried.

    `calls` leaves out those that were refused. `waiting_since` is when it first had to wait since
    it last got anywhere, so that a trial which fails does not start `max_wait` afresh.
    """

    turns: int = 0
    tokens: int = 0
    cost: float = 0.0
    last_turns_cost: float = 0.0
    running_seconds: float = 0.0
    calls: list[ToolCall] = field(default_factory=list)
    waiting_since: datetime | None = None


@dataclass(slots=True)
class Conduct:
    """How the present provider's model has done. `bad_replies` are those in a row."""

    repairs: int = 0
    bad_replies: int = 0
    failed_checks: int = 0
    loops: LoopWatch = field(default_factory=LoopWatch)


@dataclass(slots=True)
class JobState:
    """`approval` is the question about a call that has no result yet, and `handoff` the entry by
    which the present provider took over. `unchecked_answer` is one whose check has not failed yet.
    `nodes_left` has when it left each node, since its last attempt began.
    """

    status: JobStatus = JobStatus.QUEUED
    spent: Spent = field(default_factory=Spent)
    failover: FailoverState = field(default_factory=FailoverState)
    open_calls: dict[str, ToolCall] = field(default_factory=dict)
    approval: Approval | None = None
    handoff: Entry | None = None
    known_files: KnownFiles = field(default_factory=KnownFiles)
    conduct: Conduct = field(default_factory=Conduct)
    window: WindowState = field(default_factory=WindowState)
    unchecked_answer: str | None = None
    nodes_left: dict[str, datetime] = field(default_factory=dict)
    is_set_up: bool = False
    has_used_tools: bool = False
    attempt_changed_files: bool = False
    _node: str | None = None
    _is_paused: bool = False
    _is_adopting: bool = False
    _last_at: datetime | None = None

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> "JobState":
        state = cls()
        for entry in entries:
            state.apply(entry)
        return state

    @property
    def pending_approval(self) -> Approval | None:
        is_pending = self.approval and self.approval.decision is Decision.PENDING
        return self.approval if is_pending else None

    def apply(self, entry: Entry) -> None:
        self._count_time(entry.timestamp)
        self._count_size(entry)
        match entry.content:
            case StatusChange() as change:
                self._change_status(change, entry)
            case Usage() as usage:
                self._count_usage(usage)
            case ToolCall() as call:
                self.failover, self.has_used_tools = self.failover.after_progress(), True
                self.open_calls[call.id] = call
            case ToolResult() as result:
                self._close_call(result)
            case Approval() as approval:
                self.approval = approval
            case FilesChanged(paths=paths) if paths:
                self.attempt_changed_files = True
            case Rules() as rules:
                self.known_files.start = rules
            case Repair():
                self.conduct.repairs += 1
            case Correction(FailureKind.LOOP):
                self.conduct.loops.note_warning()
            case Correction():
                self.conduct.bad_replies += 1
            case Steering():
                self.conduct.loops, self.unchecked_answer = LoopWatch(), None
            case CommandStart(answer=str(answer)):
                self.unchecked_answer = answer
            case SetupRun(passed=passed):
                self.is_set_up, self.approval = passed, None
            case CheckRun(passed=passed):
                self.approval = None
                if not passed:
                    self.conduct.failed_checks += 1
                    self.unchecked_answer = None
            case Session(adopted=str()):
                self._is_adopting = True
            case Pause(reason):
                self._is_paused = reason is not None
            case Failure():
                self.failover = self.failover.after_failure(entry.provider or "", entry.timestamp)
            case Failover() as decided:
                self.failover = self.failover.after(decided, entry.provider or "")
                if decided.action is FailoverAction.RULE_OUT:  # it may be ordered back
                    self.conduct = Conduct()
            case Move() as move:
                self.failover = self.failover.moving(move)
            case NodeChange(node):
                if self._node:
                    self.nodes_left[self._node] = entry.timestamp
                self._node = node
            case Handoff():
                self.handoff, self.conduct = entry, Conduct()

    def _count_size(self, entry: Entry) -> None:
        window = self.window
        match event := entry.content:
            case Thinking() | Text() | ToolCall() | ToolResult():
                window.written += size_of_piece(event)
            case Steering(text):
                window.written += size_of_text(text)
            case Repair() | Correction() | CheckRun(passed=False):
                window.written += size_of_text(feedback_on(event).text)
            case Usage(input_tokens=tokens) if tokens and not isinstance(event, CutUsage):
                window.counted = (tokens, window.written)
            case Cut():
                window.cuts[entry.provider or ""], window.counted = event, None
            case Handoff():
                window.counted = None

    def _count_time(self, now: datetime) -> None:
        if self.status is JobStatus.RUNNING and self._last_at and not self._is_paused:
            gap = (now - self._last_at).total_seconds()
            self.spent.running_seconds += gap if 0 < gap < _LONGEST_BELIEVABLE_GAP else 0
        self._last_at = now

    def _change_status(self, change: StatusChange, entry: Entry) -> None:
        if begins_attempt(self.status, change):
            self.failover = self.failover.arriving_at(entry.provider or "")
            self.attempt_changed_files, self.nodes_left = False, {}
        elif change.status is JobStatus.WAITING:
            self.failover = self.failover.afresh()
            self.spent.waiting_since = self.spent.waiting_since or entry.timestamp
        elif change.status.has_ended or self._is_adopting:  # what a session spent is not the job's
            self._is_adopting = False
            self.spent, self.failover, self.conduct = Spent(), FailoverState(), Conduct()
            self.approval = None
        self.status, self._is_paused = change.status, False

    def _count_usage(self, usage: Usage) -> None:
        spent = self.spent
        spent.turns += not isinstance(usage, CutUsage)
        spent.tokens += usage.tokens
        spent.last_turns_cost = usage.cost_usd or 0
        spent.cost += spent.last_turns_cost

    def _close_call(self, result: ToolResult) -> None:
        self.spent.waiting_since = None
        self.known_files.note(result)
        self.conduct.bad_replies = 0
        if call := self.open_calls.pop(result.id, None):
            self.conduct.loops.note(call, result)
            if not result.is_refused:
                self.spent.calls.append(call)
        if self.approval and self.approval.call_id == result.id:
            self.approval = None
