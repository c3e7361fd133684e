"""What encoders share."""

import json
from base64 import b64encode
from collections.abc import Container, Iterable, Mapping
from typing import Any

import msgspec

from zora_py.core.failure import bad_request
from zora_py.core.messages import Attachment, Json, Part, ToolCall
from zora_py.core.task import ToolSpec
from zora_py.wire.request import Effort

PDF = "application/pdf"

#: For models that are told how many tokens to think for.
THINKING_BUDGETS = {
    Effort.NONE: 0,
    Effort.MINIMAL: 1024,
    Effort.LOW: 2048,
    Effort.MEDIUM: 8192,
    Effort.HIGH: 16384,
    Effort.XHIGH: 20480,
    Effort.MAX: 24576,
}


def thinking_budget(effort: Effort, output_limit: int | None) -> int:
    """Thinking comes out of the output limit, and half of that is kept for the answer."""
    budget = THINKING_BUDGETS[effort]
    half = output_limit // 2 if output_limit else budget
    return min(budget, max(half, THINKING_BUDGETS[Effort.MINIMAL]))


def stated(fields: Mapping[str, Any]) -> Json:
    """Without the fields that say nothing. Some servers refuse a null, or `tools: []`."""
    return {name: value for name, value in fields.items() if value not in (None, "", [], {})}


def besides(fields: Mapping[str, Any], known: Container[str]) -> Json:
    """The fields that Zora does not know."""
    return {name: value for name, value in fields.items() if name not in known}


def native_fields(part: Part) -> Mapping[str, Any]:
    return part.native.data if part.native else {}


def base64_of(attachment: Attachment) -> str:
    if attachment.url:
        message = "This vendor cannot fetch a file from a URL. Send the file's data."
        raise bad_request(message)
    return b64encode(attachment.data).decode()


def data_url(attachment: Attachment) -> str:
    return attachment.url or f"data:{attachment.media_type};base64,{base64_of(attachment)}"


def arguments_text(call: ToolCall) -> str:
    try:
        return msgspec.json.encode(call.arguments).decode()
    except UnicodeEncodeError:  # half of a surrogate pair
        return json.dumps(call.arguments, ensure_ascii=False)


def function(spec: ToolSpec) -> Json:
    return {"name": spec.name, "description": spec.description, "parameters": spec.parameters}


def alternating(said: Iterable[tuple[str, list[Json]]]) -> list[Json]:
    """Messages in which blocks that one role says in a row are joined."""
    messages: list[Json] = []
    for role, blocks in said:
        if messages and messages[-1]["role"] == role:
            messages[-1]["content"] += blocks
        elif blocks:
            messages.append({"role": role, "content": blocks})
    return messages
