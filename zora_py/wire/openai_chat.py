"""OpenAI's chat completions, as spoken by OpenAI and by the many servers that imitate it."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from zora_py.core.events import TextDelta, ToolStart, Usage
from zora_py.core.failure import unusable_reply
from zora_py.core.messages import Json, Native, Part, Text, Thinking, ToolCall, Turn, UserMessage
from zora_py.core.task import ToolSpec
from zora_py.wire import decoding
from zora_py.wire.codec import Codec, Decoder, Delta, ModelRequest, Reply, Stop
from zora_py.wire.legal import legal_history
from zora_py.wire.quirks import Quirk
from zora_py.wire.think_tags import AnswerFilter, split_reasoning
from zora_py.wire.urls import api_root

_BROKEN_FINISHES = {"error", "abort", "network_error", "insufficient_system_resource"}
_FILTERED_FINISHES = {"content_filter", "sensitive"}
_LIMITED_FINISHES = {"length", "model_length"}


class OpenAIChat(Codec):
    name = "openai-chat"

    def base_url(self, endpoint: str) -> str:
        return api_root(endpoint, always_versioned=False)

    def stream_path(self, model: str) -> str:
        return "/chat/completions"

    def headers(self, api_key: str | None) -> Mapping[str, str]:
        return {"authorization": f"Bearer {api_key}"} if api_key else {}

    def encode(self, request: ModelRequest) -> Json:
        quirks = request.quirks
        body: Json = {"model": request.model, "messages": list(_messages(request)), "stream": True}
        if Quirk.NO_STREAM_OPTIONS not in quirks:
            body["stream_options"] = {"include_usage": True}
        if request.tools:
            body["tools"] = [_tool(spec) for spec in request.tools]
            if Quirk.TOOLS_WITHOUT_REASONING in quirks:
                body["reasoning_effort"] = "none"
        if request.max_output_tokens is not None:
            cap = "max_completion_tokens" if Quirk.MAX_COMPLETION_TOKENS in quirks else "max_tokens"
            body[cap] = request.max_output_tokens
        if request.temperature is not None:
            body["temperature"] = request.temperature
        return body

    def decoder(self, request: ModelRequest) -> Decoder:
        return _ChatDecoder(request)


def _tool(spec: ToolSpec) -> Json:
    function = {"name": spec.name, "description": spec.description, "parameters": spec.parameters}
    return {"type": "function", "function": function}


def _messages(request: ModelRequest) -> Iterator[Json]:
    if request.system:
        yield {"role": "system", "content": request.system}
    for message in legal_history(request):
        if isinstance(message, UserMessage):
            yield {"role": "user", "content": message.text}
            continue
        yield _assistant(message, request.quirks)
        for result in message.results:
            yield {"role": "tool", "tool_call_id": result.id, "content": result.output}


def _assistant(turn: Turn, quirks: frozenset[Quirk]) -> Json:
    message: Json = {"role": "assistant", "content": turn.text or None}
    if turn.calls:
        message["tool_calls"] = [_call(call) for call in turn.calls]
        if Quirk.REASONING_CONTENT in quirks:
            thoughts = (part.text for part in turn.parts if isinstance(part, Thinking))
            message["reasoning_content"] = "".join(thoughts)
    for part in turn.parts:
        if isinstance(part, Thinking) and part.native:
            message |= part.native.data
    return message


def _call(call: ToolCall) -> Json:
    function = {"name": call.tool, "arguments": json.dumps(call.arguments, ensure_ascii=False)}
    native = call.native.data if call.native else {}
    return {"id": call.id, "type": "function", "function": function, **native}


@dataclass
class _PendingCall:
    id: str
    index: int | None
    name: str = ""
    arguments: list[str] = field(default_factory=list)
    native: Json = field(default_factory=dict)


class _ChatDecoder(decoding.EventStreamDecoder):
    def __init__(self, request: ModelRequest) -> None:
        super().__init__(request)
        self._content: list[str] = []
        self._reasoning: list[str] = []
        self._reasoning_details: list[Json] = []
        self._refusal: list[str] = []
        self._calls: list[_PendingCall] = []
        self._answer_filter = AnswerFilter()
        self._usage = Usage()
        self._finish_reason: str | None = None

    def read_event(self, event: Json) -> Iterator[Delta]:
        if usage := event.get("usage"):
            self._usage = _usage(usage)
        for choice in (event.get("choices") or [])[:1]:
            self._finish_reason = choice.get("finish_reason") or self._finish_reason
            yield from self._read_delta(choice.get("delta") or choice.get("message") or {})

    def read_whole(self, body: Json) -> None:
        list(self.read_event(body))

    def _read_delta(self, delta: Json) -> Iterator[Delta]:
        self._read_reasoning(delta)
        self._keep(self._refusal, delta.get("refusal"))
        if content := self._text_of(delta.get("content")):
            self._keep(self._content, content)
            if visible := self._answer_filter.feed(content):
                yield TextDelta(visible)
        for piece in delta.get("tool_calls") or []:
            yield from self._read_call(piece)

    def _read_reasoning(self, delta: Json) -> None:
        details = delta.get("reasoning_details") or []
        self._reasoning_details += details
        self.progress += len(details)
        # A server may send the same words under more than one of these names.
        from_details = "".join(item.get("text") or item.get("summary") or "" for item in details)
        words = delta.get("reasoning_content") or delta.get("reasoning") or from_details
        self._keep(self._reasoning, words)

    def _text_of(self, content: str | list[Json] | None) -> str | None:
        """Mistral's reasoning models send a list of typed pieces in place of a string."""
        if not isinstance(content, list):
            return content
        for piece in content:
            for thought in piece.get("thinking") or []:
                self._keep(self._reasoning, thought.get("text"))
        return "".join(piece.get("text") or "" for piece in content)

    def _keep(self, pieces: list[str], piece: str | None) -> None:
        if piece:
            pieces.append(piece)
            self.progress += 1

    def _read_call(self, piece: Json) -> Iterator[Delta]:
        function = piece.get("function") or {}
        name, arguments = function.get("name"), function.get("arguments")
        call = self._call_continued_by(piece)
        if call is None or (name and call.name and _is_whole(call) and arguments):
            call = _PendingCall(piece.get("id") or decoding.new_call_id(), piece.get("index"))
            self._calls.append(call)
        if name and not call.name:
            call.name = name
            self.progress += 1
            yield ToolStart(call.id, name)
        is_text = arguments is None or isinstance(arguments, str)
        self._keep(call.arguments, arguments if is_text else json.dumps(arguments))
        if extra := piece.get("extra_content"):
            call.native["extra_content"] = extra

    def _call_continued_by(self, piece: Json) -> _PendingCall | None:
        """Servers omit the index, or give 0 for every call, so a new id always starts a call."""
        call_id, index = piece.get("id"), piece.get("index")
        for call in reversed(self._calls):
            same_index = index is None or call.index is None or call.index == index
            if same_index and (not call_id or call.id == call_id):
                return call
        return None

    def build_reply(self) -> Reply:
        stop = self._stop()
        tagged_reasoning, answer = split_reasoning("".join(self._content))
        parts: list[Part] = []
        reasoning = "".join(self._reasoning) + tagged_reasoning
        if reasoning or self._reasoning_details:
            native = (
                {"reasoning_details": self._reasoning_details} if self._reasoning_details else {}
            )
            parts.append(Thinking(reasoning, Native(self.request.origin, native)))
        if answer.strip():
            parts.append(Text(answer))
        # Calls count whatever the finish reason: Gemini says "stop" after making them.
        for call in self._calls:
            arguments = decoding.parse_arguments(call.name, "".join(call.arguments), stop)
            signature = Native(self.request.origin, call.native) if call.native else None
            parts.append(ToolCall(str(call.id), str(call.name), arguments, signature))
        return decoding.checked_reply(parts, self._usage, stop)

    def _stop(self) -> Stop:
        reason = self._finish_reason
        if self._refusal or reason in _FILTERED_FINISHES:
            raise decoding.refused("".join(self._refusal) or f"finish_reason was {reason}")
        if reason in _BROKEN_FINISHES:
            raise unusable_reply(f"The reply broke off: finish_reason was {reason}.")
        if reason is None and not self.ended:
            raise decoding.cut_short()
        return Stop.OUTPUT_LIMIT if reason in _LIMITED_FINISHES else Stop.COMPLETE


def _is_whole(call: _PendingCall) -> bool:
    if not call.arguments or not call.arguments[-1].rstrip().endswith("}"):
        return False
    try:
        json.loads("".join(call.arguments))
    except ValueError:
        return False
    return True


def _usage(usage: Json) -> Usage:
    prompt = usage.get("prompt_tokens_details") or {}
    completion = usage.get("completion_tokens_details") or {}
    cached = prompt.get("cached_tokens") or usage.get("prompt_cache_hit_tokens")
    return Usage(
        input_tokens=decoding.token_count(usage.get("prompt_tokens")),
        output_tokens=decoding.token_count(usage.get("completion_tokens")),
        cached_tokens=decoding.token_count(cached),
        reasoning_tokens=decoding.token_count(completion.get("reasoning_tokens")),
    )
