"""What a plugin subclasses."""

from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Any

from zora_py.core.bundle import HandoffBundle
from zora_py.core.errors import ZoraError
from zora_py.core.events import TextDelta, ToolStart
from zora_py.core.failure import Failure, FailureKind
from zora_py.core.messages import ToolCall, ToolResult

Nothing = Awaitable[None] | None


class Refusal(ZoraError):
    """Raised by a "before" hook to stop what was about to happen."""


def failure_for(refusal: Refusal) -> Failure:
    return Failure(FailureKind.ABORTED, f"A plugin refused the request: {refusal}")


@dataclass(frozen=True, slots=True)
class Origin:
    job_id: str
    provider: str


class Plugin:
    """Override any of these, with `def` or `async def`.

    A "before" hook may return a changed copy of its value (see `dataclasses.replace`), or raise
    `Refusal`. The first three hooks are for model providers, as an agent makes its own requests.
    """

    def before_request(self, origin: Origin, request: Any) -> Any:
        """`request` has `model`, `system`, `history` and `tools`. A refusal fails the job."""

    def on_chunk(self, origin: Origin, chunk: TextDelta | ToolStart) -> Nothing:
        """A piece of a reply, as it streams."""

    def after_request(self, origin: Origin, reply: Any) -> Nothing:
        """`reply` has `parts` and `usage`."""

    def before_tool(
        self, origin: Origin, call: ToolCall
    ) -> Awaitable[ToolCall | None] | ToolCall | None:
        """The policy judges what this returns. A refusal goes back to the model."""

    def after_tool(self, origin: Origin, call: ToolCall, result: ToolResult) -> Nothing:
        """Every call, whether or not it worked."""

    def on_tool_error(self, origin: Origin, call: ToolCall, result: ToolResult) -> Nothing:
        """A call that failed or was refused."""

    def on_retryable_error(self, origin: Origin, failure: Failure) -> Nothing:
        """A provider failed, and the job will be retried, handed off or kept waiting."""

    def on_fatal_error(self, origin: Origin, failure: Failure) -> Nothing:
        """A provider failed, and the job ends with it."""

    def on_handoff(self, origin: Origin, bundle: HandoffBundle) -> Nothing:
        """`origin.provider` is the one that takes over."""
