"""A request for one turn, in no vendor's format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from zora_py.core.messages import Message
from zora_py.core.task import ToolSpec
from zora_py.wire.quirks import Quirk


class Effort(StrEnum):
    """How hard a model reasons, least first."""

    NONE = "none"
    MINIMAL = "minimal"
    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"
    XHIGH = "xhigh"
    MAX = "max"


class ToolMode(StrEnum):
    AUTO = "auto"
    NONE = "none"
    REQUIRED = "required"
    NAMED = "named"


@dataclass(frozen=True, slots=True)
class ToolChoice:
    """`tool` goes with the mode `NAMED`."""

    mode: ToolMode = ToolMode.AUTO
    tool: str = ""

    @property
    def forces_a_call(self) -> bool:
        return self.mode in (ToolMode.REQUIRED, ToolMode.NAMED)


AUTO = ToolChoice()


@dataclass(frozen=True, slots=True)
class ResponseFormat:
    """An answer in JSON: of this schema, or else any object."""

    schema: Mapping[str, Any] | None = None
    name: str = "answer"


@dataclass(frozen=True, slots=True)
class Passthrough:
    """Fields that Zora does not know. They are sent only to a vendor that speaks `protocol`."""

    protocol: str
    fields: Mapping[str, Any]


@dataclass(frozen=True, slots=True, kw_only=True)
class ModelRequest:
    """What is None or empty is left to the provider's config, and then to the vendor."""

    history: Sequence[Message]
    model: str = ""
    system: str = ""
    tools: Sequence[ToolSpec] = ()
    tool_choice: ToolChoice = AUTO
    parallel_tool_calls: bool = True
    max_output_tokens: int | None = None
    temperature: float | None = None
    top_p: float | None = None
    stop: Sequence[str] = ()
    reasoning_effort: Effort | None = None
    response_format: ResponseFormat | None = None
    passthrough: Passthrough | None = None

    # The provider fills in the rest.
    #: Names the model and account asked. Native data from any other is not sent.
    origin: str = ""
    context_window: int | None = None
    quirks: frozenset[Quirk] = frozenset()

    @property
    def thinks(self) -> bool:
        return self.reasoning_effort not in (None, Effort.NONE)
