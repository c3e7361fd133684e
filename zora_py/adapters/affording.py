"""Holding a request to what the caps on cost can pay for."""

import json
from dataclasses import dataclass

import msgspec

from zora_py.core.events import Degraded
from zora_py.core.fitting import CHARS_PER_TOKEN
from zora_py.core.messages import UserMessage, attachments_in
from zora_py.core.purse import Purse
from zora_py.wire.facts import ModelFacts, Parameter
from zora_py.wire.request import ModelRequest

# Vendors add instructions of their own, most of all when tools are offered.
_TOKENS_OF_FRAMING = 500
_TOKENS_PER_FILE = 5_000
# For a model whose output cap is unknown: the most that it might write, and a limit it will accept.
_LONGEST_REPLY = 128_000
_MODEST_REPLY = 8_192


@dataclass(frozen=True, slots=True)
class OutputLimit:
    """`is_all_the_money` if the caps could not have paid for one token more."""

    tokens: int
    is_all_the_money: bool

    @property
    def notice(self) -> Degraded:
        detail = f"there is a cap on cost, so the reply is held to {self.tokens:,} tokens"
        return Degraded(Parameter.MAX_OUTPUT_TOKENS.value, detail)


async def reserve_turn(
    purse: Purse, request: ModelRequest, facts: ModelFacts
) -> OutputLimit | None:
    """The limit to send, or None if all that the request allows is paid for. Raises `TooDear`."""
    if not purse.is_capped:
        return None
    known_most = request.max_output_tokens or facts.output_cap
    most = known_most or _LONGEST_REPLY
    prompt = most_prompt_tokens(request)
    tokens = await purse.reserve(prompt, most)
    if tokens == most:
        return None
    if known_most is None and tokens > _MODEST_REPLY:
        most = _MODEST_REPLY
        tokens = await purse.reserve(prompt, most)
    return OutputLimit(tokens, is_all_the_money=tokens < most)


def most_prompt_tokens(request: ModelRequest) -> int:
    """Counted in bytes, since a character of many scripts is a whole token."""
    files = len(attachments_in(request.history))
    said = [m.text if isinstance(m, UserMessage) else m for m in request.history]
    prompt = msgspec.to_builtins([request.system, request.tools, request.response_format, said])
    size = len(json.dumps(prompt, ensure_ascii=False).encode(errors="replace"))
    return size // CHARS_PER_TOKEN + files * _TOKENS_PER_FILE + _TOKENS_OF_FRAMING
