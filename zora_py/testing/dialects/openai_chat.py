"""OpenAI's side of chat completions."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from zora_py.core.messages import Json
from zora_py.testing.dialects import dialect
from zora_py.testing.dialects.dialect import (
    Dialect,
    Illegal,
    Stream,
    event,
    new_id,
    pieces,
    require,
    require_tool_name,
    text_of,
)
from zora_py.testing.script import Received, Say

_ERRORS = {
    "auth": (401, "invalid_api_key", "Incorrect API key provided."),
    "quota": (429, "insufficient_quota", "You exceeded your current quota."),
    "rate_limit": (429, "rate_limit_exceeded", "Rate limit reached for requests per min."),
    "overloaded": (503, None, "The server is overloaded."),
    "context_length": (400, "context_length_exceeded", "The maximum context length is exceeded."),
    "model_unavailable": (404, "model_not_found", "The model does not exist."),
    "bad_request": (400, None, "The request is not valid."),
    "content_filter": (400, "content_filter", "The prompt triggered the content policy."),
}
_USAGE = {
    "prompt_tokens": dialect.INPUT_TOKENS,
    "completion_tokens": dialect.OUTPUT_TOKENS,
    "total_tokens": dialect.INPUT_TOKENS + dialect.OUTPUT_TOKENS,
}


class OpenAIDialect(Dialect):
    """What OpenAI's two protocols have in common."""

    base_path = "/v1"
    listing_route = "/v1/models|/openai(/v1)?/models|/v1/key"

    def listing(self) -> Json:
        model = {"id": dialect.MODEL, "object": "model", "created": 0, "owned_by": "fake"}
        return {"object": "list", "data": [model]}

    def error(self, kind: str, message: str | None = None) -> tuple[int, Json]:
        status, code, usual = _ERRORS[kind]
        family = "server_error" if status >= 500 else "invalid_request_error"
        family = "insufficient_quota" if kind == "quota" else family
        error = {"message": message or usual, "type": family, "param": None, "code": code}
        return status, {"error": error}


class OpenAIChatDialect(OpenAIDialect):
    turn_route = (
        rf"(/v1|/openai/v1|/openai/deployments/[^/]+|{dialect.VERTEX}/endpoints/openapi)"
        "/chat/completions"
    )

    def read(self, request: Received) -> Received:
        body = request.body
        require(body.get("model"), "You must provide a model parameter.")
        require(body.get("messages"), "'messages' must not be empty.")
        require(body.get("tools") != [], "'tools' must not be an empty array.")
        _check_pairs(body["messages"])
        details = [d for message in body["messages"] for d in message.get("reasoning_details", [])]
        for detail in details:
            is_ours = self.has_signed(detail.get("signature"), detail.get("text", ""))
            require(is_ours, "Invalid `signature` in `thinking` block")

        def texts(*roles: str) -> tuple[str, ...]:
            return tuple(text_of(m["content"]) for m in body["messages"] if m["role"] in roles)

        return replace(
            request,
            system="\n".join(texts("system", "developer")),
            user_texts=texts("user"),
            results=texts("tool"),
            tools=tuple(require_tool_name(t["function"]["name"]) for t in body.get("tools", [])),
            attachments=tuple(_attachments(body["messages"])),
            signatures=tuple(detail["signature"] for detail in details),
        )

    def stream(self, say: Say) -> Stream:
        envelope = _envelope("chat.completion.chunk")

        def chunk(delta: Json, finish_reason: str | None = None) -> bytes:
            choice = {"index": 0, "delta": delta, "finish_reason": finish_reason}
            return event(envelope | {"choices": [choice]})

        content = [chunk({"role": "assistant", "content": ""})]
        if say.thinking:  # signed, as OpenRouter passes it on
            detail: Json = {"type": "reasoning.text", "index": 0}
            said = [{"text": piece} for piece in pieces(say.thinking)]
            said.append({"signature": self.sign("sig_", say.thinking)})
            content += [chunk(_reasoning(detail | piece)) for piece in said]
        content += [chunk({"content": piece}) for piece in pieces(say.text)]
        for index, call in enumerate(_calls(say)):
            opening = call | {"index": index, "function": call["function"] | {"arguments": ""}}
            content.append(chunk({"tool_calls": [opening]}))
            content += [
                chunk({"tool_calls": [{"index": index, "function": {"arguments": piece}}]})
                for piece in pieces(call["function"]["arguments"])
            ]
        usage = event(envelope | {"choices": [], "usage": _USAGE})
        return Stream(content, [chunk({}, _finish_reason(say)), usage, b"data: [DONE]\n\n"])

    def whole(self, say: Say) -> Json:
        message: Json = {"role": "assistant", "content": say.text or None}
        if say.thinking:
            signed = {"text": say.thinking, "signature": self.sign("sig_", say.thinking)}
            message |= _reasoning({"type": "reasoning.text", "index": 0, **signed})
        if say.calls:
            message["tool_calls"] = _calls(say)
        choice = {"index": 0, "message": message, "finish_reason": _finish_reason(say)}
        return _envelope("chat.completion") | {"choices": [choice], "usage": _USAGE}


