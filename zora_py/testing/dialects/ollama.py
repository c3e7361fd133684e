"""Ollama's side of its own API."""

import json
from base64 import b64decode
from dataclasses import replace

from zora_py.core.messages import Json
from zora_py.testing.dialects import dialect
from zora_py.testing.dialects.dialect import Dialect, Stream, pieces, require, require_tool_name
from zora_py.testing.script import Received, Say

_ERRORS = {
    "auth": (401, "unauthorized"),
    "quota": (429, "you have reached your weekly usage limit"),
    "rate_limit": (429, "too many requests"),
    "overloaded": (503, "server busy, please try again"),
    "context_length": (400, "the input length exceeds the context length"),
    "model_unavailable": (404, f"model '{dialect.MODEL}' not found"),
    "bad_request": (400, "the request is not valid"),
    "content_filter": (400, "the prompt was blocked by the content policy"),
}


class OllamaDialect(Dialect):
    content_type = "application/x-ndjson"
    keep_alive = b"\n"
    garbage = b'{"model": "x", "mes\x00\xff\n'
    turn_route = "/api/chat"
    listing_route = "/api/tags"

    def wants_stream(self, request: Received) -> bool:
        return bool(request.body.get("stream", True))

    def read(self, request: Received) -> Received:
        body = request.body
        require(body.get("model"), "model is required")
        messages = body["messages"]
        _check_pairs(messages)

        def texts(role: str) -> tuple[str, ...]:
            return tuple(message["content"] for message in messages if message["role"] == role)

        return replace(
            request,
            system="\n".join(texts("system")),
            user_texts=texts("user"),
            results=texts("tool"),
            tools=tuple(require_tool_name(t["function"]["name"]) for t in body.get("tools") or []),
            attachments=tuple(_media_type(i) for m in messages for i in m.get("images", [])),
            signatures=tuple(dialect.fields_named("thinking", messages)),
        )

    def stream(self, say: Say) -> Stream:
        said: list[Json] = [{"thinking": piece} for piece in pieces(say.thinking)]
        said += [{"content": piece} for piece in pieces(say.text)]
        said += [{"tool_calls": [call]} for call in _calls(say)]
        return Stream([_line(_chunk(fields)) for fields in said], [_line(_chunk({}, say))])

    def whole(self, say: Say) -> Json:
        return _chunk({"content": say.text, "tool_calls": _calls(say)}, say)

    def listing(self) -> Json:
        return {"models": [{"name": dialect.MODEL, "model": dialect.MODEL, "size": 1}]}

    def error(self, kind: str, message: str | None = None) -> tuple[int, Json]:
        status, usual = _ERRORS[kind]
        return status, {"error": message or usual}

    def error_frame(self) -> bytes:
        return _line({"error": "an error was encountered while running the model"})


def _line(data: Json) -> bytes:
    return json.dumps(data, ensure_ascii=False).encode() + b"\n"


def _chunk(fields: Json, finished: Say | None = None) -> Json:
    message = {"role": "assistant", "content": "", **fields}
    chunk = {"model": dialect.MODEL, "message": message, "done": finished is not None}
    if finished is None:
        return chunk
    return chunk | {
        "done_reason": "length" if finished.hits_output_limit else "stop",
        "prompt_eval_count": dialect.INPUT_TOKENS,
        "eval_count": dialect.OUTPUT_TOKENS,
    }


def _calls(say: Say) -> list[Json]:
    return [{"function": {"name": call.tool, "arguments": call.arguments}} for call in say.calls]


def _media_type(image: str) -> str:
    data = b64decode(image)
    require(not data.startswith(b"%PDF"), "image: unknown format")
    return "image/png" if data.startswith(b"\x89PNG") else "image/jpeg"


def _check_pairs(messages: list[Json]) -> None:
    unanswered: list[str] = []
    for message in messages:
        require(isinstance(message.get("content", ""), str), "content must be a string")
        if message["role"] == "tool":
            require(unanswered[:1] == [message.get("tool_name")], "a result answers no tool call")
            unanswered.pop(0)
            continue
        require(not unanswered, "a tool call has no result")
        for call in message.get("tool_calls") or []:
            require(isinstance(call["function"]["arguments"], dict), "arguments must be an object")
            unanswered.append(require_tool_name(call["function"]["name"]))
    require(not unanswered, "a tool call has no result")
