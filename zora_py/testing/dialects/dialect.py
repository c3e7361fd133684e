"""What a fake vendor must know of a protocol."""

import json
import re
import secrets
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from zora_py.core.messages import Json
from zora_py.testing.script import Received, Say

MODEL = "fake-model"
INPUT_TOKENS = 10
OUTPUT_TOKENS = 5
VERTEX = "/v1/projects/[^/]+/locations/[^/]+"
_PIECE = 7


class Illegal(Exception):
    """The real vendor would answer this request with a 400."""


@dataclass(frozen=True, slots=True)
class Stream:
    """A reply's frames: those that carry content, and those that say it is finished."""

    content: list[bytes]
    ending: list[bytes]


class Dialect(ABC):
    """One is made for each server, so it can remember what it has signed."""

    base_path = ""
    content_type = "text/event-stream"
    keep_alive = b": keep-alive\n\n"
    garbage = b'data: {"id": "x", "cho\x00\xff\n\n'
    #: Patterns for its routes, at the vendor's own address and at the clouds'.
    turn_route: str
    listing_route = "/v1/models"

    def __init__(self) -> None:
        self._signed: dict[str, str] = {}

    def sign(self, prefix: str, thinking: str = "") -> str:
        signature = new_id(prefix)
        self._signed[signature] = thinking
        return signature

    def has_signed(self, signature: str | None, thinking: str = "") -> bool:
        return self._signed.get(signature or "") == thinking

    def wants_stream(self, request: Received) -> bool:
        return bool(request.body.get("stream"))

    def key_in(self, headers: Mapping[str, str]) -> str:
        return headers.get("api-key") or headers.get("authorization", "").removeprefix("Bearer ")

    @abstractmethod
    def read(self, request: Received) -> Received:
        """The request with its conversation filled in. Raises `Illegal` as the vendor would."""

    @abstractmethod
    def stream(self, say: Say) -> Stream: ...

    @abstractmethod
    def whole(self, say: Say) -> Json: ...

    @abstractmethod
    def listing(self) -> Json: ...

    @abstractmethod
    def error(self, kind: str, message: str | None = None) -> tuple[int, Json]: ...

    def error_headers(self, kind: str) -> dict[str, str]:
        return {}

    def error_frame(self) -> bytes:
        return event(self.error("overloaded")[1])


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Illegal(complaint)


def require_tool_name(name: str) -> str:
    require(re.fullmatch(r"[a-zA-Z0-9_-]{1,64}", name), f"Invalid tool name {name!r}.")
    return name


def event(data: Json, name: str | None = None) -> bytes:
    prefix = f"event: {name}\n" if name else ""
    return f"{prefix}data: {json.dumps(data, ensure_ascii=False)}\n\n".encode()


def pieces(text: str) -> list[str]:
    return [text[start : start + _PIECE] for start in range(0, len(text), _PIECE)]


def new_id(prefix: str) -> str:
    return prefix + secrets.token_hex(12)


def fields_named(name: str, blocks: list[Json]) -> list[Any]:
    return [block[name] for block in blocks if name in block]


def media_type_in(data_url: str) -> str:
    found = re.fullmatch(r"data:([\w/+.-]+);base64,[A-Za-z0-9+/=]+", data_url)
    return found[1] if found else "url"


def text_of(content: str | list[Json] | None) -> str:
    """The text of content that may be a string or a list of blocks."""
    if isinstance(content, list):
        return "\n".join(block["text"] for block in content if "text" in block)
    return content or ""
