"""What a job hands to a provider. It is the same whoever that is, apart from how it is cut."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import anyio.to_thread

from zora_py.adapters.base import BaseProvider
from zora_py.config.settings import Config
from zora_py.core.bundle import HandoffBundle
from zora_py.core.context_window import fit, shortened, smaller_size
from zora_py.core.events import Cut, Rules
from zora_py.core.failure import bad_request
from zora_py.core.handoff_prompt import MAX_BRIEF_TOKENS, handoff_note, with_agents_briefed
from zora_py.core.messages import Message, RuleFile, Thinking, Turn, turns_in
from zora_py.core.rules_prompt import rules_text, skills_text
from zora_py.core.sizes import size_of_history, size_of_text, size_of_tools
from zora_py.core.task import DEFAULT_MAX_TURNS, TaskContext, TurnBudget
from zora_py.jobs.journal.conversation import whole_conversation
from zora_py.jobs.journal.journal import Journal
from zora_py.jobs.needs import JobNeeds
from zora_py.jobs.system_prompt import SystemPrompt
from zora_py.jobs.window import Gauge
from zora_py.money.caps import Budget
from zora_py.routing.router import Needs
from zora_py.tools.toolbox import Toolbox
from zora_py.workspace.access import Access, Refused
from zora_py.workspace.denied import unenforced
from zora_py.workspace.paths import is_within
from zora_py.workspace.rules.discovery import find_rules, may_have_rules
from zora_py.workspace.rules.sources import Source


class JobContext:
    """`opening` is the job's task, after the conversation of any jobs that it follows up."""

    def __init__(
        self,
        journal: Journal,
        opening: Sequence[Message],
        prompt: SystemPrompt,
        toolbox: Callable[[str], Toolbox],
        config: Callable[[], Config],
    ) -> None:
        self.toolbox = toolbox
        self._journal = journal
        self._opening = tuple(opening)
        self._prompt = prompt
        self._config = config
        self._has_looked_for_rules = False
        self._gauge: Gauge | None = None
        self._needs = JobNeeds(journal.job, opening)

    @property
    def timeout(self) -> float:
        return self._journal.job.options.timeout or self._config().agent.default_timeout

    def history(self) -> tuple[Message, ...]:
        return whole_conversation(self._opening, self._journal.entries)

    def needs_a_cut(self) -> bool:
        """Whether the prompt has outgrown its room since `task_for`."""
        return bool(self._gauge and self._gauge.is_full(self._journal.state.window))

    def smaller_history(self, provider: BaseProvider) -> int | None:
        """The tokens to try next, once it has refused the history as too long."""
        state, history = self._journal.state, _as_sent_to(provider, self.history())
        if provider.is_agent:
            return smaller_size(fit(history, state.failover.room.get(provider.name)))
        return smaller_size(shortened(history, state.window.cuts.get(provider.name, Cut())))

    def model_for(self, provider: BaseProvider) -> str | None:
        """A model's name means something to one provider only."""
        options = self._journal.job.options
        return options.model if provider.name == options.provider else None

    def needs(self) -> Needs:
        return self._needs.at(self._journal.state, self._config().agent.max_cost_per_job)

    def budget(self) -> Budget | None:
        return self._needs.budget(self._journal.state, self._config().agent.max_cost_per_job)

    async def task_for(
        self,
        provider: BaseProvider,
        bundle: HandoffBundle | None,
        budget: TurnBudget,
        seconds_used: float,
    ) -> TaskContext:
        tools = self.toolbox(provider.name)
        await tools.ready()
        guidance = await self._guidance(tools, provider)
        memory = await self._prompt.memory_context(self._journal.job)
        job, state, profile = self._journal.job, self._journal.state, self._needs.profile
        room = state.failover.room.get(provider.name)
        turn_limits = filter(None, [job.options.max_turns, provider.config.max_turns])
        system = self._prompt.text_for(job, guidance)
        told = "".join([system, *memory, handoff_note(bundle) if bundle else ""])
        overhead = size_of_text(told) + size_of_tools(
            tools.specs if provider.supports_tools else ()
        )
        return TaskContext(
            job_id=job.id,
            task=job.task,
            required_capabilities=frozenset(job.options.capabilities),
            complexity=profile.complexity,
            resource_type=profile.resource_type,
            system_prompt=system,
            memory_context=memory,
            history=self._history_for(provider, overhead, room),
            model_preference=self.model_for(provider),
            max_turns=min(turn_limits, default=DEFAULT_MAX_TURNS) - state.spent.turns,
            timeout=self.timeout - seconds_used,
            cwd=tools.workspace.directory,
            tools=tools,
            handoff=bundle,
            max_history_tokens=room,
            schema=job.options.schema,
            purse=budget,
            environment=tools.workspace.own_environment,
        )

    def _history_for(
        self, provider: BaseProvider, overhead: int, room: int | None
    ) -> tuple[Message, ...]:
        """An agent keeps its own window, and is only ever handed a brief."""
        history, self._gauge = _as_sent_to(provider, self.history()), None
        ceiling = self._ceiling_on_arrival(provider, history)
        if provider.is_agent:
            return fit(history, ceiling)
        state, window = self._journal.state.window, provider.window(self.model_for(provider))

        def under(cut: Cut) -> tuple[tuple[Message, ...], Gauge]:
            kept = shortened(history, cut)
            return kept, Gauge(window, overhead, room, cut, size_of_history(kept), state.written)

        kept, self._gauge = under(state.cuts.get(provider.name, Cut()))
        if cut := self._gauge.next_cut(history, state, ceiling):
            self._journal.add(cut, provider.name)
            kept, self._gauge = under(cut)
        return with_agents_briefed(kept)

    def _ceiling_on_arrival(self, provider: BaseProvider, history: Sequence[Message]) -> int | None:
        """The most tokens of history that a provider takes over from another."""
        turns = list(turns_in(history))
        if not turns or turns[-1].provider == provider.name:
            return None
        is_briefed = turns[-1].session and not provider.is_agent
        ceilings = [
            self._config().failover.max_handoff_context_tokens,
            MAX_BRIEF_TOKENS if is_briefed else None,
        ]
        return min(filter(None, ceilings), default=None)

    async def _load_rules(self, access: Access) -> None:
        journal = self._journal
        rules, warnings = await anyio.to_thread.run_sync(find_rules, access, abandon_on_cancel=True)
        if rules != Rules():
            journal.add(rules)
        for warning in warnings:
            journal.warn(warning)
        await journal.commit()

    async def _guidance(self, tools: Toolbox, provider: BaseProvider) -> list[str]:
        """The rules, and for a provider with tools, its limits and what else it can use."""
        journal, access = self._journal, await tools.workspace.access()
        if journal.state.known_files.start is None and not self._has_looked_for_rules:
            if may_have_rules(access):
                await self._load_rules(access)
            self._has_looked_for_rules = True
        unbound = provider.name if provider.acts_unseen else None
        for problem in unenforced(access.deny_rules, access.covered, by=unbound):
            journal.warn(problem)
        rules = journal.state.known_files.start or Rules()
        files = _new_to(provider, rules.files, access)
        if not provider.supports_tools:
            return [rules_text(files)]
        limits = await tools.workspace.limits(access)
        return [limits, tools.instructions, skills_text(rules.skills), rules_text(files)]


def _new_to(provider: BaseProvider, files: Sequence[RuleFile], access: Access) -> list[RuleFile]:
    """Raises `ProviderFailed` if it would by itself load a file that the job may not read."""
    own = {path: access.resolve(path) for path in provider.own_rule_files(access.cwd)}
    for path in own:
        try:
            if is_within(path, [access.cwd]):
                Source(access).admit(path)
        except Refused as error:
            message = f"It would load {path} by itself, against the policy: {error}"
            raise bad_request(message) from error
    return [file for file in files if Path(file.path) not in own.values()]


def _as_sent_to(provider: BaseProvider, history: Sequence[Message]) -> tuple[Message, ...]:
    """Another model's reasoning is never sent, so it must take up no room."""

    def sent(message: Message) -> Message:
        if not isinstance(message, Turn) or (
            message.provider == provider.name and not provider.is_agent
        ):
            return message
        return replace(
            message, parts=tuple(p for p in message.parts if not isinstance(p, Thinking))
        )

    return tuple(map(sent, history))
