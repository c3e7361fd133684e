"""What every protocol implements: a request in, a stream of bytes back, one reply out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import ClassVar

from zora_py.core.events import TextDelta, ToolStart, Usage
from zora_py.core.messages import Json, Message, Part
from zora_py.core.task import ToolSpec
from zora_py.wire.quirks import Quirk

Delta = TextDelta | ToolStart


@dataclass(frozen=True, slots=True, kw_only=True)
class ModelRequest:
    """`origin` names the model and account asked. Native data from any other is not sent."""

    model: str
    origin: str
    history: Sequence[Message]
    system: str = ""
    tools: Sequence[ToolSpec] = ()
    max_output_tokens: int | None = None
    temperature: float | None = None
    quirks: frozenset[Quirk] = frozenset()


class Stop(Enum):
    COMPLETE = auto()
    OUTPUT_LIMIT = auto()


@dataclass(frozen=True, slots=True)
class Reply:
    parts: tuple[Part, ...]
    usage: Usage = field(default_factory=Usage)
    stop: Stop = Stop.COMPLETE


class Decoder(ABC):
    """Reads one reply. Both methods raise `ProviderFailed` if it cannot be trusted."""

    #: Grows when the model produces something. Keep-alives leave it as it is.
    progress: int = 0
    #: Set by the protocol's last event, after which nothing more need be read.
    ended: bool = False

    @abstractmethod
    def feed(self, data: bytes) -> list[Delta]: ...

    @abstractmethod
    def finish(self) -> Reply: ...


class Codec(ABC):
    name: ClassVar[str]

    @abstractmethod
    def base_url(self, endpoint: str) -> str:
        """The root of the API, from an endpoint as a user might write it."""

    @abstractmethod
    def stream_path(self, model: str) -> str: ...

    @abstractmethod
    def headers(self, api_key: str | None) -> Mapping[str, str]: ...

    @abstractmethod
    def encode(self, request: ModelRequest) -> Json: ...

    @abstractmethod
    def decoder(self, request: ModelRequest) -> Decoder: ...
