"""A request for one turn, in no vendor's format."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

from zora_py.core.failure import bad_request
from zora_py.core.messages import Json, Message
from zora_py.core.task import ToolSpec
from zora_py.wire.passthrough import MessageFields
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
    """What Zora does not know. It goes only to a vendor, or a caller, that speaks `protocol`."""

    protocol: str
    fields: Mapping[str, Any]
    #: By the name of the tool.
    tool_fields: Mapping[str, Json] = field(default_factory=dict)
    #: Those inside messages.
    message_fields: MessageFields = field(default_factory=dict)
    #: Tools that the vendor runs itself, such as its web search.
    hosted_tools: Sequence[Json] = ()
    #: How the caller declared each tool that only this protocol knows, by its stand-in's name.
    builtin_tools: Mapping[str, Json] = field(default_factory=dict)
    #: The kinds of `VendorItem` in the history that no other protocol has words for.
    vendor_items: Sequence[str] = ()
    #: The names of what may not be left out, as it refers to state that the vendor keeps.
    essential: Sequence[str] = ()
    headers: Mapping[str, str] = field(default_factory=dict)
    quirks: frozenset[Quirk] = frozenset()

    @property
    def names(self) -> list[str]:
        """What can be done without, should the vendor refuse it."""
        builtin = (tool["type"] for tool in self.builtin_tools.values())
        return [name for name in (*self._own_names(), *builtin) if name not in self.essential]

    def all_left_out(self) -> list[str]:
        """What a vendor of another protocol does not get. Raises if it must have some of that."""
        if self.essential:
            names = ", ".join(dict.fromkeys(self.essential))
            message = f"{names} cannot be left out, and needs a provider of {self.protocol}."
            raise bad_request(message)
        return [*self._own_names(), *self.vendor_items]

    def _own_names(self) -> list[str]:
        inner = (name for fields in self.message_fields.values() for name in fields)
        hosted = (str(tool.get("type")) for tool in self.hosted_tools)
        return list(dict.fromkeys([*self.fields, *inner, *hosted]))

    def without(self, names: Collection[str]) -> "Passthrough":
        def kept(fields: Mapping[str, Any]) -> Json:
            return {name: value for name, value in fields.items() if name not in names}

        return replace(
            self,
            fields=kept(self.fields),
            message_fields={place: kept(fields) for place, fields in self.message_fields.items()},
            hosted_tools=[tool for tool in self.hosted_tools if str(tool.get("type")) not in names],
            builtin_tools={n: t for n, t in self.builtin_tools.items() if t["type"] not in names},
        )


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
    #: False lets the vendor send the reply in one piece, which is far less work to read.
    stream: bool = True
    #: For a caller of the gateway, who gets thinking as it comes, and a reply that ran out of room.
    is_relayed: bool = False
    #: The marks of the Zoras that a relayed request has already been through.
    via: str = ""

    # The provider fills in the rest.
    #: Names the model and account asked. Native data from any other is not sent.
    origin: str = ""
    context_window: int | None = None
    quirks: frozenset[Quirk] = frozenset()

    def is_relayed_to(self, protocol: str) -> bool:
        """Whether the reply goes to a caller who speaks `protocol`."""
        return self.passthrough is not None and self.passthrough.protocol == protocol

    def as_builtin(self, spec: ToolSpec) -> Json | None:
        return self.passthrough.builtin_tools.get(spec.name) if self.passthrough else None

    def unknown_to_tool(self, spec: ToolSpec) -> Json:
        return self.passthrough.tool_fields.get(spec.name, {}) if self.passthrough else {}

    @property
    def thinks(self) -> bool:
        return self.reasoning_effort not in (None, Effort.NONE)
