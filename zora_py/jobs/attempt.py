"""One provider's go at a job, from the handoff that begins it to the way it ends."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import anyio
import structlog

from zora_py.adapters.base import BaseProvider
from zora_py.core.bundle import HandoffBundle
from zora_py.core.events import Done, Handoff, JobStatus, Repair, StatusChange
from zora_py.core.failure import Failure, FailureKind, turn_limit_reached
from zora_py.core.messages import Text, ToolCall
from zora_py.core.task import TaskContext
from zora_py.jobs.answers import MAX_REPAIRS, checked_answer
from zora_py.jobs.changes import DirectoryWatch
from zora_py.jobs.context import LiveJob, Shared, task_context
from zora_py.jobs.execution import Execution
from zora_py.jobs.handoff import build_bundle

log = structlog.get_logger(__name__)


@dataclass(frozen=True, slots=True)
class TimedOut:
    pass


class Attempt:
    """Steering and the repair of an answer each call `execute` again, within the one attempt."""

    def __init__(
        self,
        live: LiveJob,
        provider: BaseProvider,
        shared: Shared,
        *,
        room: int | None,
        on_progress: Callable[[], None],
    ) -> None:
        self._live = live
        self._journal = live.journal
        self._provider = provider
        self._shared = shared
        self._room = room
        self._on_progress = on_progress
        self._watch = directory_watch(live, shared, since=shared.clock().timestamp())
        self._execution: Execution | None = None
        self._is_stopped = self._is_steered = False

    def stop(self) -> None:
        """Ends the attempt at the next safe point."""
        self._is_stopped = True
        if self._execution:
            self._execution.stop()

    def take_up_steering(self) -> None:
        self._is_steered = True
        if self._execution:
            self._execution.stop()

    async def run(self, *, is_by_hand: bool) -> Done | Failure | TimedOut | None:
        """None if it was stopped."""
        self._take_over(is_by_hand)
        self._journal.add(StatusChange(JobStatus.RUNNING), self._provider.name)
        with anyio.move_on_after(self._live.time_left(self._shared)):
            return await self._work()
        return TimedOut()

    async def _work(self) -> Done | Failure | None:
        schema, repairs = self._journal.job.options.schema, 0
        if self._provider.is_agent:
            await self._watch.begin()
        while not self._is_stopped:
            ending = await self._execute()
            if self._watch.has_begun:
                await record_changes(self._watch, self._live)
            if isinstance(ending, Failure):
                return ending
            if ending is None or self._is_steered:
                continue
            verdict = checked_answer(ending.text, schema) if schema is not None else ending
            if not isinstance(verdict, Repair):
                return verdict
            self._journal.add(verdict)
            if (repairs := repairs + 1) > MAX_REPAIRS:
                message = f"After {MAX_REPAIRS} repairs the answer still does not fit the schema"
                return Failure(FailureKind.BAD_REQUEST, f"{message}: {verdict.problem}")
        return None

    async def _execute(self) -> Done | Failure | None:
        self._is_steered = False
        task = self._task()
        if task.max_turns <= 0:
            return turn_limit_reached()
        self._execution = Execution(self._provider, self._journal, self._note_progress)
        try:
            return await self._execution.run(task)
        finally:
            self._execution = None

    async def _note_progress(self, event: Text | ToolCall) -> None:
        self._on_progress()
        if isinstance(event, ToolCall):
            self._live.has_used_tools = True
            if event.tool == "shell":
                await self._watch.begin()

    def _task(self) -> TaskContext:
        return task_context(self._live, self._provider, self._shared, room=self._room)

    def _take_over(self, is_by_hand: bool) -> None:
        job, name = self._journal.job, self._provider.name
        is_handoff = job.provider not in (None, name)
        # An agent that retries may have lost its session, and then it needs a bundle too.
        if is_handoff or (job.provider and self._provider.is_agent):
            now = self._shared.clock()
            self._live.bundle = build_bundle(
                job, self._journal.entries, name, now, by_hand=is_by_hand
            )
            if is_handoff:
                self._announce(self._live.bundle)

    def _announce(self, bundle: HandoffBundle) -> None:
        last, successor = bundle.from_provider, bundle.to_provider
        until = self._shared.registry.expected_back(last)
        steps = len(bundle.tool_calls)
        self._journal.add(
            Handoff(last, successor, bundle.reason, bundle.message, steps, until), successor
        )
        self._journal.add_bundle(bundle)
        log.info("handoff", job=bundle.job_id, source=last, target=successor, reason=bundle.reason)


def directory_watch(live: LiveJob, shared: Shared, *, since: float) -> DirectoryWatch:
    return DirectoryWatch(Path(live.journal.job.cwd), since, shared.workshop.home.root)


async def record_changes(watch: DirectoryWatch, live: LiveJob) -> None:
    changes = await watch.changes()
    if changes.paths or not changes.is_complete:
        live.journal.add(changes, live.journal.job.provider)
