"""What decoders share: reading JSON events, and deciding whether a reply can be trusted."""

import json
import secrets
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any, TypeVar, cast

import msgspec

from zora_py.core.errors import MISSHAPEN
from zora_py.core.events import TextDelta, ToolStart
from zora_py.core.failure import (
    Failure,
    FailureKind,
    ProviderFailed,
    bad_reply,
    bad_request,
    unusable_reply,
)
from zora_py.core.messages import Json, Native, Part, Text, ToolCall
from zora_py.core.text import one_line, shorten
from zora_py.core.usage import Usage
from zora_py.core.validation import strict_json
from zora_py.wire.request import ModelRequest, Passthrough
from zora_py.wire.vendors.codec import (
    AS_IT_COMES,
    Decoder,
    Hook,
    Normalisers,
    Piece,
    Reply,
    Stop,
    ThinkingDelta,
)
from zora_py.wire.vendors.errors import ErrorReply, reports_error
from zora_py.wire.vendors.framing import EventSplitter, Splitter
from zora_py.wire.vendors.tool_names import original_names

_Item = TypeVar("_Item", bound=Piece | Part)
_NEWLINE = ord("\n")  # far quicker to look for than bytes are


class ErrorInReply(Exception):
    """A vendor's error that came with status 200. The adapter classifies it like any other."""

    def __init__(self, body: str) -> None:
        self.reply = ErrorReply(200, body)


class OutOfRoom(ProviderFailed):
    """The output limit left a job nothing to go on with. `reply` is what is whole of it."""

    def __init__(self, when: str, reply: Reply) -> None:
        problem = f"The reply reached the output limit (max_output_tokens) {when}."
        super().__init__(bad_reply(f"{problem} It must do less at a time.").failure)
        self.reply = reply


class EventStreamDecoder(Decoder):
    """A decoder for a stream of events that each hold one JSON object."""

    framing: Callable[[], Splitter] = EventSplitter

    def __init__(self, request: ModelRequest, normalise: Normalisers = AS_IT_COMES) -> None:
        self.request = request
        self._normalise = normalise
        self._splitter = type(self).framing()
        self._saw_event = False

    @abstractmethod
    def read_event(self, event: Json) -> Iterable[Piece]: ...

    @abstractmethod
    def read_whole(self, body: Json) -> None:
        """Reads the plain reply of a server that was not asked to stream, or ignored that."""

    @abstractmethod
    def build_reply(self) -> Reply: ...

    def read_if_only_text(self, events: list[bytes]) -> list[Piece] | None:
        """A shortcut for events that have nothing else in them, as nearly all are. None if not."""
        return None

    def passthrough(self) -> Passthrough | None:
        """The fields of the finished reply that Zora does not know."""
        return None

    def feed(self, data: bytes) -> list[Piece]:
        pieces: list[Piece] = []
        try:  # not `garbled_if_misshapen`, which costs too much to enter for every token
            events = self._splitter.feed(data)
            if (text := self._by_the_shortcut(events)) is not None:
                return text
            for event in events:
                pieces += self._read(event)
            if not self.request.is_relayed:
                pieces = [piece for piece in pieces if not isinstance(piece, ThinkingDelta)]
            if len(pieces) > 1:
                pieces = _joined(pieces)
        except MISSHAPEN as error:
            raise _misshapen(error) from error
        return [self._renamed(piece) if type(piece) is ToolStart else piece for piece in pieces]

    def finish(self) -> Reply:
        with garbled_if_misshapen():
            for event in self._splitter.rest():
                self._read(event)
            stray = bytes(self._splitter.stray).strip()
            if not self._saw_event:
                if not stray:
                    raise unusable_reply("The reply was empty.")
                self.read_whole(self._parse(stray, self._normalise.reply or self._normalise.chunk))
            elif stray:
                # Text between the events may be a lost piece of the answer, or an error.
                self._parse(stray, self._normalise.chunk)
                raise _garbled(stray)
            try:
                reply = self.build_reply()
            except OutOfRoom as cut:
                if not self.request.is_relayed:
                    raise
                reply = cut.reply
            unknown = self.passthrough() if self.request.is_relayed else None
        return Reply(tuple(map(self._renamed, reply.parts)), reply.usage, reply.stop, unknown)

    def native(self, data: Json) -> Native:
        return Native(self.request.origin, data)

    @cached_property
    def _names(self) -> dict[str, str]:
        return original_names(self.request)

    def _renamed(self, item: _Item) -> _Item:
        if isinstance(item, ToolStart | ToolCall) and item.tool in self._names:
            return cast("_Item", replace(item, tool=self._names[item.tool]))
        return item

    def _by_the_shortcut(self, events: list[bytes]) -> list[Piece] | None:
        is_open = self._saw_event and not self.ended and not self._normalise.chunk
        return self.read_if_only_text(events) if is_open else None

    def _read(self, data: bytes) -> list[Piece]:
        if self.ended:
            return []
        if (text := self._by_the_shortcut([data])) is not None:
            return text
        self._saw_event = True
        if data == b"[DONE]":
            self.ended = True
            return []
        # Some servers leave out the blank line between events; others wrap one over lines.
        if _NEWLINE in data and (b"}\n {" in data or b"}\n{" in data):
            return [piece for line in data.split(b"\n") for piece in self._read(line.strip())]
        return list(self.read_event(self._parse(data, self._normalise.chunk)))

    def _parse(self, data: bytes, normalise: Hook | None) -> Json:
        try:
            event = _load(data)
        except (ValueError, RecursionError):
            raise _garbled(data) from None
        if normalise and isinstance(event, dict):
            event = normalise(event) or {}
        if reports_error(event):
            raise ErrorInReply(json.dumps(event))
        if not isinstance(event, dict):
            raise _garbled(data)
        return event


