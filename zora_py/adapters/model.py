"""A model provider: a vendor spec and a wire codec, under the shared tool loop."""

from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import aclosing

import structlog

from zora_py.adapters.base import BaseProvider, Services, Setup, fingerprint
from zora_py.adapters.endpoint import Endpoint
from zora_py.adapters.tool_loop import tool_loop
from zora_py.config.model_provider import ModelConfig
from zora_py.core.events import AgentEvent
from zora_py.core.failure import Failure, ProviderFailed
from zora_py.core.fitting import CHARS_PER_TOKEN, fit
from zora_py.core.handover import handover_note
from zora_py.core.messages import Message
from zora_py.core.provider import AuthStatus, QuotaStatus
from zora_py.core.task import TaskContext, ToolSpec
from zora_py.core.timing import after
from zora_py.wire.codec import Delta, ModelRequest, Reply
from zora_py.wire.limits import Allowance
from zora_py.wire.protocols import CODECS
from zora_py.wire.quirks import quirks_revealed_by

log = structlog.get_logger(__name__)


class ModelProvider(BaseProvider):
    config: ModelConfig

    def __init__(self, config: ModelConfig, services: Services) -> None:
        super().__init__(config, services)
        self.codec = CODECS[config.protocol]
        self._quirks = config.spec.quirks | config.quirks
        self._quota = QuotaStatus()

    def setup(self) -> Setup:
        basic, config = super().setup(), self.config
        facts = (config.protocol, config.model_path, config.headers)
        return Setup(fingerprint(basic.fingerprint, *facts), basic.problem)

    async def endpoint(self) -> Endpoint:
        assert self.config.endpoint, "the config requires one"
        key = self.services.credentials.api_key(self.config)
        return Endpoint(
            self.codec,
            self.codec.base_url(self.config.endpoint),
            {**self.codec.headers(key), **self.config.headers},
            self.services.http.default,
            self.services,
        )

    async def execute(self, task: TaskContext) -> AsyncIterator[AgentEvent]:
        tools = task.tools if self.supports_tools else None

        def ask(history: Sequence[Message]) -> AsyncGenerator[Delta | Reply]:
            return self._ask(task, history, tools.specs if tools else ())

        async with aclosing(tool_loop(task, tools, ask)) as events:
            async for event in events:
                yield event

    async def check_auth(self) -> AuthStatus:
        status = await super().check_auth()
        if status.valid is False:
            return status
        endpoint = await self.endpoint()
        return await endpoint.probe(self.config.spec.probe)

    async def get_quota_status(self) -> QuotaStatus:
        until = self._quota.cooldown_until
        return QuotaStatus() if until and until <= self.services.clock() else self._quota

    def request(
        self, task: TaskContext, history: Sequence[Message], tools: Sequence[ToolSpec]
    ) -> ModelRequest:
        # The note goes here because some vendors refuse a user message after a tool result.
        note = handover_note(task.handoff) if task.handoff else ""
        system = "\n\n".join(filter(None, [task.system_prompt, *task.memory_context, note]))
        budgets = [task.max_history_tokens, self._room_for_history(system, tools)]
        return ModelRequest(
            model=task.model_preference or self.config.model or self.name,
            origin=self.setup().fingerprint,
            history=fit(history, min(filter(None, budgets), default=None)),
            system=system,
            tools=tools,
            max_output_tokens=self.config.max_output_tokens,
            temperature=self.config.temperature,
            quirks=self._quirks,
        )

    def _room_for_history(self, system: str, tools: Sequence[ToolSpec]) -> int | None:
        window = self.config.context_window
        if window is None:
            return None
        for_answer = min(self.config.max_output_tokens or window, window // 4)
        fixed = len(system) + sum(
            len(spec.description) + len(str(spec.parameters)) for spec in tools
        )
        return max(window - for_answer - fixed // CHARS_PER_TOKEN, 1)

    async def _ask(
        self, task: TaskContext, history: Sequence[Message], tools: Sequence[ToolSpec]
    ) -> AsyncGenerator[Delta | Reply]:
        """One turn. A refusal that reveals a quirk is not a failure: adapt, and ask again."""
        while True:
            endpoint = await self.endpoint()
            request = self.request(task, history, tools)
            try:
                async with aclosing(endpoint.ask(request)) as stream:
                    async for item in stream:
                        if isinstance(item, Allowance):
                            self._note_allowance(item)
                        else:
                            yield item
                return
            except ProviderFailed as failed:
                self._note_failure(failed.failure)
                revealed = quirks_revealed_by(failed.failure) - request.quirks
                if not revealed:
                    raise
                log.info("quirk learned", provider=self.name, quirks=", ".join(revealed))
                self._quirks |= revealed

    def _note_allowance(self, allowance: Allowance) -> None:
        wait = allowance.spent_for
        self._quota = QuotaStatus(
            is_exhausted=wait is not None,
            remaining_requests=allowance.remaining_requests,
            cooldown_until=after(self.services.clock(), wait) if wait else None,
        )

    def _note_failure(self, failure: Failure) -> None:
        if failure.is_quota_error:
            wait = failure.retry_after
            until = after(self.services.clock(), wait) if wait else None
            self._quota = QuotaStatus(is_exhausted=True, cooldown_until=until, health_score=0)
