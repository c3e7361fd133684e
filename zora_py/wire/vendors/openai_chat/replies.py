"""Reading a chat completion, from OpenAI or from one of the many servers that imitate it."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import msgspec

from zora_py.core.events import TextDelta, ToolStart
from zora_py.core.failure import unusable_reply
from zora_py.core.messages import Json, Native, Part, Text, Thinking, ToolCall
from zora_py.core.usage import Usage
from zora_py.wire.encoding import besides
from zora_py.wire.quirks import Quirk
from zora_py.wire.request import ModelRequest, Passthrough
from zora_py.wire.vendors import decoding
from zora_py.wire.vendors.codec import AS_IT_COMES, Normalisers, Piece, Reply, Stop, ThinkingDelta
from zora_py.wire.vendors.think_tags import AnswerFilter, split_reasoning

_MALFORMED_FINISHES = {"malformed_function_call", "unexpected_tool_call"}
_BROKEN_FINISHES = {"error", "abort", "network_error", "insufficient_system_resource"}
_FILTERED_FINISHES = {"content_filter", "sensitive"}
_LIMITED_FINISHES = {"length", "model_length", "max_tokens", "max_output_tokens"}
# Where DeepSeek, Moonshot and Mistral put what OpenAI has under `prompt_tokens_details`.
_CACHE_HITS = ("prompt_cache_hit_tokens", "cached_tokens", "num_cached_tokens")
_TICKS_PER_DOLLAR = 10**10
_KNOWN = frozenset({"id", "object", "created", "model", "choices", "usage"})


class _OnlyText(msgspec.Struct, forbid_unknown_fields=True):
    content: str


class _TextChoice(msgspec.Struct, forbid_unknown_fields=True):
    delta: _OnlyText
    index: int = 0
    finish_reason: None = None
    logprobs: None = None


class _TextChunk(msgspec.Struct, forbid_unknown_fields=True):
    """Beside its text, it has only what the first or the last chunk says too."""

    choices: tuple[_TextChoice]
    object: Literal["chat.completion.chunk"] | None = None
    usage: None = None
    id: Any = None
    created: Any = None
    model: Any = None
    system_fingerprint: Any = None
    service_tier: Any = None
    obfuscation: Any = None


_TEXT_CHUNK = msgspec.json.Decoder(_TextChunk)


@dataclass
class _PendingCall:
    id: str
    index: int | None
    name: str = ""
    arguments: list[str] = field(default_factory=list)
    native: Json = field(default_factory=dict)


class ChatDecoder(decoding.EventStreamDecoder):
    def __init__(self, request: ModelRequest, normalise: Normalisers = AS_IT_COMES) -> None:
        super().__init__(request, normalise)
        self._content: list[str] = []
        self._reasoning: list[str] = []
        self._reasoning_details: list[Json] = []
        self._refusal: list[str] = []
        self._calls: list[_PendingCall] = []
        self._answer_filter = AnswerFilter()
        self._usage: Json = {}
        self._finish_reason: str | None = None
        self._envelope: Json = {}
        self._logprobs: list[Json] = []

    def read_event(self, event: Json) -> Iterator[Piece]:
        self._envelope |= event
        if usage := event.get("usage") or (event.get("x_groq") or {}).get("usage"):
            self._usage = usage
        for choice in (event.get("choices") or [])[:1]:
            if reason := choice.get("finish_reason"):
                # OpenRouter says "tool_calls" even of a call that the output limit cut short.
                native = str(choice.get("native_finish_reason")).lower()
                self._finish_reason = (
                    native if native in _LIMITED_FINISHES | _MALFORMED_FINISHES else reason
                )
            if logprobs := choice.get("logprobs"):
                self._logprobs += logprobs.get("content") or []
            yield from self._read_delta(choice.get("delta") or choice.get("message") or {})

    def read_if_only_text(self, events: list[bytes]) -> list[Piece] | None:
        try:
            texts = [_TEXT_CHUNK.decode(event).choices[0].delta.content for event in events]
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return None
        return self._read_text("".join(texts))

    def read_whole(self, body: Json) -> None:
        choices = (body.get("choices") or [])[:1]
        for choice in choices:
            if choice.get("message"):
                choice.pop("delta", None)  # Perplexity sends an empty one beside the message
                self.ended = True  # it is whole, though Snowflake gives no finish_reason
        list(self.read_event(body))

    def passthrough(self) -> Passthrough:
        unknown = besides(self._envelope, _KNOWN)
        if self._logprobs:
            unknown["logprobs"] = {"content": self._logprobs, "refusal": None}
        return Passthrough("openai-chat", unknown)

    def _read_delta(self, delta: Json) -> Iterator[Piece]:
        yield from self._read_reasoning(delta)
        self._keep(self._refusal, delta.get("refusal"))
        yield from self._read_text(self._text_of(delta.get("content")))
        for piece in delta.get("tool_calls") or []:
            yield from self._read_call(piece)

    def _read_text(self, content: str | None) -> list[Piece]:
        self._keep(self._content, content)
        visible = content and self._answer_filter.feed(content)
        return [TextDelta(visible)] if visible else []

    def _read_reasoning(self, delta: Json) -> Iterator[Piece]:
        details = delta.get("reasoning_details") or []
        for detail in details:
            _add_detail(self._reasoning_details, detail)
        self.progress += len(details)
        # A server may send the same words under more than one of these names.
        from_details = "".join(item.get("text") or item.get("summary") or "" for item in details)
        words = delta.get("reasoning_content") or delta.get("reasoning") or from_details
        if words:
            self._keep(self._reasoning, words)
            yield ThinkingDelta(words)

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
            self.progress += len(piece)

    def _read_call(self, piece: Json) -> Iterator[Piece]:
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

    def reported_usage(self) -> Usage:
        usage = _usage(self._usage)
        if Quirk.REPORTS_COST in self.request.quirks:
            return replace(usage, cost_usd=_cost(self._usage))
        return usage

    def build_reply(self) -> Reply:
        stop = self._stop()
        tagged_reasoning, answer = split_reasoning(
            "".join(self._content), may_be_unopened=not self._reasoning
        )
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
        reply = decoding.checked_reply(parts, self.reported_usage(), stop)
        if reply.stop is Stop.EMPTY and not self._finish_reason:
            raise unusable_reply("The reply was empty, and did not say that it was finished.")
        return reply

    def _stop(self) -> Stop:
        reason = self._finish_reason
        if self._refusal or reason in _FILTERED_FINISHES:
            raise decoding.refused("".join(self._refusal) or f"finish_reason was {reason}")
        if reason == "model_context_window_exceeded":
            raise decoding.out_of_context()
        if reason in _MALFORMED_FINISHES:
            raise decoding.malformed_call(reason)
        if reason in _BROKEN_FINISHES:
            raise unusable_reply(f"The reply broke off: finish_reason was {reason}.")
        if reason is None and not self.ended:
            raise decoding.cut_short()
        return Stop.OUTPUT_LIMIT if reason in _LIMITED_FINISHES else Stop.COMPLETE


def _add_detail(details: list[Json], piece: Json) -> None:
    """OpenRouter streams a signed block in pieces, and wants it back whole."""
    last = details[-1] if details else {}
    name = {"reasoning.text": "text", "reasoning.summary": "summary"}.get(piece.get("type", ""))
    is_same_block = all(last.get(key) == piece.get(key) for key in ("type", "index"))
    if name and is_same_block and not last.get("signature"):
        words = (last.get(name) or "") + (piece.get(name) or "")
        last |= {key: value for key, value in piece.items() if value} | {name: words}
    else:
        details.append(dict(piece))


def _is_whole(call: _PendingCall) -> bool:
    if not call.arguments or not call.arguments[-1].rstrip().endswith("}"):
        return False
    try:
        json.loads("".join(call.arguments))
    except ValueError:
        return False
    return True


def _usage(usage: Json) -> Usage:
    count = decoding.token_count
    prompt = usage.get("prompt_tokens_details") or usage.get("prompt_token_details") or {}
    completion = usage.get("completion_tokens_details") or {}
    cached = prompt.get("cached_tokens") or next(filter(None, map(usage.get, _CACHE_HITS)), 0)
    read, written = count(usage.get("prompt_tokens")), count(usage.get("completion_tokens"))
    # xAI and Gemini bill for reasoning, but count it only in the total.
    unlisted = max(count(usage.get("total_tokens")) - read - written, 0) if read else 0
    return Usage(
        input_tokens=read,
        output_tokens=written + unlisted,
        cached_tokens=count(cached),
        cache_write_tokens=count(prompt.get("cache_write_tokens")),
        reasoning_tokens=count(completion.get("reasoning_tokens")) or unlisted,
    )


def _cost(usage: Json) -> float | None:
    """In dollars, as OpenRouter or xAI states it."""
    if ticks := decoding.token_count(usage.get("cost_in_usd_ticks")):
        return ticks / _TICKS_PER_DOLLAR
    amounts = [usage.get("cost")]
    if usage.get("is_byok"):  # then `cost` is only a fee, and the model's own vendor bills the rest
        amounts.append((usage.get("cost_details") or {}).get("upstream_inference_cost"))
    known = [each for each in amounts if isinstance(each, int | float) and 0 <= each < math.inf]
    return float(sum(known)) if known == amounts else None
