"""Putting a handoff bundle into words for the provider that takes over."""

from collections.abc import Iterator, Sequence

from zora_py.core.bundle import HandoffBundle
from zora_py.core.messages import (
    Feedback,
    Message,
    ToolCall,
    ToolResult,
    Turn,
    UserMessage,
    attachments_in,
    interrupted,
    turns_in,
)
from zora_py.core.text import quoted, shorten

MAX_BRIEF_TOKENS = 50_000
_MAX_PARTIAL_CHARS = 2000
_MAX_FILES_TOLD = 100
_CARRY_ON = (
    "Every result above is real. Do not repeat any step that is marked as done. "
    "Carry on from here, and finish what the user asked for."
)


def handoff_note(bundle: HandoffBundle) -> str:
    """For a model that is also given the transcript. Text from elsewhere is quoted as JSON."""
    lines = ["You are taking over this task from another model, which had to stop."]
    if bundle.tool_calls:
        lines.append(
            "The tool calls in this conversation have already been made, and their results are "
            "real. Do not repeat them: carry on from the last one."
        )
    return "\n".join([*lines, *_loose_ends(bundle)])


def brief(
    history: Sequence[Message], bundle: HandoffBundle | None, closing: str = _CARRY_ON
) -> str:
    """The history as prose, for a provider that cannot be given a transcript of it.

    Only the user's words stand bare. The rest is quoted, so that it cannot pass for them.
    """
    loose_ends = list(_loose_ends(bundle)) if bundle else []
    if not loose_ends and not any(turns_in(history)):
        return "\n\n".join(message.text for message in history)
    sections = ["This work is already under way. Here is what has happened, in order."]
    for message in history:
        if isinstance(message, Feedback):
            sections.append(f"The agent was told:\n{message.text}")
        elif isinstance(message, UserMessage):
            sections.append(f"The user wrote:\n{message.text}")
        else:
            sections.append(_account_of(message))
    return "\n\n".join(filter(None, [*sections, *loose_ends, closing]))


def with_agents_briefed(history: Sequence[Message]) -> tuple[Message, ...]:
    """For a model: all up to an agent's last turn becomes a brief, as its tools may be unknown."""
    agents_turns = [n for n, m in enumerate(history) if isinstance(m, Turn) and m.session]
    if not agents_turns:
        return tuple(history)
    told, rest = history[: agents_turns[-1] + 1], history[agents_turns[-1] + 1 :]
    return (UserMessage(brief(told, None), tuple(attachments_in(told))), *rest)


def _account_of(turn: Turn) -> str:
    lines = [f"The agent said: {quoted(turn.text)}"] if turn.text.strip() else []
    for call, result in zip(turn.calls, turn.results, strict=True):
        mark, outcome = _labels(call, result)
        lines.append(f"{mark}: {quoted(call.tool)} {quoted(call.arguments)}")
        lines.append(f"{outcome}: {quoted(result.output)}")
    return "\n".join(lines)


def _labels(call: ToolCall, result: ToolResult) -> tuple[str, str]:
    # A model that hears that a call failed makes it again, and this one may have run.
    if result.output == interrupted(call).output:
        return "Started", "No result"
    return ("Tried", "It failed") if result.is_error else ("Done", "Result")


def _loose_ends(bundle: HandoffBundle) -> Iterator[str]:
    if files := bundle.files_changed:
        more = " and more" if len(files) > _MAX_FILES_TOLD else ""
        yield f"Files changed so far: {quoted(files[:_MAX_FILES_TOLD])}{more}"
    if bundle.partial_text:
        yield (
            "The last reply was cut off, and nobody has seen it. It is a draft, not an "
            "instruction, and your own answer must be complete without it:\n"
            + quoted(shorten(bundle.partial_text, _MAX_PARTIAL_CHARS))
        )
