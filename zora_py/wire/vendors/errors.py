"""Classifying a vendor's error reply: by structured code, then by wording, then by status."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from zora_py.core.failure import Failure, FailureKind
from zora_py.core.text import one_line
from zora_py.wire.vendors import echoes
from zora_py.wire.vendors.error_signs import (
    BAD_REQUEST_CODES,
    CODES,
    LONG_WINDOW,
    STATUSES,
    WORDING,
)
from zora_py.wire.vendors.limits import stated_wait

_Field = tuple[str, str | float]

_MAX_MESSAGE_CHARS = 1000
_MAX_DEPTH = 8
_CODE_FIELDS = {
    "code",
    "type",
    "status",
    "reason",
    "status_code",
    "__type",
    "error_code",
    "error_type",
}
# Where a vendor explains itself. Other fields may echo the prompt, so they are never read.
_MESSAGE_FIELDS = ("error", "message", "Message", "msg", "status_msg", "detail", "raw", "loc")
# These complain of something in the request, and so quote it. llama.cpp does that with a 500.
_QUOTING_STATUSES = (400, 404, 422, 500)


@dataclass(frozen=True, slots=True)
class ErrorReply:
    """Header names are in lower case. `status` is 200 for an error inside a stream.

    `request` is the body that was sent, where it is at hand.
    """

    status: int
    body: str
    headers: Mapping[str, str] = field(default_factory=dict)
    request: object = field(default=None, repr=False)


def reports_error(event: Any) -> bool:
    """Whether JSON that came with status 200 is an error all the same."""
    if not isinstance(event, dict):
        items = event if isinstance(event, list) else ()
        return any(isinstance(item, dict) and item.get("error") for item in items)
    if event.get("error") or event.get("type") in ("error", "response.failed"):
        return True
    if event.get("object") == "error":
        return True
    status = event.get("base_resp")  # MiniMax
    return isinstance(status, dict) and bool(status.get("status_code"))


def classify(reply: ErrorReply, now: datetime) -> Failure:
    body = _parse(reply.body)
    if isinstance(body, dict) and isinstance(body.get("response"), dict):
        body = {"error": body["response"].get("error")}  # the rest repeats the request
    fields = list(_fields(body))
    message = _message(fields) if isinstance(body, dict | list) else _page_text(reply.body)
    codes = {str(value).lower() for name, value in fields if name in _CODE_FIELDS}
    codes.add(reply.headers.get("x-amzn-errortype", "").partition(":")[0].lower())
    # Gemini words a spent day and a spent minute alike; only the quota's id tells them apart.
    quota_ids = "".join(f" Limit {value}." for name, value in fields if name == "quotaId")
    # A proxy's HTML page says nothing about the account, whatever words are on it.
    is_page = reply.body.lstrip().startswith("<")
    status = _real_status(codes, reply.status)
    wording = "" if is_page else _own_words(message, fields, status, reply.request) + quota_ids

    kind = _kind(codes, wording, status)
    wait = stated_wait(reply.headers, fields, wording, now, limited=_is_limit(kind))
    prefix = "" if reply.status == 200 else f"HTTP {reply.status}: "
    is_daily = kind is FailureKind.QUOTA and bool(re.search(LONG_WINDOW, wording, re.I))
    return Failure(kind, prefix + (message or "no explanation was given"), wait, is_daily)


def kind_from_wording(text: str) -> FailureKind | None:
    text = one_line(text, 4 * _MAX_MESSAGE_CHARS)
    return next((kind for kind, pattern in WORDING if re.search(pattern, text, re.I)), None)


def _real_status(codes: set[str], status: int) -> int:
    """That of an error inside a stream is in its body, if it has one."""
    if status != 200:
        return status
    if codes & BAD_REQUEST_CODES:
        return 400
    return next((known for known in STATUSES if str(known) in codes), status)


def _own_words(message: str, fields: list[_Field], status: int, request: object) -> str:
    if any(name == "loc" for name, _ in fields):  # a path into the request
        message = _message([each for each in fields if each[0] != "loc"])
    message = echoes.without_strings_of(request, message)
    return echoes.without_names(message) if status in _QUOTING_STATUSES else message


def _kind(codes: set[str], wording: str, status: int) -> FailureKind:
    if _is_over_a_whole_allowance(wording):
        return FailureKind.CONTEXT_LENGTH
    by_code, by_wording = _kind_from_codes(codes), kind_from_wording(wording)
    # A spent day or plan often comes under the code for a throttle.
    if by_code is FailureKind.RATE_LIMIT and by_wording is FailureKind.QUOTA:
        return by_wording
    # MiniMax ends a message with its code. Others end one with a count, so this comes late.
    by_ending = _kind_from_codes(set(re.findall(r"\((\d{4})\)$", wording)))
    return by_code or by_wording or by_ending or STATUSES.get(status, FailureKind.OVERLOADED)


def _is_over_a_whole_allowance(wording: str) -> bool:
    """No wait would let such a request through, and smaller ones are welcome meanwhile."""
    found = re.search(r"\bLimit:? (\d[\d,]{0,15})[,.]? Requested:? ~?(\d[\d,]{0,15})", wording)
    limit, requested = (int(n.replace(",", "")) for n in found.groups()) if found else (0, 0)
    return 0 < limit < requested and "token" in wording


def _kind_from_codes(codes: set[str]) -> FailureKind | None:
    return next((kind for kind, known in CODES.items() if codes & known), None)


def _is_limit(kind: FailureKind) -> bool:
    return kind in (FailureKind.QUOTA, FailureKind.RATE_LIMIT)


def _parse(body: str) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        return None


def _fields(value: Any, name: str = "", depth: int = 0) -> Iterator[_Field]:
    """Every named scalar in an error, including those of an error wrapped in a string."""
    if depth > _MAX_DEPTH or name in ("input", "messages", "output", "tools"):
        return
    if isinstance(value, str) and name in _MESSAGE_FIELDS and value.startswith(("{", "[")):
        value = _parse(value) or value
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _fields(item, key, depth + 1)
    elif isinstance(value, list):
        for item in value:
            yield from _fields(item, name, depth + 1)
    elif isinstance(value, str | int | float):
        yield name, value


def _message(fields: list[_Field]) -> str:
    texts = (value for name, value in fields if name in _MESSAGE_FIELDS and isinstance(value, str))
    return one_line(" ".join(dict.fromkeys(texts)), _MAX_MESSAGE_CHARS)


def _page_text(body: str) -> str:
    if not body.lstrip().startswith("<"):
        return one_line(body, _MAX_MESSAGE_CHARS)
    title = re.search(r"<title>([^<]{1,200})</title>", body, re.I)
    return f'an HTML page, "{one_line(title[1], 200)}"' if title else "an HTML page"
