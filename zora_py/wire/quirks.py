"""Named departures from a protocol. A vendor's spec lists its own; a refusal can reveal more."""

import re
from enum import StrEnum

from zora_py.core.failure import Failure, FailureKind


class Quirk(StrEnum):
    # OpenAI's reasoning models refuse `max_tokens`, which is all that some other servers know.
    MAX_COMPLETION_TOKENS = "max_completion_tokens"
    # The server rejects `stream_options`, the field that asks for usage.
    NO_STREAM_OPTIONS = "no_stream_options"
    # After a tool result only the assistant may speak (Mistral, and many chat templates).
    NO_USER_AFTER_TOOL = "no_user_after_tool"
    # Call ids must be exactly nine letters and digits (Mistral).
    NINE_CHARACTER_IDS = "nine_character_ids"
    # Each assistant turn with calls must carry `reasoning_content`, even if empty (DeepSeek).
    REASONING_CONTENT = "reasoning_content"
    # Chat completions takes tools only with reasoning turned off (OpenAI, from GPT-5.6).
    TOOLS_WITHOUT_REASONING = "tools_without_reasoning"


_TELLTALES = {
    Quirk.MAX_COMPLETION_TOKENS: r"use .max_completion_tokens",
    Quirk.NO_STREAM_OPTIONS: r"stream_options|include_usage",
    Quirk.NO_USER_AFTER_TOOL: r"role .user. after role .tool.|roles must alternate",
    Quirk.NINE_CHARACTER_IDS: r"tool call id.*length of 9",
    Quirk.REASONING_CONTENT: r"reasoning_content.*(must be passed back|is missing)",
    Quirk.TOOLS_WITHOUT_REASONING: r"tools with reasoning_effort are not supported",
}


def quirks_revealed_by(failure: Failure) -> frozenset[Quirk]:
    if failure.kind is not FailureKind.BAD_REQUEST:
        return frozenset()
    return frozenset(
        quirk for quirk, sign in _TELLTALES.items() if re.search(sign, failure.message, re.I)
    )
