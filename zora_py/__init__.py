"""Zora finishes an agent task whichever provider runs out.

What is listed here and in `zora_py.testing` is the public API. Everything else may change.
"""

from typing import TYPE_CHECKING, Any

from zora_py.client import Client
from zora_py.core.bundle import HandoffBundle
from zora_py.core.errors import DaemonUnavailable, RequestError, ZoraError
from zora_py.core.events import AgentEvent, Done, Entry, JobStatus, TextDelta, ToolStart
from zora_py.core.failure import Failure, FailureKind
from zora_py.core.job import Job
from zora_py.core.messages import Text, Thinking, ToolCall, ToolResult, Turn, UserMessage
from zora_py.core.plugin import Plugin, Refusal
from zora_py.core.provider import AuthStatus, CostTier, Provider, QuotaStatus
from zora_py.core.task import TaskContext
from zora_py.core.usage import Usage

if TYPE_CHECKING:
    from zora_py.adapters.base import BaseProvider

__all__ = [
    "AgentEvent",
    "AuthStatus",
    "BaseProvider",
    "Client",
    "CostTier",
    "DaemonUnavailable",
    "Done",
    "Entry",
    "Failure",
    "FailureKind",
    "HandoffBundle",
    "Job",
    "JobStatus",
    "Plugin",
    "Provider",
    "QuotaStatus",
    "Refusal",
    "RequestError",
    "TaskContext",
    "Text",
    "TextDelta",
    "Thinking",
    "ToolCall",
    "ToolResult",
    "ToolStart",
    "Turn",
    "Usage",
    "UserMessage",
    "ZoraError",
]


def __getattr__(name: str) -> Any:
    """`BaseProvider` brings in the daemon's libraries, which a client should not wait for."""
    if name == "BaseProvider":
        from zora_py.adapters.base import BaseProvider

        return BaseProvider
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
