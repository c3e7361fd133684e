"""What one provider leaves for the next."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import msgspec

from zora_py.core.messages import Json

_JSON_NAMES = {"from_provider": "from", "to_provider": "to"}


@dataclass(frozen=True, slots=True)
class Step:
    """A tool call with its result."""

    id: str
    tool: str
    arguments: Mapping[str, Any]
    result: str
    is_error: bool


@dataclass(frozen=True, slots=True)
class HandoffBundle:
    """`reason` is a failure's kind, or "manual"; `message` says it in full."""

    job_id: str
    from_provider: str
    to_provider: str
    reason: str
    message: str
    created_at: datetime
    task: str
    progress: tuple[str, ...] = ()
    files_changed: tuple[str, ...] = ()
    tool_calls: tuple[Step, ...] = ()
    steering: tuple[str, ...] = ()
    partial_text: str = ""

    def to_json(self) -> Json:
        fields = msgspec.to_builtins(self)
        return {_JSON_NAMES.get(name, name): value for name, value in fields.items()}

    @classmethod
    def from_json(cls, data: Json) -> "HandoffBundle":
        renamed = {name: data[json_name] for name, json_name in _JSON_NAMES.items()}
        return msgspec.convert(data | renamed, cls)
