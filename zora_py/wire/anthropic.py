"""Anthropic's Messages API."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from zora_py.core.events import TextDelta, ToolStart, Usage
from zora_py.core.failure import Failure, FailureKind, ProviderFailed
from zora_py.core.messages import (
    Json,
    Native,
    Part,
    Text,
    Thinking,
    ToolCall,
    ToolResult,
    UserMessage,
)
from zora_py.core.task import ToolSpec
from zora_py.wire import decoding
from zora_py.wire.codec import Codec, Decoder, Delta, ModelRequest, Reply, Stop
from zora_py.wire.legal import legal_history
from zora_py.wire.urls import api_root

# The API demands a cap. Every current model, and every imitation we know of, allows this one.
DEFAULT_MAX_TOKENS = 8192


class Anthropic(Codec):
    name = "anthropic"

    def base_url(self, endpoint: str) -> str:
        return api_root(endpoint, always_versioned=True)

    def stream_path(self, model: str) -> str:
        return "/messages"

    def headers(self, api_key: str | None) -> Mapping[str, str]:
        return {"anthropic-version": "2023-06-01"} | ({"x-api-key": api_key} if api_key else {})

    def encode(self, request: ModelRequest) -> Json:
        body: Json = {
            "model": request.model,
            "max_tokens": request.max_output_tokens or DEFAULT_MAX_TOKENS,
            "messages": _messages(request),
            "stream": True,
        }
        if request.system:
            body["system"] = request.system
        if request.tools:
            body["tools"] = [_tool(spec) for spec in request.tools]
        if request.temperature is not None:
            body["temperature"] = request.temperature
        return body

    def decoder(self, request: ModelRequest) -> Decoder:
        return _MessagesDecoder(request)


def _tool(spec: ToolSpec) -> Json:
    return {"name": spec.name, "description": spec.description, "input_schema": spec.parameters}


def _messages(request: ModelRequest) -> list[Json]:
    messages: list[Json] = []

    def add(role: str, blocks: list[Json]) -> None:
        if messages and messages[-1]["role"] == role:
            messages[-1]["content"] += blocks
        elif blocks:
            messages.append({"role": role, "content": blocks})

    for message in legal_history(request):
        if isinstance(message, UserMessage):
            add("user", [{"type": "text", "text": message.text}])
        else:
            add("assistant", [_block(part) for part in message.parts])
            add("user", [_result_block(result) for result in message.results])
    return messages


def _block(part: Part) -> Json:
    match part:
        case Text(text):
            return {"type": "text", "text": text}
        case ToolCall(call_id, tool, arguments):
            return {"type": "tool_use", "id": call_id, "name": tool, "input": arguments}
        case Thinking(native=native):
            assert native, "a legal history has no other vendor's reasoning"
            return dict(native.data)


def _result_block(result: ToolResult) -> Json:
    block: Json = {"type": "tool_result", "tool_use_id": result.id, "content": result.output}
    return block | {"is_error": True} if result.is_error else block


@dataclass
class _Block:
    start: Json
    pieces: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def joined(self, name: str) -> str:
        return "".join([self.start.get(name) or "", *self.pieces[name]])


class _MessagesDecoder(decoding.EventStreamDecoder):
    def __init__(self, request: ModelRequest) -> None:
        super().__init__(request)
        self._blocks: dict[int, _Block] = {}
        self._usage: Json = {}
        self._ending: Json = {}

    def read_event(self, event: Json) -> Iterator[Delta]:
        match event.get("type"):
            case "message_start":
                self._count(event["message"].get("usage"))
            case "content_block_start":
                yield from self._start_block(event["index"], event["content_block"])
            case "content_block_delta":
                yield from self._extend_block(self._blocks[event["index"]], event["delta"])
            case "message_delta":
                self._count(event.get("usage"))
                self._ending |= _stated(event["delta"])
            case "message_stop":
                self.ended = True

    def read_whole(self, body: Json) -> None:
        self._blocks = dict(enumerate(map(_Block, body["content"])))
        self._count(body.get("usage"))
        self._ending = body

    def _count(self, usage: Json | None) -> None:
        self._usage |= _stated(usage or {})

    def _start_block(self, index: int, start: Json) -> Iterator[Delta]:
        self._blocks[index] = _Block(start)
        self.progress += 1
        if start["type"] == "tool_use":
            start["id"] = start.get("id") or decoding.new_call_id()
            yield ToolStart(start["id"], start["name"])

    def _extend_block(self, block: _Block, delta: Json) -> Iterator[Delta]:
        for name in ("text", "thinking", "signature", "partial_json"):
            if piece := delta.get(name):
                block.pieces[name].append(piece)
                self.progress += 1
                if name == "text":
                    yield TextDelta(piece)

    def build_reply(self) -> Reply:
        stop = self._stop()
        parts = [part for block in self._blocks.values() if (part := self._part(block, stop))]
        return decoding.checked_reply(parts, _usage(self._usage), stop)

    def _stop(self) -> Stop:
        match self._ending.get("stop_reason"):
            case None:
                raise decoding.cut_short()
            case "refusal":
                details = self._ending.get("stop_details") or {}
                raise decoding.refused(details.get("explanation") or "stop_reason was refusal")
            case "model_context_window_exceeded":
                message = "The model ran out of context window while it was answering."
                raise ProviderFailed(Failure(FailureKind.CONTEXT_LENGTH, message))
            case "max_tokens":
                return Stop.OUTPUT_LIMIT
            case _:
                return Stop.COMPLETE

    def _part(self, block: _Block, stop: Stop) -> Part | None:
        start, origin = block.start, self.request.origin
        match start["type"]:
            case "text" if block.joined("text"):
                return Text(block.joined("text"))
            case "tool_use":
                raw = block.joined("partial_json") or start.get("input")
                arguments = decoding.parse_arguments(start["name"], raw, stop)
                return ToolCall(str(start["id"]), str(start["name"]), arguments)
            case "thinking":
                text, signature = block.joined("thinking"), block.joined("signature")
                whole = start | {"thinking": text, "signature": signature}
                return Thinking(text, Native(origin, whole) if text or signature else None)
            case "redacted_thinking":
                return Thinking("", Native(origin, start))
            case _:
                return None


def _stated(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value is not None}


def _usage(usage: Json) -> Usage:
    cached = decoding.token_count(usage.get("cache_read_input_tokens"))
    written = decoding.token_count(usage.get("cache_creation_input_tokens"))
    return Usage(
        input_tokens=decoding.token_count(usage.get("input_tokens")) + cached + written,
        output_tokens=decoding.token_count(usage.get("output_tokens")),
        cached_tokens=cached,
        cache_write_tokens=written,
    )
