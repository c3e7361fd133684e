"""One call of a provider's `execute`, written into the journal as it happens."""

from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing
from typing import cast

import anyio

from zora_py.adapters.base import BaseProvider
from zora_py.core.events import AgentEvent, Done, PartialText, TextDelta, ToolStart
from zora_py.core.failure import Failure
from zora_py.core.messages import Text, ToolCall, ToolResult, interrupted
from zora_py.core.task import TaskContext
from zora_py.jobs.journal import Journal


class Execution:
    def __init__(
        self,
        provider: BaseProvider,
        journal: Journal,
        on_progress: Callable[[Text | ToolCall], Awaitable[None]],
    ) -> None:
        self._provider = provider
        self._journal = journal
        self._on_progress = on_progress
        self._scope = anyio.CancelScope()
        self._is_stopping = False
        self._running_calls: dict[str, ToolCall] = {}
        self._streamed: list[str] = []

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
                await self._record(event)
                if self._is_stopping and not self._running_calls:
                    break
        return None

    async def _record(self, event: AgentEvent) -> None:
        name = self._provider.name
        if isinstance(event, TextDelta | ToolStart):
            if isinstance(event, TextDelta):
                self._streamed.append(event.text)
            self._journal.announce(event, name)
            return
        self._journal.add(event, name)
        if isinstance(event, ToolCall):
            self._running_calls[event.id] = event
        elif isinstance(event, ToolResult):
            self._running_calls.pop(event.id, None)
        if isinstance(event, Text | ToolCall):
            self._streamed.clear()
            await self._on_progress(event)
        # The provider is not resumed until these are on disk. The rest ride along with them.
        if isinstance(event, ToolCall | ToolResult):
            await self._journal.commit_patiently()

    def _record_loose_ends(self) -> None:
        for call in self._running_calls.values():
            self._journal.add(interrupted(call), self._provider.name)
        if self._streamed:
            self._journal.add(PartialText("".join(self._streamed)), self._provider.name)
