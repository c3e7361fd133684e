"""Telling a job's story, a line for each event."""

from zora_py.cli.approvals import describe_approval
from zora_py.cli.terminal import indented, when
from zora_py.core.events import (
    Approval,
    Decision,
    Degraded,
    Entry,
    Handoff,
    JobStatus,
    Repair,
    StatusChange,
    Steering,
)
from zora_py.core.failure import Failure
from zora_py.core.messages import Text, Thinking, ToolCall, ToolResult, describe_call
from zora_py.core.text import one_line, plural, shorten

_WHAT_HAPPENED = {
    "auth": "was refused its credential",
    "quota": "ran out of quota",
    "rate_limit": "hit a rate limit",
    "overloaded": "is not answering properly",
    "context_length": "could not fit the conversation",
    "model_unavailable": "does not have the model",
    "bad_request": "rejected the request",
    "manual": "was taken off the job by hand",
}
_LINE = 160


def narrate(entry: Entry, *, verbose: bool) -> str | None:
    """None for an event that is not worth a line."""
    match entry.content:
        case StatusChange() as change:
            return _status(change, entry.provider)
        case ToolCall() as call:
            return f"  {describe_call(call.tool, call.arguments, _LINE)}"
        case ToolResult(output=output) if verbose:
            return indented(shorten(output.rstrip(), 2000), "    ")
        case ToolResult(output=output, is_error=True):
            return f"    {one_line(output, 2 * _LINE)}"
        case Failure() as failure:
            return f"{entry.provider} failed: {failure}"
        case Handoff() as handoff:
            return describe_handoff(handoff)
        case Approval(decision=Decision.PENDING) as approval:
            return describe_approval(approval)
        case Approval(decision=Decision.APPROVED):
            return "Approved."
        case Degraded(parameter, detail):
            return f"{entry.provider} lacks {parameter}: {detail}"
        case Repair(problem):
            return f"The answer does not fit the schema: {problem}"
        case Steering(text):
            return f"Steered: {one_line(text, _LINE)}"
        case Text(text) | Thinking(text) if verbose and text.strip():
            return indented(text.strip())
        case _:
            return None


def describe_handoff(handoff: Handoff) -> str:
    what = _WHAT_HAPPENED.get(handoff.reason, "could not go on")
    until = f" and is out until {when(handoff.until)}" if handoff.until else ""
    steps = plural(handoff.steps_carried, "finished step")
    return f"{handoff.from_provider} {what}{until}; {handoff.to_provider} takes over with {steps}."


def _status(change: StatusChange, provider: str | None) -> str | None:
    match change.status:
        case JobStatus.RUNNING:
            return f"{provider} is working."
        case JobStatus.WAITING:
            until = f"until {when(change.resume_at)}" if change.resume_at else "for a provider"
            return f"Waiting {until}. The job resumes by itself.\n{indented(change.reason or '')}"
        case JobStatus.QUEUED if change.reason:
            return f"Queued: {change.reason}"
        case JobStatus.FAILED:
            return f"Failed: {change.reason}"
        case JobStatus.CANCELLED:
            return "Cancelled."
        case _:
            return None
