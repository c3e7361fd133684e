"""Packing a job for its next provider, from the journal alone and without calling a model."""

from collections.abc import Sequence
from datetime import datetime

from zora_py.core.bundle import HandoffBundle, Step
from zora_py.core.events import Entry, FilesChanged, Handoff, JobStatus, PartialText, Steering
from zora_py.core.job import Job
from zora_py.core.messages import MAX_FILES_NAMED, Text, ToolCall, ToolResult, turns_in
from zora_py.jobs.failover import FailoverState
from zora_py.jobs.journal.conversation import conversation


def next_handoff(
    job: Job,
    entries: Sequence[Entry],
    successor: str,
    *,
    state: FailoverState,
    until: datetime | None,
) -> Handoff:
    reason, message = _why_it_moves(job, successor, state)
    steps = sum(isinstance(entry.content, ToolCall) for entry in entries)
    return Handoff(job.attempts[-1].provider, successor, reason, message, steps, until)


def _why_it_moves(job: Job, successor: str, state: FailoverState) -> tuple[str, str]:
    last = job.attempts[-1]
    if state.is_moving_by_hand:
        return "manual", "The job was moved by hand."
    if last.error:
        return last.error.kind.value, last.error.message
    if state.move_to == successor:
        return "cheaper", f"{successor} is cheaper, and can be used again."
    if job.options.session and len(job.attempts) == 1:
        return "adopted", f"The session was adopted, and {successor} is the first choice."
    # Nothing else ends an attempt with no failure, no order and no change of status.
    if job.status is JobStatus.RUNNING and not state.move_to:
        return "cost_tier", (
            f"{last.provider} is now billed by the token, as in paid overage, and the job's "
            "limits on cost do not allow that."
        )
    return "rerouted", f"{last.provider} could not take the job up again."


def build_bundle(
    job: Job, entries: Sequence[Entry], handoff: Handoff, at: datetime
) -> HandoffBundle:
    """`entries` are those from before the handoff."""
    turns = list(turns_in(conversation(entries)))
    return HandoffBundle(
        job_id=job.id,
        from_provider=handoff.from_provider,
        to_provider=handoff.to_provider,
        reason=handoff.reason,
        message=handoff.message,
        created_at=at,
        task=job.task,
        progress=tuple(turn.text for turn in turns if turn.text.strip()),
        files_changed=files_changed(entries),
        tool_calls=tuple(
            Step(call.id, call.tool, call.arguments, result.output, result.is_error)
            for turn in turns
            for call, result in zip(turn.calls, turn.results, strict=True)
        ),
        steering=tuple(e.content.text for e in entries if isinstance(e.content, Steering)),
        partial_text=_partial_text(entries),
    )


def rebuilt_bundle(job: Job, entries: Sequence[Entry], handoff: Entry) -> HandoffBundle:
    """The bundle that an earlier handoff made."""
    assert isinstance(handoff.content, Handoff)
    assert handoff.seq
    return build_bundle(job, entries[: handoff.seq - 1], handoff.content, handoff.timestamp)


def news_of(paths: Sequence[str]) -> FilesChanged:
    return FilesChanged(tuple(sorted(paths)[:MAX_FILES_NAMED]), len(paths) <= MAX_FILES_NAMED)


def files_changed(entries: Sequence[Entry]) -> tuple[str, ...]:
    """Those that tools reported, and those that snapshots showed."""
    names: list[str] = []
    for entry in entries:
        match entry.content:
            case ToolResult(files_changed=paths) | FilesChanged(paths=paths):
                names += paths
    return tuple(dict.fromkeys(names))


def _partial_text(entries: Sequence[Entry]) -> str:
    """The text of the last turn that was cut short, unless a whole turn has come since."""
    for entry in reversed(entries):
        match entry.content:
            case PartialText(text):
                return text
            case Text() | ToolCall():
                break
    return ""
