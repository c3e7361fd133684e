"""The one place where a request, whoever made its history, becomes one that a vendor accepts."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, pairwise

from zora_py.core.messages import (
    Message,
    Native,
    Part,
    Text,
    Thinking,
    ToolCall,
    ToolResult,
    Turn,
    UserMessage,
    interrupted,
    turns_in,
)
from zora_py.core.task import ToolSpec
from zora_py.wire.quirks import Quirk
from zora_py.wire.request import AUTO, ModelRequest
from zora_py.wire.vendor_items import VendorItem, items_in
from zora_py.wire.vendors.tool_names import wire_name

OPENING = UserMessage("(The start of this conversation is left out.)")
CONTINUE = UserMessage("Your reply was cut off. Continue from exactly where it stopped.")
ACKNOWLEDGEMENT = Turn((Text("I have the results."),))
NO_OUTPUT = "(no output)"
NO_TEXT = "(see the attachment)"
NO_TOOL = ToolSpec("no_tool", "No tool is available. Never call this.", {"type": "object"})
#: What Google documents for a call that Gemini did not make.
PLACEHOLDER_SIGNATURE = "skip_thought_signature_validator"

# The strictest of OpenAI's and Anthropic's rules, so one id serves both.
_PORTABLE_ID = re.compile(r"[a-zA-Z0-9_-]{1,40}")
_NINE_CHARACTER_ID = re.compile(r"[a-zA-Z0-9]{9}")


def legal_request(request: ModelRequest) -> ModelRequest:
    history = legal_history(request)
    tools = [_legal_tool(spec) for spec in request.tools]
    choice = request.tool_choice
    if not tools:
        choice = AUTO
        if Quirk.CALLS_NEED_TOOLS in request.quirks and any(t.calls for t in turns_in(history)):
            tools = [NO_TOOL]
    elif choice.tool:
        choice = replace(choice, tool=wire_name(choice.tool))
    system = request.system if request.system.strip() else ""
    stream = request.stream or Quirk.STREAM_ONLY in request.quirks
    return replace(
        request,
        history=history,
        system=system,
        tools=tools,
        tool_choice=choice,
        parallel_tool_calls=request.parallel_tool_calls or not request.tools,
        stream=stream,
    )


def _legal_tool(spec: ToolSpec) -> ToolSpec:
    return spec if (name := wire_name(spec.name)) == spec.name else replace(spec, name=name)


def legal_history(request: ModelRequest) -> list[Message]:
    """The history with nothing foreign or empty in it, valid ids, and speakers that alternate."""
    ids = _CallIds(request.quirks)
    legal: list[Message] = []
    for message in request.history:
        if isinstance(message, Turn):
            if (turn := _legal_turn(message, request, ids)).parts:
                _append(legal, turn, request.quirks)
        elif message.text.strip():
            _append(legal, message, request.quirks)
        elif message.attachments:
            _append(legal, replace(message, text=NO_TEXT), request.quirks)
    if legal and _awaits_user(legal[-1]) and not _is_paused(legal[-1]):
        legal.append(CONTINUE)
    return legal


def says_something(message: Message) -> bool:
    besides_text = message.calls if isinstance(message, Turn) else message.attachments
    return bool(besides_text or message.text.strip())


def open_loop_began_without_thinking(request: ModelRequest) -> bool:
    """Claude cannot think on a budget in a tool loop that does not open with its own thinking."""
    # Without the acknowledgements, which would close a loop only for some vendors.
    history = legal_history(replace(request, quirks=request.quirks - {Quirk.NO_USER_AFTER_TOOL}))
    for before, message in reversed(list(pairwise(history))):
        if isinstance(message, UserMessage):
            continue
        if not message.calls:
            return False
        opens_a_loop = isinstance(before, UserMessage)
        if opens_a_loop and not isinstance(message.parts[0], Thinking):
            return True
    return False


def _append(legal: list[Message], message: Message, quirks: frozenset[Quirk]) -> None:
    last = legal[-1] if legal else None
    if isinstance(message, Turn):
        if last is None:
            legal.append(OPENING)
        elif _awaits_user(last):
            legal.append(CONTINUE)
    elif isinstance(last, UserMessage):
        legal.pop()
        message = UserMessage(
            f"{last.text}\n\n{message.text}", last.attachments + message.attachments
        )
    elif last and last.results and Quirk.NO_USER_AFTER_TOOL in quirks:
        legal.append(ACKNOWLEDGEMENT)
    legal.append(message)


def _awaits_user(message: Message) -> bool:
    return isinstance(message, Turn) and not message.results  # a legal turn has one for each call


def _is_paused(message: Message) -> bool:
    """A vendor takes up a turn that ran its own tools from where it ends."""
    return isinstance(message, Turn) and bool(items_in(message))


class _CallIds:
    """Ids that are valid and unique. An id depends only on earlier ones, so caches stay warm."""

    def __init__(self, quirks: frozenset[Quirk]) -> None:
        self._shape = _NINE_CHARACTER_ID if Quirk.NINE_CHARACTER_IDS in quirks else _PORTABLE_ID
        self._used: set[str] = set()

    def assign(self, original: str) -> str:
        chosen = original
        if original in self._used or not self._shape.fullmatch(original):
            chosen = next(each for each in self._hashes(original) if each not in self._used)
        self._used.add(chosen)
        return chosen

    def _hashes(self, original: str) -> Iterator[str]:
        for salt in count(len(self._used)):
            yield hashlib.sha256(f"{salt}:{original!a}".encode()).hexdigest()[:9]


def _legal_turn(turn: Turn, request: ModelRequest, ids: _CallIds) -> Turn:
    """What is legal already is kept, since copying is most of the cost of a long history."""
    parts: list[Part] = []
    results: list[ToolResult] = []
    unclaimed = list(turn.results)
    for part in _readable_parts(turn.parts, request):
        if isinstance(part, ToolCall):
            result = _claim_result(part, unclaimed)
            call_id, tool = ids.assign(part.id), wire_name(part.tool)
            if (call_id, tool) != (part.id, part.tool):
                part = replace(part, id=call_id, tool=tool)
            if Quirk.SIGNED_CALLS in request.quirks and not results:
                part = _signed(part, request.origin)
            results.append(_legal_result(result, part))
        parts.append(part)
    while parts and isinstance(parts[-1], Thinking):  # it must lead to something
        parts.pop()
    legal_parts, legal_results = tuple(parts), tuple(results)
    if (legal_parts, legal_results) == (turn.parts, turn.results):
        return turn
    return replace(turn, parts=legal_parts, results=legal_results)


def _legal_result(result: ToolResult, call: ToolCall) -> ToolResult:
    output = NO_OUTPUT if not result.output or result.output.isspace() else result.output
    if (result.id, result.tool, result.output) == (call.id, call.tool, output):
        return result
    return replace(result, id=call.id, tool=call.tool, output=output)


def _readable_parts(parts: Sequence[Part], request: ModelRequest) -> Iterator[Part]:
    is_stale = Quirk.STALE_SIGNATURES in request.quirks
    for part in parts:
        if part.native and (is_stale or part.native.origin != request.origin):
            part = replace(part, native=None)
        if isinstance(part, VendorItem) and not request.passthrough:
            part = Text(part.text)  # the vendor does not speak the caller's protocol
        is_blank = type(part) is Text and not part.text.strip()
        # Another model's reasoning, shown as text, gets imitated.
        is_foreign_thought = isinstance(part, Thinking) and part.native is None
        if not (is_blank or is_foreign_thought):
            yield part


def _claim_result(call: ToolCall, unclaimed: list[ToolResult]) -> ToolResult:
    for position, result in enumerate(unclaimed):
        if result.id == call.id:
            return unclaimed.pop(position)
    return interrupted(call)


def _signed(call: ToolCall, origin: str) -> ToolCall:
    own = call.native.data if call.native else {}
    return replace(call, native=Native(origin, {"thoughtSignature": PLACEHOLDER_SIGNATURE, **own}))
