"""One call of a provider's `execute`, written into the journal as it happens."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Protocol, cast

import anyio

from zora_py.adapters.base import BaseProvider
from zora_py.core.events import AgentEvent, Done, JobStatus, PartialText, TextDelta, ToolStart
from zora_py.core.failure import Failure
from zora_py.core.messages import Text, ToolCall, ToolResult, interrupted
from zora_py.core.task import TaskContext
from zora_py.jobs.journal import Journal


class Witness(Protocol):
    async def __call__(self, event: AgentEvent) -> AgentEvent:
        """Sees each event before it is journaled, and gives what to journal."""


class Execution:
    def __init__(self, provider: BaseProvider, journal: Journal, witness: Witness) -> None:
        self._provider = provider
        self._journal = journal
        self._witness = witness
        self._scope = anyio.CancelScope()
        self._is_stopping = False
        self._running_calls: dict[str, ToolCall] = {}

    def stop(self) -> None:
        """Ends the run at the next safe point: at once, or when the running tool has finished."""
        self._is_stopping = True
        if not self._running_calls:
            self._scope.cancel()

    async def run(self, task: TaskContext) -> Done | Failure | None:
        """The provider's final event, or None if it was stopped first."""
        ending = None
        try:
            with self._scope:
                ending = await self._follow(task)
            return ending
        finally:
            self._record_loose_ends()
            if ending is None:
                with anyio.move_on_after(1, shield=True):
                    await self._provider.abort(task.job_id)

    async def _follow(self, task: TaskContext) -> Done | Failure | None:
        await self._journal.commit_patiently()
        events = cast("AsyncGenerator[AgentEvent]", self._provider.execute(task))
        async with aclosing(events):
            async for event in events:
                if isinstance(event, Done | Failure):
                    return event
                if isinstance(event, TextDelta | ToolStart):
                    self._journal.announce(event, self._provider.name)
                else:
                    await self._record(event)
                if self._is_stopping and not self._running_calls:
                    break
        return None

    async def _record(self, event: AgentEvent) -> None:
        if isinstance(event, ToolCall):
            self._running_calls[event.id] = event
        # Shielded: what the provider has done, and been paid for, must reach the journal.
        with anyio.CancelScope(shield=True):
            self._journal.add(await self._witness(event), self._provider.name)
        if isinstance(event, Text | ToolCall):
            self._journal.take_draft()
        elif isinstance(event, ToolResult):
            self._running_calls.pop(event.id, None)
        # The provider is not resumed until these are on disk. The rest ride along with them.
        if isinstance(event, ToolCall | ToolResult):
            await self._journal.commit_patiently()

    def _record_loose_ends(self) -> None:
        # A call that waits for approval has not started, so it is left open for the runner.
        if self._journal.job.status is not JobStatus.NEEDS_APPROVAL:
            for call in self._running_calls.values():
                self._journal.add(interrupted(call), self._provider.name)
        if draft := self._journal.take_draft():
            self._journal.add(PartialText(draft), self._provider.name)
