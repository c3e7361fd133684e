"""Reading a journal back: as a conversation, and as what the job has spent."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise

from zora_py.core.events import Entry, FilesChanged, JobStatus, Repair, StatusChange, Steering
from zora_py.core.messages import (
    Message,
    Part,
    Session,
    Text,
    Thinking,
    ToolCall,
    ToolResult,
    Turn,
    UserMessage,
    interrupted,
)
from zora_py.core.structured import repair_request
from zora_py.core.timing import MINUTE
from zora_py.core.usage import CutUsage, Usage

# A longer silence is more likely a sleeping laptop than work.
_LONGEST_BELIEVABLE_GAP = 15 * MINUTE


def conversation(entries: Sequence[Entry]) -> tuple[Message, ...]:
    """All that was said after the task."""
    messages: list[Message] = []
    turn = _OpenTurn()
    for entry in entries:
        event = entry.content
        if turn.is_ended_by(entry):
            unheard = turn.take_unheard_steering(entry)
            messages += turn.close()
            session = None if isinstance(event, StatusChange) else turn.session
            turn = _OpenTurn(session=session, steering=unheard)
        match event:
            case Session():
                turn.session = event
            case Repair(problem):
                turn.steering.append(UserMessage(repair_request(problem)))
            case Thinking() | Text() | ToolCall():
                turn.add(event, entry.provider or "")
            case ToolResult():
                turn.answer(event)
            case Steering(text):
                # It may arrive while a tool runs, and nothing can come between call and result.
                turn.steering.append(UserMessage(text))
    return (*messages, *turn.close())


def unanswered_calls(entries: Sequence[Entry]) -> list[ToolCall]:
    calls: dict[str, ToolCall] = {}
    for entry in entries:
        match entry.content:
            case ToolCall() as call:
                calls[call.id] = call
            case ToolResult() as result:
                calls.pop(result.id, None)
    return list(calls.values())


@dataclass
class _OpenTurn:
    provider: str = ""
    session: Session | None = None
    parts: list[Part] = field(default_factory=list)
    unanswered: dict[str, int] = field(default_factory=dict)
    results: dict[int, ToolResult] = field(default_factory=dict)
    steering: list[UserMessage] = field(default_factory=list)

    def add(self, part: Part, provider: str) -> None:
        self.provider = provider
        if isinstance(part, ToolCall):
            self.unanswered[part.id] = len(self.parts)
        self.parts.append(part)

    def answer(self, result: ToolResult) -> None:
        if result.id in self.unanswered:
            self.results[self.unanswered.pop(result.id)] = result

    def is_ended_by(self, entry: Entry) -> bool:
        match entry.content:
            case _ if self.unanswered:
                return False
            case StatusChange() | Usage():
                return True
            # A provider that reports no usage shows its turns only by speaking again.
            case Thinking() | Text():
                return bool(self.results or self.steering)
            case ToolCall() | Session():
                return bool(self.steering)
            case _:
                return False

    def take_unheard_steering(self, entry: Entry) -> list[UserMessage]:
        """An agent hears steering only as a run begins, so it goes after all that this run says.

        Otherwise a last word that crossed with it would make it look known to the session.
        """
        if self.session is None or isinstance(entry.content, Session | StatusChange):
            return []
        unheard, self.steering = self.steering, []
        return unheard

    def close(self) -> list[Message]:
        results = tuple(
            self.results.get(position) or interrupted(part)
            for position, part in enumerate(self.parts)
            if isinstance(part, ToolCall)
        )
        turns = (
            [Turn(tuple(self.parts), results, self.provider, self.session)] if self.parts else []
        )
        return [*turns, *self.steering]


@dataclass(slots=True)
class Spent:
    """What a job has used since it was submitted or last retried.

    `waiting_since` is when it first had to wait since it last got anywhere, so that a trial
    which fails does not start `max_wait` afresh.
    """

    first_entry: int = 0
    turns: int = 0
    tokens: int = 0
    cost: float = 0.0
    last_turns_cost: float = 0.0
    waiting_since: datetime | None = None


def spent(entries: Sequence[Entry]) -> Spent:
    total = Spent()
    for position, entry in enumerate(entries):
        match entry.content:
            case Usage() as usage:
                total.turns += not isinstance(usage, CutUsage)
                total.tokens += usage.tokens
                total.last_turns_cost = usage.cost_usd or 0
                total.cost += total.last_turns_cost
            case Text() | ToolResult():
                total.waiting_since = None
            case StatusChange(status):
                if status is JobStatus.WAITING:
                    total.waiting_since = total.waiting_since or entry.timestamp
                elif status.has_ended:
                    total = Spent(first_entry=position)
    return total


def running_seconds(entries: Sequence[Entry]) -> float:
    """How long the job has run since it was submitted or retried, as well as a journal can tell."""
    total, is_running = 0.0, False
    for entry, following in pairwise(entries[spent(entries).first_entry :]):
        if isinstance(entry.content, StatusChange):
            is_running = entry.content.status is JobStatus.RUNNING
        if is_running:
            gap = (following.timestamp - entry.timestamp).total_seconds()
            total += gap if 0 < gap < _LONGEST_BELIEVABLE_GAP else 0
    return total


def last_attempt_changed_files(entries: Sequence[Entry]) -> bool:
    for entry in reversed(entries):
        match entry.content:
            case FilesChanged(paths=paths) if paths:
                return True
            case StatusChange(status=JobStatus.RUNNING):
                break
    return False
