"""Amazon's side of Bedrock's Converse API."""

import json
import re
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import cycle

from zora_py.core.messages import Json
from zora_py.testing.dialects import dialect
from zora_py.testing.dialects.anthropic import check_thinking
from zora_py.testing.dialects.dialect import (
    Dialect,
    Stream,
    fields_named,
    new_id,
    pieces,
    require,
    require_tool_name,
    text_of,
)
from zora_py.testing.script import Received, Say

_ERRORS = {
    "auth": (403, "UnrecognizedClientException", "The security token is invalid."),
    "quota": (429, "ThrottlingException", "Too many tokens per day, please wait."),
    "rate_limit": (429, "ThrottlingException", "Too many requests, please wait."),
    "overloaded": (503, "ServiceUnavailableException", "Bedrock is unable to process this."),
    "context_length": (400, "ValidationException", "Input is too long for requested model."),
    "model_unavailable": (400, "ValidationException", "The provided model identifier is invalid."),
    "bad_request": (400, "ValidationException", "The request is not valid."),
    "content_filter": (400, "ValidationException", "Output blocked by content filtering policy"),
}
_METADATA = {
    "usage": {
        "inputTokens": dialect.INPUT_TOKENS,
        "outputTokens": dialect.OUTPUT_TOKENS,
        "totalTokens": dialect.INPUT_TOKENS + dialect.OUTPUT_TOKENS,
    },
    "metrics": {"latencyMs": 1},
}
_CLAUDES_NAMES = {"reasoningContent": "thinking", "toolResult": "tool_result"}


def _frame(kind: str, payload: Json, message_type: str = "event") -> bytes:
    fields = {f":{message_type}-type": kind, ":message-type": message_type}
    headers = b"".join(
        bytes([len(name)]) + name.encode() + struct.pack(">BH", 7, len(value)) + value.encode()
        for name, value in (fields | {":content-type": "application/json"}).items()
    )
    body = json.dumps(payload, ensure_ascii=False).encode()
    frame = struct.pack(">II", 16 + len(headers) + len(body), len(headers))
    frame += struct.pack(">I", zlib.crc32(frame)) + headers + body
    return frame + struct.pack(">I", zlib.crc32(frame))


class BedrockDialect(Dialect):
    """With a signed request, the key that is checked is the access key's id."""

    content_type = "application/vnd.amazon.eventstream"
    keep_alive = _frame("ping", {})
    garbage = keep_alive[:-1] + bytes([keep_alive[-1] ^ 1])
    turn_route = "/model/.+/converse(-stream)?"
    listing_route = "/foundation-models"

    def wants_stream(self, request: Received) -> bool:
        return request.path.endswith("-stream")

    def key_in(self, headers: Mapping[str, str]) -> str:
        signed = re.match(r"AWS4-HMAC-SHA256 Credential=(\w+)/", headers.get("authorization", ""))
        return signed[1] if signed else super().key_in(headers)

    def read(self, request: Received) -> Received:
        body = request.body
        messages, tool_config = body["messages"], body.get("toolConfig", {})
        blocks = [block for message in messages for block in message["content"]]
        from_user = [block for message in messages[::2] for block in message["content"]]
        _check_order(messages)
        _check_blocks(blocks)
        has_calls = fields_named("toolUse", blocks)
        require(tool_config.get("tools") or not has_calls, "The toolConfig field must be defined.")
        thoughts = [each["reasoningText"] for each in fields_named("reasoningContent", blocks)]
        for thought in thoughts:
            is_ours = self.has_signed(thought.get("signature"), thought["text"])
            require(is_ours, "Invalid `signature` in `thinking` block")
        _check_thinking(body)
        tools = fields_named("toolSpec", tool_config.get("tools", []))
        return replace(
            request,
            system=text_of(body.get("system")),
            user_texts=tuple(fields_named("text", from_user)),
            results=tuple(text_of(r["content"]) for r in fields_named("toolResult", from_user)),
            tools=tuple(require_tool_name(tool["name"]) for tool in tools),
            attachments=tuple(_attachments(from_user)),
            signatures=tuple(thought["signature"] for thought in thoughts),
        )

    def stream(self, say: Say) -> Stream:
        reply = self.whole(say)
        content = [_frame("messageStart", {"role": "assistant"})]
        for index, block in enumerate(reply["output"]["message"]["content"]):
            content += [
                _frame(f"contentBlock{name}", {"contentBlockIndex": index, **fields})
                for name, fields in _block_events(block)
            ]
        stop = _frame("messageStop", {"stopReason": reply["stopReason"]})
        return Stream(content, [stop, _frame("metadata", _METADATA)])

    def whole(self, say: Say) -> Json:
        content: list[Json] = []
        if say.thinking:
            thought = {"text": say.thinking, "signature": self.sign("sig_", say.thinking)}
            content.append({"reasoningContent": {"reasoningText": thought}})
        if say.text:
            content.append({"text": say.text})
        for call in say.calls:
            use = {"toolUseId": call.id or new_id("tooluse_"), "name": call.tool}
            content.append({"toolUse": {**use, "input": call.arguments}})
        stop_reason = "tool_use" if say.calls else "end_turn"
        return _METADATA | {
            "output": {"message": {"role": "assistant", "content": content}},
            "stopReason": "max_tokens" if say.hits_output_limit else stop_reason,
        }

    def listing(self) -> Json:
        return {"modelSummaries": [{"modelId": dialect.MODEL}]}

    def error(self, kind: str, message: str | None = None) -> tuple[int, Json]:
        status, _, usual = _ERRORS[kind]
        return status, {"message": message or usual}

    def error_headers(self, kind: str) -> dict[str, str]:
        return {"x-amzn-errortype": _ERRORS[kind][1]}

    def error_frame(self) -> bytes:
        return _frame("serviceUnavailableException", self.error("overloaded")[1], "exception")


