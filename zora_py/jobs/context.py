"""What a job asks of the router, and what it hands to a provider."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import anyio

from zora_py.adapters.base import BaseProvider
from zora_py.config.settings import Config
from zora_py.core.bundle import HandoffBundle
from zora_py.core.fitting import fit
from zora_py.core.handover import MAX_BRIEF_TOKENS, with_agents_briefed
from zora_py.core.job import Job, JobOptions
from zora_py.core.messages import Message, turns_in
from zora_py.core.task import DEFAULT_MAX_TURNS, TaskContext
from zora_py.core.timing import Clock
from zora_py.jobs.failover import Course
from zora_py.jobs.history import conversation, spent
from zora_py.jobs.journal import Journal
from zora_py.routing.classifier import TaskProfile, classify_task
from zora_py.routing.registry import Registry
from zora_py.routing.router import Needs
from zora_py.store.store import Store
from zora_py.tools.toolbox import Toolbox, Workshop

_BASE_PROMPT = """\
You are carrying out a task in the directory {cwd}. Nobody may be watching, so do not stop to ask \
questions: make a sensible choice and say what you chose. When the task is finished, reply with \
the answer, or with a short account of what you did."""


@dataclass(frozen=True, slots=True)
class Shared:
    """What all jobs share. `slots` enforces `max_parallel_jobs`."""

    config: Config
    store: Store
    registry: Registry
    workshop: Workshop
    slots: anyio.Semaphore
    clock: Clock


class LiveJob:
    """A job that has not ended. `opening` is its task, after any jobs that it follows up."""

    def __init__(self, journal: Journal, opening: Sequence[Message]) -> None:
        self.journal = journal
        self.profile = classify_task(journal.job.task)
        self.bundle: HandoffBundle | None = None
        self._opening = tuple(opening)
        self.has_used_tools = uses_tools(self.history())

    def history(self) -> tuple[Message, ...]:
        return self._opening + conversation(self.journal.entries)

    def time_left(self, shared: Shared) -> float:
        running = spent(self.journal.entries, shared.clock()).running_seconds
        return timeout_of(self.journal.job, shared.config) - running


def needs_of(
    options: JobOptions, profile: TaskProfile, course: Course, *, has_used_tools: bool
) -> Needs:
    return Needs(
        capabilities=frozenset(options.capabilities),
        max_cost_tier=options.max_cost_tier,
        tools=has_used_tools,
        ruled_out=course.ruled_out,
        stay_with=course.stay_with,
        avoid=course.avoid,
        prefer=options.provider,
        inferred=profile.capabilities,
    )


def uses_tools(history: Sequence[Message]) -> bool:
    return any(turn.results for turn in turns_in(history))


def timeout_of(job: Job, config: Config) -> float:
    return job.options.timeout or config.agent.default_timeout


def task_context(
    live: LiveJob, provider: BaseProvider, shared: Shared, *, room: int | None
) -> TaskContext:
    job, config = live.journal.job, shared.config
    turn_limits = filter(None, [job.options.max_turns, provider.config.max_turns])
    turns_used = spent(live.journal.entries, shared.clock()).turns
    prompts = [config.agent.system_prompt.strip(), _BASE_PROMPT.format(cwd=job.cwd)]
    return TaskContext(
        job_id=job.id,
        task=job.task,
        required_capabilities=frozenset(job.options.capabilities),
        complexity=live.profile.complexity,
        resource_type=live.profile.resource_type,
        system_prompt="\n\n".join(filter(None, prompts)),
        history=_history_for(provider, live.history(), config, room),
        max_turns=min(turn_limits, default=DEFAULT_MAX_TURNS) - turns_used,
        timeout=live.time_left(shared),
        cwd=Path(job.cwd),
        tools=Toolbox(shared.workshop, Path(job.cwd)),
        handoff=live.bundle,
        max_history_tokens=room,
        schema=job.options.schema,
    )


def _history_for(
    provider: BaseProvider, history: tuple[Message, ...], config: Config, room: int | None
) -> tuple[Message, ...]:
    turns = list(turns_in(history))
    if any(turn.provider != provider.name for turn in turns):
        history = fit(history, config.failover.max_handoff_context_tokens)
    if provider.is_agent or not any(turn.session for turn in turns):
        return history
    # Cut first: once it is a brief it is the user's message, which is never shortened.
    half_the_window = (provider.config.context_window or 0) // 2
    return with_agents_briefed(
        fit(history, min(filter(None, [MAX_BRIEF_TOKENS, half_the_window, room])))
    )
