"""A conversation in no vendor's format. The parts of a turn are also the events that record it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, Literal

from zora_py.core.text import one_line, quoted
from zora_py.core.usage import Usage

Json = dict[str, Any]

MAX_FILES_NAMED = 1000
_TELLING_ARGUMENTS = ("command", "pattern", "path", "file_path", "url", "query", "text")


@dataclass(frozen=True, slots=True)
class Native:
    """Vendor data, such as a signature, that only `origin` can read. It is replayed untouched."""

    origin: str
    data: Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Thinking:
    text: str
    native: Native | None = None


@dataclass(frozen=True, slots=True)
class Text:
    text: str
    native: Native | None = None


@dataclass(frozen=True, slots=True)
class ToolCall:
    id: str
    tool: str
    arguments: Mapping[str, Any]
    native: Native | None = None


@dataclass(frozen=True, slots=True)
class Attachment:
    """An image or a PDF. Text files are put into the message's text instead.

    With a `url` it has no `data`, and the vendor fetches it.
    """

    name: str
    media_type: str
    data: bytes = field(repr=False)
    url: str = ""


@dataclass(frozen=True, slots=True)
class RuleFile:
    """Instructions from the project or the user, such as an AGENTS.md."""

    path: str
    text: str


@dataclass(frozen=True, slots=True)
class ToolResult:
    """`is_refused` if the policy, a plugin or the user kept the call from running.

    `rules` are those of a folder that the call was the first to go to; `output` ends with them.
    `digests` pairs the path of each file that it read or wrote with a digest of the content.
    """

    id: str
    tool: str
    output: str
    is_error: bool = False
    files_changed: tuple[str, ...] = ()
    is_refused: bool = False
    images: tuple[Attachment, ...] = ()
    rules: tuple[RuleFile, ...] = ()
    digests: tuple[tuple[str, str], ...] = ()


Part = Thinking | Text | ToolCall


@dataclass(frozen=True, slots=True)
class Signed:
    """What a vendor attached to one part. `detail` is the thinking itself, or a call's id."""

    kind: Literal["thinking", "text", "call", "item"]
    detail: str
    native: Native | None


@dataclass(frozen=True, slots=True)
class UserMessage:
    text: str
    attachments: tuple[Attachment, ...] = ()


@dataclass(frozen=True, slots=True)
class Feedback(UserMessage):
    """Zora's own words, in the user's place. Unlike the user's, they may be left out once old."""


@dataclass(frozen=True, slots=True)
class Session:
    """An agent with a loop of its own is at work. With `id`, it can be resumed.

    `usage` is how much of the session's running total has been reported so far. `adopted` is the
    id of a session that the user began, and that the job took over.
    """

    id: str | None = None
    usage: Usage = field(default_factory=Usage)
    model: str | None = None
    adopted: str | None = None


@dataclass(frozen=True, slots=True)
class Turn:
    """One reply from a model, with a result for each of its calls, in the calls' order.

    Holding both in one value means that no edit to a history can part a call from its result.
    Each call is a step, and `first_step` is the number of its first in the whole conversation.
    """

    parts: tuple[Part, ...]
    results: tuple[ToolResult, ...] = ()
    provider: str = ""
    session: Session | None = None
    first_step: int = field(default=1, compare=False)

    @property
    def text(self) -> str:
        return "".join([part.text for part in self.parts if isinstance(part, Text)])

    @property
    def calls(self) -> tuple[ToolCall, ...]:
        return tuple([part for part in self.parts if isinstance(part, ToolCall)])


Message = UserMessage | Turn


def turns_in(history: Sequence[Message]) -> Iterator[Turn]:
    return (message for message in history if isinstance(message, Turn))


def numbered(history: Sequence[Message]) -> tuple[Message, ...]:
    messages, step = list(history), 1
    for position, message in enumerate(messages):
        if isinstance(message, Turn):
            messages[position] = replace(message, first_step=step)
            step += len(message.results)
    return tuple(messages)


def steps_in(history: Sequence[Message]) -> Iterator[tuple[int, ToolCall, ToolResult]]:
    for turn in turns_in(history):
        yield from zip(count(turn.first_step), turn.calls, turn.results)


def attachments_in(history: Sequence[Message]) -> list[Attachment]:
    return [file for m in history if isinstance(m, UserMessage) for file in m.attachments]


def interrupted(call: ToolCall) -> ToolResult:
    """The result of a call that started and was never heard from again."""
    return ToolResult(
        call.id,
        call.tool,
        "This call was interrupted and its outcome is unknown: it may have run in full, in part "
        "or not at all. It was not run again. Check its effects before you repeat it.",
        is_error=True,
    )


def describe_call(tool: str, arguments: Mapping[str, Any], limit: int) -> str:
    """One line: the tool, and the argument that says most."""
    main = next((arguments[name] for name in _TELLING_ARGUMENTS if name in arguments), None)
    detail = main if isinstance(main, str) else quoted(arguments)
    return one_line(f"{tool} {detail if arguments else ''}", limit)
