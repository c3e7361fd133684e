"""What a job asks of the router, and what it hands to a provider."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import anyio

from zora_py.config.provider import ProviderConfig
from zora_py.config.settings import Config
from zora_py.core.bundle import HandoffBundle
from zora_py.core.fitting import fit
from zora_py.core.job import Job, JobOptions
from zora_py.core.messages import Message, turns_in
from zora_py.core.task import DEFAULT_MAX_TURNS, TaskContext
from zora_py.core.timing import Clock
from zora_py.jobs.failover import Course
from zora_py.jobs.history import Spent
from zora_py.routing.classifier import TaskProfile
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
    job: Job,
    profile: TaskProfile,
    history: Sequence[Message],
    provider: ProviderConfig,
    shared: Shared,
    *,
    spent: Spent,
    handoff: HandoffBundle | None,
    room: int | None,
) -> TaskContext:
    config = shared.config
    if any(turn.provider != provider.name for turn in turns_in(history)):
        history = fit(history, config.failover.max_handoff_context_tokens)
    turn_limits = filter(None, [job.options.max_turns, provider.max_turns])
    prompts = [config.agent.system_prompt.strip(), _BASE_PROMPT.format(cwd=job.cwd)]
    return TaskContext(
        job_id=job.id,
        task=job.task,
        required_capabilities=frozenset(job.options.capabilities),
        complexity=profile.complexity,
        resource_type=profile.resource_type,
        system_prompt="\n\n".join(filter(None, prompts)),
        history=tuple(history),
        max_turns=min(turn_limits, default=DEFAULT_MAX_TURNS) - spent.turns,
        timeout=timeout_of(job, config) - spent.running_seconds,
        cwd=Path(job.cwd),
        tools=Toolbox(shared.workshop, Path(job.cwd)),
        handoff=handoff,
        max_history_tokens=room,
    )