def _load(data: bytes) -> Any:
    try:
        return msgspec.json.decode(data)
    except msgspec.DecodeError:  # it is quick, but refuses NaN and half of a surrogate pair
        return json.loads(data)


def _joined(pieces: list[Piece]) -> list[Piece]:
    """Words that arrived together go on together, in one write."""
    joined: list[Piece] = []
    for kind, run in groupby(pieces, type):
        if kind in (TextDelta, ThinkingDelta):
            joined.append(kind("".join(cast("TextDelta", piece).text for piece in run)))
        else:
            joined += run
    return joined


@dataclass
class Block:
    """One block of a reply: how it began, and the pieces of its fields that have come since."""

    start: Json
    pieces: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def joined(self, name: str) -> str:
        return "".join([self.start.get(name) or "", *self.pieces[name]])


@contextmanager
def garbled_if_misshapen() -> Iterator[None]:
    """Valid JSON in the wrong shape is a garbled reply, not a bug to report."""
    try:
        yield
    except MISSHAPEN as error:
        raise _misshapen(error) from error


def _misshapen(error: Exception) -> ProviderFailed:
    return unusable_reply(f"The reply was garbled ({error!r}).")


def _garbled(data: bytes) -> ProviderFailed:
    # The bytes are not quoted: cut to an excerpt, an echoed key would escape redaction.
    if data.lstrip().startswith(b"<"):
        return unusable_reply("The reply was an HTML page, not a model's. Check the endpoint.")
    return unusable_reply("The reply was garbled: it held something that is not a JSON event.")


def new_call_id() -> str:
    return f"call_{secrets.token_hex(8)}"


def parse_arguments(tool: str, raw: object, stop: Stop) -> Json:
    """A call's arguments, which vendors send as an object or as JSON text."""
    if stop is Stop.OUTPUT_LIMIT:
        return {}  # they may be cut short, and `checked_reply` lets no such call through
    arguments = raw or {}
    try:
        if isinstance(arguments, str):
            text = "{}" if arguments.strip() in ("", "null") else arguments
            arguments = strict_json(text)
    except (ValueError, RecursionError):
        arguments = None
    if not tool or not isinstance(arguments, dict):
        name = one_line(str(tool or "a nameless tool"), 100)
        raise bad_reply(f"The arguments of the call to {name} were not a valid JSON object.")
    return arguments


def token_count(value: Any) -> int:
    """A count from a usage block, where anything missing or odd counts for nothing."""
    return value if type(value) is int and 0 < value < 2**53 else 0


def checked_reply(parts: Iterable[Part], usage: Usage, stop: Stop | None) -> Reply:
    """The reply, if the vendor said that it was finished."""
    if stop is None:
        raise cut_short()
    reply = Reply(tuple(_with_distinct_ids(parts)), usage, stop)
    calls = [part for part in reply.parts if isinstance(part, ToolCall)]
    if calls and stop is Stop.OUTPUT_LIMIT:
        words = tuple(part for part in reply.parts if not isinstance(part, ToolCall))
        raise OutOfRoom(f"while it was calling {calls[0].tool}", Reply(words, usage, stop))
    if calls or any(map(_has_text, reply.parts)):
        return reply
    if stop is Stop.OUTPUT_LIMIT:
        raise OutOfRoom("before it wrote anything", reply)
    if stop is Stop.PAUSED:
        return reply
    return Reply(tuple(part for part in reply.parts if type(part) is not Text), usage, Stop.EMPTY)


def _has_text(part: Part) -> bool:
    return isinstance(part, Text) and bool(part.text.strip())


def _with_distinct_ids(parts: Iterable[Part]) -> Iterator[Part]:
    seen = set()
    for part in parts:
        if isinstance(part, ToolCall):
            if part.id in seen:
                part = replace(part, id=new_call_id())
            seen.add(part.id)
        yield part


def cut_short() -> ProviderFailed:
    return unusable_reply("The reply ended before the model had finished.")


def output_limit_reached(when: str) -> ProviderFailed:
    message = f"The model reached its output limit {when}. Raise max_output_tokens."
    return bad_request(message)


def malformed_call(reason: str) -> ProviderFailed:
    return bad_reply(f"The vendor could not read the tool call in the reply ({reason}).")


def refused(reason: str) -> ProviderFailed:
    message = f"The vendor declined to answer: {shorten(reason, 2000)}"
    return ProviderFailed(Failure(FailureKind.CONTENT_FILTER, message))


def out_of_context() -> ProviderFailed:
    message = "The model ran out of context window while it was answering."
    return ProviderFailed(Failure(FailureKind.CONTEXT_LENGTH, message))
