"""The one place where a history, whoever made it, becomes one that a vendor will accept."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from zora_py.core.messages import Message, Part, Text, Thinking, ToolCall, Turn, UserMessage
from zora_py.wire.codec import ModelRequest
from zora_py.wire.quirks import Quirk

CONTINUE = UserMessage("Your reply was cut off. Continue from exactly where it stopped.")
ACKNOWLEDGEMENT = Turn((Text("I have the results."),))
NO_OUTPUT = "(no output)"

# The strictest of OpenAI's and Anthropic's rules, so one id serves both.
_PORTABLE_ID = re.compile(r"[a-zA-Z0-9_-]{1,40}")
_NINE_CHARACTER_ID = re.compile(r"[a-zA-Z0-9]{9}")


def legal_history(request: ModelRequest) -> list[Message]:
    """The history with nothing foreign or empty in it, valid ids, and speakers that alternate."""
    ids = _CallIds(request.quirks)
    legal: list[Message] = []
    for message in request.history:
        if isinstance(message, Turn):
            message = _legal_turn(message, request.origin, ids)
        if message.text.strip() or (isinstance(message, Turn) and message.calls):
            _append(legal, message, request.quirks)
    if legal and _awaits_user(legal[-1]):
        legal.append(CONTINUE)
    return legal


def _append(legal: list[Message], message: Message, quirks: frozenset[Quirk]) -> None:
    last = legal[-1] if legal else None
    if isinstance(message, Turn):
        if last and _awaits_user(last):
            legal.append(CONTINUE)
    elif isinstance(last, UserMessage):
        message = UserMessage(f"{legal.pop().text}\n\n{message.text}")
    elif last and last.results and Quirk.NO_USER_AFTER_TOOL in quirks:
        legal.append(ACKNOWLEDGEMENT)
    legal.append(message)


def _awaits_user(message: Message) -> bool:
    return isinstance(message, Turn) and not message.calls


class _CallIds:
    """Ids that are valid and unique. An id depends only on earlier ones, so caches stay warm."""

    def __init__(self, quirks: frozenset[Quirk]) -> None:
        self._shape = _NINE_CHARACTER_ID if Quirk.NINE_CHARACTER_IDS in quirks else _PORTABLE_ID
        self._used: set[str] = set()

    def assign(self, original: str) -> str:
        chosen = next(option for option in self._options(original) if option not in self._used)
        self._used.add(chosen)
        return chosen

    def _options(self, original: str) -> Iterator[str]:
        if self._shape.fullmatch(original):
            yield original
        for salt in count(len(self._used)):
            yield hashlib.sha256(f"{salt}:{original!a}".encode()).hexdigest()[:9]


def _legal_turn(turn: Turn, origin: str, ids: _CallIds) -> Turn:
    parts: list[Part] = []
    for part in turn.parts:
        if part.native and part.native.origin != origin:
            part = replace(part, native=None)
        match part:
            case ToolCall():
                parts.append(replace(part, id=ids.assign(part.id), tool=_legal_name(part.tool)))
            case Text() if part.text.strip():
                parts.append(part)
            case Thinking() if part.native:
                # Another model's reasoning is dropped: shown as text, it gets imitated.
                parts.append(part)
    turn = replace(turn, parts=tuple(parts))
    results = [
        replace(
            result,
            id=call.id,
            tool=call.tool,
            output=result.output if result.output.strip() else NO_OUTPUT,
        )
        for call, result in zip(turn.calls, turn.results, strict=True)
    ]
    return replace(turn, results=tuple(results))


def _legal_name(name: str) -> str:
    """A model can invent a tool name that vendors then refuse to see in a history."""
    name = re.sub(r"[^a-zA-Z0-9_-]", "_", name)
    return (name if re.match(r"[a-zA-Z_]", name) else f"_{name}")[:64]
