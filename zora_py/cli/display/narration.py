"""Telling a job's story, a line for each event."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass

from zora_py.cli.display.approvals import describe_approval
from zora_py.cli.display.labels import describe_check, describe_usage
from zora_py.cli.display.layout import Styled, Tone
from zora_py.cli.display.terminal import indented, when
from zora_py.core.events import (
    Approval,
    CheckRun,
    CommandStart,
    Correction,
    Cut,
    Decision,
    Degraded,
    Done,
    Entry,
    Event,
    Handoff,
    JobStatus,
    JobWarning,
    Move,
    NodeChange,
    Pause,
    Repair,
    Rules,
    SetupRun,
    StatusChange,
    Steering,
    Worktree,
)
from zora_py.core.failure import Failure
from zora_py.core.job import Job
from zora_py.core.messages import Session, Text, Thinking, ToolCall, ToolResult, describe_call
from zora_py.core.text import one_line, plural, shorten
from zora_py.core.timing import format_duration

_WHAT_HAPPENED = {
    "auth": "was refused its credential",
    "quota": "ran out of quota",
    "rate_limit": "hit a rate limit",
    "overloaded": "is not answering properly",
    "context_length": "could not fit the conversation",
    "model_unavailable": "does not have the model",
    "bad_request": "rejected the request",
    "bad_reply": "kept giving replies that could not be used",
    "loop": "went round in a loop",
    "check_failed": "could not pass the check",
    "cheaper": "is no longer needed, as a cheaper provider is back",
    "manual": "was taken off the job by hand",
    "adopted": "began the work",
    "cost_tier": "is now billed by the token, which the job's limits on cost do not allow",
    "rerouted": "could not take the job up again",
}
_LINE = 160
_REMARK = 600
_LAST_LINES = 8


@dataclass(slots=True)
class _AdoptedSession:
    """It `is_closed` once only the instruction that came with it is still to be told."""

    provider: str
    steps: int = 0
    last_prompt: str = ""
    is_closed: bool = False

    def close(self) -> Iterator[Styled]:
        self.is_closed = True
        yield Styled(f"Adopted {plural(self.steps, 'step')} from {self.provider}.", Tone.BOLD)
        if self.last_prompt:
            yield Styled(f"  Its last prompt: {one_line(self.last_prompt, _LINE)}", Tone.DIM)


class Narrator:
    """It says nothing twice. So a failure is held back until it is known what came of it, and a
    model's words until it is known that they are not its answer.
    """

    def __init__(self, *, verbose: bool, with_remarks: bool = False) -> None:
        self._shows_remarks = verbose or with_remarks
        self._words: list[str] = []
        self._verbose = verbose
        self._failed: tuple[str | None, Failure] | None = None
        self._has_named_the_worker = False
        self._degraded: set[tuple[str | None, str]] = set()
        self._adopted: _AdoptedSession | None = None

    def tell(self, entry: Entry) -> Iterator[Styled]:
        if isinstance(entry.content, Session) and entry.content.adopted:
            self._adopted = self._adopted or _AdoptedSession(entry.provider or "")
        if self._adopted:
            yield from self._look_back(self._adopted, entry)
        else:
            yield from self._tell(entry)

    def _look_back(self, adopted: _AdoptedSession, entry: Entry) -> Iterator[Styled]:
        """The user has just been through an adopted session, so it is summed up and not retold."""
        match entry.content:
            case StatusChange():
                yield from self._say_the_words()
                yield from adopted.close()
            case Steering(text) if adopted.is_closed:
                self._adopted = None
                yield Styled(f"Instruction: {one_line(text, _LINE)}", Tone.DIM)
            case Steering(text):
                adopted.last_prompt = text
                if self._verbose:
                    yield from self._say_the_words()
                    yield Styled(f"You wrote: {one_line(text, _LINE)}", Tone.BUSY)
            case event:
                adopted.steps += isinstance(event, ToolCall)
                if self._verbose or isinstance(event, Failure):
                    yield from self._tell(entry)

    def _tell(self, entry: Entry) -> Iterator[Styled]:
        yield from self._remarks(entry.content)
        match entry.content:
            case CheckRun(passed=False) | SetupRun(passed=False) as run:
                yield describe_check(run)
                yield Styled(indented(_end_of(run.output), "    "), Tone.DIM)
            case Approval(decision=Decision.PENDING) as approval:
                yield from describe_approval(approval)
            case Failure() as failure:
                yield from self.held_back()
                self._failed = (entry.provider, failure)
            case Handoff() as handoff:
                yield Styled(describe_handoff(handoff), Tone.WARN)
                if self._failed:
                    yield Styled(indented(handoff.message), Tone.DIM)
                self._failed, self._has_named_the_worker = None, True
            case StatusChange() as change:
                yield from self._status(change, entry.provider)
            case Degraded(parameter, detail):
                if (entry.provider, parameter) not in self._degraded:
                    self._degraded.add((entry.provider, parameter))
                    yield Styled(f"Changed {parameter} for {entry.provider}: {detail}", Tone.DIM)
            case _:
                if isinstance(entry.content, Approval):
                    self._has_named_the_worker = True  # the same attempt goes on afterwards
                if line := _line_for(entry, verbose=self._verbose):
                    yield line

    def _remarks(self, event: Event) -> Iterator[Styled]:
        match event:
            case Text(text) if self._shows_remarks:
                self._words.append(text)
            case ToolCall() | Failure() | Repair() | Steering():
                yield from self._say_the_words()
            case CheckRun(passed=False):  # by now they come after "Checking"
                yield from self._say_the_words("Its answer was: ")
            case Done():
                self._words = []

    def _say_the_words(self, label: str = "") -> Iterator[Styled]:
        said, self._words = "".join(self._words).strip(), []
        if said:
            yield Styled(indented(label + (said if self._verbose else shorten(said, _REMARK))))

    def held_back(self) -> Iterator[Styled]:
        if self._failed:
            (provider, failure), self._failed = self._failed, None
            yield Styled(f"{provider} {_what_happened(failure.kind)}: {failure.message}", Tone.WARN)

    def _status(self, change: StatusChange, provider: str | None) -> Iterator[Styled]:
        if self._failed and self._failed[1].message in (change.reason or ""):
            self._failed = None
        is_retry = self._failed is not None and self._failed[0] == provider
        is_known, self._has_named_the_worker = self._has_named_the_worker, False
        yield from self.held_back()
        match change.status:
            case JobStatus.RUNNING if not (is_known or change.reason):  # an adoption gives one
                doing = "is trying again" if is_retry else "is working"
                yield Styled(f"{provider} {doing}.", Tone.BOLD)
            case JobStatus.WAITING:
                until = f"until {when(change.resume_at)}" if change.resume_at else "for a provider"
                yield Styled(f"Waiting {until}. The job resumes by itself.", Tone.WARN)
                yield Styled(indented(change.reason or ""), Tone.DIM)
            case JobStatus.QUEUED if change.reason:
                yield Styled(f"Queued: {change.reason}")
            case JobStatus.FAILED:
                yield Styled(f"Failed: {change.reason}", Tone.BAD)
            case JobStatus.CANCELLED:
                yield Styled("Cancelled.")


def narrate(
    entries: Iterable[Entry], *, verbose: bool, with_remarks: bool = False
) -> Generator[tuple[Entry, Styled]]:
    narrator, entry = Narrator(verbose=verbose, with_remarks=with_remarks), None
    for entry in entries:
        yield from ((entry, line) for line in narrator.tell(entry))
    if entry:
        yield from ((entry, line) for line in narrator.held_back())


def story(entries: Iterable[Entry]) -> str:
    return "\n".join(line.text for _, line in narrate(entries, verbose=False))


def describe_handoff(handoff: Handoff) -> str:
    what = _what_happened(handoff.reason)
    until = f" and is out until {when(handoff.until)}" if handoff.until else ""
    count = handoff.steps_carried
    steps = f" with {plural(count, 'finished step')}" if count else ""
    return f"{handoff.from_provider} {what}{until}; {handoff.to_provider} takes over{steps}."


def closing_line(job: Job) -> Styled:
    took = format_duration(round((job.updated_at - job.created_at).total_seconds(), 1))
    if job.status is JobStatus.DONE:
        outcome = f"Done by {job.provider} in {took}"
    else:
        outcome = f"Stopped on {job.provider} after {took}"
    return Styled(f"{outcome}: {describe_usage(job.usage)}.", Tone.DIM)


def _end_of(output: str) -> str:
    return "\n".join(line[: 2 * _LINE] for line in output.strip().split("\n")[-_LAST_LINES:])


def _gist_of(error: str) -> str:
    """A long one is a command's, and says at its end what went wrong."""
    lines = error.strip().split("\n")
    return one_line(" ".join(lines[-3:]) if len(lines) > _LAST_LINES else error, 2 * _LINE)


