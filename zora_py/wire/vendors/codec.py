"""What every protocol implements: a request in, a stream of bytes back, one reply out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import ClassVar

from zora_py.core.events import TextDelta, ToolStart
from zora_py.core.messages import Json, Part
from zora_py.core.usage import Usage
from zora_py.wire.passthrough import restore
from zora_py.wire.quirks import Quirk
from zora_py.wire.request import ModelRequest, Passthrough
from zora_py.wire.vendor_items import VendorItem
from zora_py.wire.vendors.facts import ModelFacts
from zora_py.wire.vendors.legal import legal_request


@dataclass(frozen=True, slots=True)
class ThinkingDelta:
    """A piece of reasoning as it streams. Only a relayed request gets these."""

    text: str


Delta = TextDelta | ToolStart
Piece = Delta | ThinkingDelta | VendorItem
Hook = Callable[[Json], Json | None]


@dataclass(frozen=True, slots=True)
class Normalisers:
    """They rewrite an event, or a whole reply, into its protocol's usual shape. None drops it."""

    chunk: Hook | None = None
    reply: Hook | None = None


AS_IT_COMES = Normalisers()


class Stop(Enum):
    COMPLETE = auto()
    OUTPUT_LIMIT = auto()
    #: The vendor broke off a long run of its own tools, and goes on if it is sent the turn back.
    PAUSED = auto()
    #: The model finished with no text and no call. That is no outage, but no answer either.
    EMPTY = auto()


@dataclass(frozen=True, slots=True)
class Reply:
    parts: tuple[Part, ...]
    usage: Usage = field(default_factory=Usage)
    stop: Stop = Stop.COMPLETE
    passthrough: Passthrough | None = None


@dataclass(frozen=True, slots=True)
class Listing:
    """A page of model ids. `next_query` asks for the next page, if there is one."""

    models: list[str]
    next_query: str | None = None


class Decoder(ABC):
    """Reads one reply. Both methods raise `ProviderFailed` if it cannot be trusted."""

    #: About how many characters the model has produced. Keep-alives leave it as it is.
    progress: int = 0
    #: Set by the protocol's last event, after which nothing more need be read.
    ended: bool = False
    #: Set while the model may work unseen, as when it thinks and only keep-alives come.
    is_thinking: bool = False

    @abstractmethod
    def feed(self, data: bytes) -> list[Piece]: ...

    @abstractmethod
    def finish(self) -> Reply: ...

    @abstractmethod
    def reported_usage(self) -> Usage:
        """As far as the vendor has said. A count that it has not settled is zero."""


class Codec(ABC):
    name: ClassVar[str]
    #: The rules that bind every vendor who speaks this protocol.
    quirks: ClassVar[frozenset[Quirk]] = frozenset()
    #: Sent with every request.
    headers: ClassVar[Mapping[str, str]] = {}
    listing_path: ClassVar[str] = "/models"

    @abstractmethod
    def base_url(self, endpoint: str) -> str:
        """The root of the API, from an endpoint as a user might write it."""

    @abstractmethod
    def stream_path(self, model: str) -> str: ...

    def key_headers(self, api_key: str) -> Mapping[str, str]:
        return {"authorization": f"Bearer {api_key}"}

    def narrow(self, facts: ModelFacts) -> ModelFacts:
        """A model's facts, less what this protocol has no way to ask for."""
        return facts

    def encode(self, request: ModelRequest) -> Json:
        unknown = request.passthrough
        if unknown and unknown.protocol != self.name:
            unknown = None
        quirks = request.quirks | self.quirks | (unknown.quirks if unknown else frozenset())
        if quirks != request.quirks or unknown is not request.passthrough:
            request = replace(request, quirks=quirks, passthrough=unknown)
        body = self.render(legal_request(request))
        return _with_unknown(body, unknown) if unknown else body

    @abstractmethod
    def render(self, request: ModelRequest) -> Json:
        """The body for a request that is already legal."""

    @abstractmethod
    def decoder(self, request: ModelRequest, normalise: Normalisers = AS_IT_COMES) -> Decoder: ...

    def read_listing(self, body: Json) -> Listing:
        return Listing([model["id"] for model in body["data"]])


def _with_unknown(body: Json, unknown: Passthrough) -> Json:
    """What Zora wrote wins, but an object that both have a part of is joined."""
    if unknown.message_fields:
        restore(unknown.message_fields, body.get("messages") or body["input"])
    for name, value in unknown.fields.items():
        own = body.setdefault(name, value)
        if isinstance(own, dict) and isinstance(value, dict):
            body[name] = value | own
    if unknown.hosted_tools:
        body["tools"] = [*body.get("tools", []), *unknown.hosted_tools]
    return body