def _block_events(block: Json) -> Iterator[tuple[str, Json]]:
    deltas: list[Json]
    if use := block.get("toolUse"):
        yield "Start", {"start": {"toolUse": {"toolUseId": use["toolUseId"], "name": use["name"]}}}
        deltas = [{"toolUse": {"input": piece}} for piece in pieces(json.dumps(use["input"]))]
    elif reasoning := block.get("reasoningContent"):
        thought = reasoning["reasoningText"]
        deltas = [{"reasoningContent": {"text": piece}} for piece in pieces(thought["text"])]
        deltas.append({"reasoningContent": {"signature": thought["signature"]}})
    else:
        deltas = [{"text": piece} for piece in pieces(block["text"])]
    for delta in deltas:
        yield "Delta", {"delta": delta}
    yield "Stop", {}


def _attachments(blocks: list[Json]) -> Iterator[str]:
    for block in blocks:
        for kind, family in (("image", "image"), ("document", "application")):
            if kind in block:
                yield f"{family}/{block[kind]['format']}"


def _check_order(messages: list[Json]) -> None:
    require(len(messages) % 2, "A conversation must start and end with a user message.")
    unanswered: list[str] = []
    for message, role in zip(messages, cycle(["user", "assistant"]), strict=False):
        blocks = message["content"]
        require(message["role"] == role, "A conversation must alternate between its roles.")
        require(blocks, "The content field in a Message object is empty.")
        answered = [result["toolUseId"] for result in fields_named("toolResult", blocks)]
        require(answered == unanswered, "Each toolUse needs its toolResult in the next message.")
        require(
            not (answered and fields_named("text", blocks)),
            "Conversation blocks and tool result blocks cannot be provided in the same turn.",
        )
        unanswered = [call["toolUseId"] for call in fields_named("toolUse", blocks)]


def _check_blocks(blocks: list[Json]) -> None:
    results = [text_of(result["content"]) for result in fields_named("toolResult", blocks)]
    for text in (*fields_named("text", blocks), *results):
        require(text.strip(), "The text field in a ContentBlock object is blank.")
    for call in fields_named("toolUse", blocks):
        require(re.fullmatch(r"[a-zA-Z0-9_-]{1,64}", call["toolUseId"]), "Invalid toolUseId.")
        require_tool_name(call["name"])
    names = [document["name"] for document in fields_named("document", blocks)]
    require(len(set(names)) == len(names), "Messages can't contain duplicate document names.")
    for name in names:
        require(re.fullmatch(r"( ?[a-zA-Z0-9()\[\]-])+", name), "Invalid document name.")


def _check_thinking(body: Json) -> None:
    inference = body.get("inferenceConfig", {})
    settings = inference | {
        **body.get("additionalModelRequestFields", {}),
        "max_tokens": inference.get("maxTokens", 4096),
        "forced": body.get("toolConfig", {}).get("toolChoice", {}).keys() & {"any", "tool"},
    }
    shapes = [
        (message["role"], [_CLAUDES_NAMES.get(kind, kind) for [kind] in message["content"]])
        for message in body["messages"]
    ]
    check_thinking(settings, shapes)