def _what_happened(kind: str) -> str:
    return _WHAT_HAPPENED.get(kind, "could not go on")


def _line_for(entry: Entry, *, verbose: bool) -> Styled | None:
    match entry.content:
        case ToolCall() as call:
            return Styled(
                f"  {describe_call(call.tool, call.arguments, _LINE)}", Tone.DIM, clip=True
            )
        case ToolResult(output=output, is_error=is_error) if verbose:
            shown = indented(shorten(output.rstrip(), 2000), "    ")
            return Styled(shown, Tone.BAD if is_error else Tone.DIM)
        case ToolResult(output=output, is_error=True):
            return Styled(f"    {_gist_of(output)}", Tone.BAD)
        case CommandStart(purpose, command):
            doing = "Checking" if purpose == "check" else "Setting up"
            return Styled(f"{doing}: {one_line(command, _LINE)}", Tone.BOLD, clip=True)
        case Worktree(path=path, branch=branch):
            return Styled(f"Working on the branch {branch}, in {path}", Tone.DIM)
        case NodeChange(str(node), None):
            return Styled(f"On node {node}.", Tone.DIM)
        case NodeChange(node, reason):
            return Styled(
                f"Moving to {f'node {node}' if node else 'another node'}: {reason}.", Tone.WARN
            )
        case Approval(decision=Decision.APPROVED):
            return Styled("Approved.", Tone.GOOD)
        case JobWarning(text):
            return Styled(f"Warning: {text}", Tone.WARN)
        case Rules(files, skills) if verbose:
            names = [
                *(file.path for file in files),
                *([plural(len(skills), "skill")] if skills else []),
            ]
            return Styled(f"Loaded {', '.join(names)}.", Tone.DIM)
        case Repair(problem):
            return Styled(f"The answer does not fit the schema: {problem}", Tone.WARN)
        case Correction(problem=problem):
            return Styled(f"{entry.provider} was corrected: {problem}", Tone.WARN)
        case Pause(str(reason)):
            return Styled(reason, Tone.WARN)
        case Cut() if verbose:
            return Styled(f"Shortened the history to fit {entry.provider}.", Tone.DIM)
        case Move(provider, is_return=False):
            return Styled(f"Ordered to move to {provider}.", Tone.BUSY)
        case Steering(text):
            return Styled(f"Steered: {one_line(text, _LINE)}", Tone.BUSY)
        case Thinking(text) if verbose and text.strip():
            return Styled(indented(text.strip()), Tone.DIM)
        case _:
            return None
