"""Checking what comes from outside before it is stored, since it must all be readable later."""

import gc
import json
from typing import Any, NoReturn

import msgspec

from zora_py.core.events import EVENT_TYPES
from zora_py.core.failure import Failure
from zora_py.core.messages import ToolCall
from zora_py.core.timing import LONGEST_DURATION
from zora_py.core.usage import Usage

MAX_NESTING = 64
_MAX_TOKENS = 2**40


def nests_too_deeply(decoded_json: object) -> bool:
    level = [decoded_json]
    for _ in range(MAX_NESTING):
        # The members of every list and dict, found in C. Other JSON values refer to nothing.
        if not (level := gc.get_referents(*level)):
            return False
    return any(isinstance(member, dict | list) for member in level)


def is_valid_event(event: object) -> bool:
    """Whether it is an event whose fields hold what their types say, in sane amounts."""
    if type(event) not in EVENT_TYPES.values():
        return False
    try:
        fields = msgspec.to_builtins(event)
        if isinstance(event, ToolCall) and nests_too_deeply(fields["arguments"]):
            return False
        msgspec.convert(fields, type(event))
    except (msgspec.ValidationError, TypeError, ValueError, RecursionError):
        return False
    match event:
        case Usage():
            return all(
                0 <= count < _MAX_TOKENS for count in (event.input_tokens, event.output_tokens)
            )
        case Failure(retry_after=wait) if wait is not None:
            return 0 <= wait < LONGEST_DURATION
        case _:
            return True


def strict_json(text: str) -> Any:
    """Raises `ValueError` for NaN and Infinity too, which Python takes and JSON does not have."""
    return json.loads(text, parse_constant=_not_json)


def _not_json(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is not JSON")
