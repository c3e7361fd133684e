"""The server's side of a protocol: a caller's request in, a reply or an error out."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import msgspec

from zora_py.core.errors import InvalidRequest, RequestError
from zora_py.core.messages import Json
from zora_py.core.text import well_formed
from zora_py.core.validation import nests_too_deeply
from zora_py.wire.clients.writing import ReplyWriter
from zora_py.wire.request import ModelRequest

MAX_NESTING = 128

_KEPT_BY_VENDORS = frozenset(
    {
        *("container", "cached_content", "conversation", "previous_response_id", "thread"),
        *("audio", "file_search", "compaction", "mcp_approval_request", "mcp_approval_response"),
    }
)

_Shape = TypeVar("_Shape", bound=msgspec.Struct)


@dataclass(frozen=True, slots=True)
class Asked:
    """What a caller wants. `model` is the name that it used, which is not yet any vendor's."""

    model: str
    request: ModelRequest
    wants_stream: bool
    writer: ReplyWriter


@dataclass(frozen=True, slots=True)
class Recalled:
    """What the gateway had stored: the replies that a request continues, and items by id."""

    earlier: Sequence[Json] = ()
    items: Mapping[str, Json] = field(default_factory=dict)


NOTHING = Recalled()


class Inbound(ABC):
    """Whatever is wrong with a request raises `InvalidRequest`."""

    protocol: ClassVar[str]

    @abstractmethod
    def read(
        self, body: Json, headers: Mapping[str, str], recalled: Recalled = NOTHING
    ) -> Asked: ...

    def continues(self, body: Json) -> str | None:
        """The id of a stored reply that the request follows on from."""
        return None

    def refers_to(self, body: Json) -> list[str]:
        """The ids of the stored items that the request gives in place of their content."""
        return []

    @abstractmethod
    def error(self, error: RequestError) -> Json: ...

    @abstractmethod
    def model(self, name: str) -> Json: ...

    @abstractmethod
    def listing(self, models: Sequence[str]) -> Json: ...


def load_object(data: bytes | str) -> Json:
    try:
        value = _load(data)
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise InvalidRequest(f"The request is not valid JSON: {error}.") from None
    if not isinstance(value, dict):
        raise InvalidRequest("The request must be a JSON object.")
    if len(data) > MAX_NESTING and nests_too_deeply(value):
        raise _too_deep()
    return value


def _load(data: bytes | str) -> Any:
    try:
        return msgspec.json.decode(data)
    except msgspec.DecodeError:
        # JavaScript clients cut strings in the middle of a surrogate pair, which msgspec refuses.
        return msgspec.json.decode(well_formed(json.dumps(json.loads(data), ensure_ascii=False)))


def _too_deep() -> InvalidRequest:
    return InvalidRequest(f"The request's JSON is nested more than {MAX_NESTING} levels deep.")


def shaped(value: object, shape: type[_Shape], what: str = "The request") -> _Shape:
    try:
        return msgspec.convert(value, shape)
    except msgspec.ValidationError as error:
        raise InvalidRequest(f"{what} is not valid: {error}.") from None


def state_among(names: Iterable[str]) -> list[str]:
    """Those of a caller's fields, tools and items that mean nothing without a vendor's state."""
    return [name for name in names if name in _KEPT_BY_VENDORS]


def unsupported(what: str, advice: str) -> InvalidRequest:
    return InvalidRequest(f"Zora does not support {what}. {advice}", code="unsupported")
