"""What a fake vendor is told to do, and what it saw."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from zora_py.core.messages import Json


class Fault(StrEnum):
    """Ways for a 200 reply to go wrong. All but the last two strike after its content."""

    CUT = "cut"
    ENDS_EARLY = "ends_early"
    STALLS = "stalls"
    ONLY_KEEP_ALIVES = "only_keep_alives"
    GARBLED = "garbled"
    ERROR_EVENT = "error_event"
    EMPTY = "empty"
    HTML = "html"


@dataclass(frozen=True, slots=True)
class Call:
    tool: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    id: str | None = None


@dataclass(frozen=True, slots=True)
class Say:
    """A model's turn. With `gate`, its ending is held back until the gate is set."""

    text: str = ""
    calls: Sequence[Call] = ()
    thinking: str = ""
    hits_output_limit: bool = False
    fault: Fault | None = None
    gate: threading.Event | None = None
    seconds_between_pieces: float = 0.0
    headers: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Refuse:
    """The vendor's own error for a failure `kind`, such as "quota" or "auth"."""

    kind: str
    retry_after: float | None = None


@dataclass(frozen=True, slots=True)
class Raw:
    """Exactly this reply."""

    body: str | bytes
    status: int = 200
    headers: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Received:
    """A request for a turn.

    In its history, `results` are the tool outputs, `attachments` the media types of the files,
    and `signatures` the vendor's own reasoning that came back. `content` is the body as sent.
    """

    path: str
    headers: Mapping[str, str]
    body: Json
    system: str = ""
    user_texts: tuple[str, ...] = ()
    results: tuple[str, ...] = ()
    tools: tuple[str, ...] = ()
    attachments: tuple[str, ...] = ()
    signatures: tuple[str, ...] = ()
    content: bytes = field(default=b"", repr=False)


Reply = Say | Refuse | Raw
Script = Sequence[Reply] | Callable[[Received], Reply]
