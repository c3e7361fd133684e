"""Checking what comes from outside before it is stored, since it must all be readable later."""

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
_CONTAINERS = (dict, list)


def nests_too_deeply(value: object, limit: int = MAX_NESTING) -> bool:
    level: list[Any] = [value] if isinstance(value, _CONTAINERS) else []
    for _ in range(limit):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, _CONTAINERS)
        ]
        if not level:
            return False
    return True


def is_valid_event(event: object) -> bool:
    """Whether it is an event whose fields hold what their types say, in sane amounts."""
    if type(event) not in EVENT_TYPES.values():
        return False
    if isinstance(event, ToolCall) and nests_too_deeply(event.arguments):
        return False
    try:
        msgspec.convert(msgspec.to_builtins(event), type(event))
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