class MistralDialect(OpenAIChatDialect):
    def read(self, request: Received) -> Received:
        messages = request.body["messages"]
        require("stream_options" not in request.body, "stream_options: Extra inputs are forbidden")
        for before, message in pairwise(messages):
            order = (before["role"], message["role"])
            require(order != ("tool", "user"), "Unexpected role 'user' after role 'tool'")
            for call in message.get("tool_calls", []):
                is_valid = re.fullmatch(r"[a-zA-Z0-9]{9}", call["id"])
                require(is_valid, "Tool call id must be a-z, A-Z, 0-9, with a length of 9.")
        require(messages[-1]["role"] != "assistant", "Expected last role User or Tool.")
        return super().read(request)


class DeepSeekDialect(OpenAIChatDialect):
    def read(self, request: Received) -> Received:
        thinks = request.body.get("thinking") != {"type": "disabled"}
        for message in request.body["messages"]:
            require(message["role"] != "developer", "Unknown role `developer`.")
            require(
                not (thinks and message.get("tool_calls")) or "reasoning_content" in message,
                "The `reasoning_content` in the thinking mode must be passed back to the API.",
            )
        return super().read(request)


def _reasoning(detail: Json) -> Json:
    return {"reasoning_content": detail.get("text"), "reasoning_details": [detail]}


def _attachments(messages: list[Json]) -> Iterator[str]:
    for message in messages:
        for part in message["content"] if isinstance(message.get("content"), list) else []:
            if part["type"] == "image_url":
                yield dialect.media_type_in(part["image_url"]["url"])
            elif part["type"] == "file":
                yield dialect.media_type_in(part["file"]["file_data"])


def _envelope(kind: str) -> Json:
    return {"id": new_id("chatcmpl-"), "object": kind, "created": 0, "model": dialect.MODEL}


def _finish_reason(say: Say) -> str:
    if say.hits_output_limit:
        return "length"
    return "tool_calls" if say.calls else "stop"


def _calls(say: Say) -> list[Json]:
    return [
        {
            "id": call.id or new_id("call_"),
            "type": "function",
            "function": {"name": call.tool, "arguments": json.dumps(call.arguments)},
        }
        for call in say.calls
    ]


def _check_pairs(messages: list[Json]) -> None:
    unanswered: list[str] = []
    for message in messages:
        if message["role"] == "tool":
            call_id = message["tool_call_id"]
            require(call_id in unanswered, f"The tool message {call_id} answers no tool call.")
            unanswered.remove(call_id)
            continue
        require(not unanswered, f"These tool calls have no response messages: {unanswered}")
        unanswered = [_checked_id(call) for call in message.get("tool_calls", [])]
        require(message.get("content") or unanswered, f"A {message['role']} message is empty.")
        require(len(set(unanswered)) == len(unanswered), "Two tool calls share an id.")
    require(not unanswered, f"These tool calls have no response messages: {unanswered}")


def _checked_id(call: Json) -> str:
    call_id: str = call["id"]
    require(0 < len(call_id) <= 40, "Invalid tool call id: expected at most 40 characters.")
    require_tool_name(call["function"]["name"])
    try:
        json.loads(call["function"]["arguments"])
    except ValueError:
        raise Illegal("A tool call's arguments are not valid JSON.") from None
    return call_id
