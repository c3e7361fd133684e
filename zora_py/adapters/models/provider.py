"""A model provider: a vendor spec and a wire codec, under the shared tool loop."""

from collections import defaultdict
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import aclosing
from dataclasses import replace
from functools import cached_property, lru_cache

import structlog

from zora_py.adapters.base import BaseProvider, Services, Setup, fingerprint
from zora_py.adapters.models.base_url import platform_of
from zora_py.adapters.models.credentials.logins import login_for
from zora_py.adapters.models.endpoint import Endpoint
from zora_py.adapters.models.spec_hooks import SpecHooks
from zora_py.adapters.models.tool_images import has_tool_images, with_images_shown
from zora_py.adapters.models.tool_loop import TurnEvent, tool_loop
from zora_py.adapters.pdf_text import pdfs_in, with_pdfs_as_text
from zora_py.config.providers.model_entry import ModelConfig
from zora_py.core.errors import ConfigError
from zora_py.core.events import AgentEvent, Degraded
from zora_py.core.failure import Failure, FailureKind, ProviderFailed
from zora_py.core.handoff_prompt import handoff_note
from zora_py.core.messages import Message
from zora_py.core.plugin import Origin
from zora_py.core.provider import AuthStatus
from zora_py.core.task import TaskContext, ToolSpec, TurnBudget, Window
from zora_py.money.output_limit import reserve_turn
from zora_py.wire.quirks import (
    PASSING,
    Quirk,
    fields_refused_in,
    lacks_the_route,
    quirks_revealed_by,
)
from zora_py.wire.request import ModelRequest, ResponseFormat
from zora_py.wire.vendor_items import VendorItem
from zora_py.wire.vendors.codec import Codec, Delta, Piece, Reply, ThinkingDelta
from zora_py.wire.vendors.degrading import Fitted, fit_to_model
from zora_py.wire.vendors.facts import ModelFacts
from zora_py.wire.vendors.limits import Allowance
from zora_py.wire.vendors.protocols import CODECS

log = structlog.get_logger(__name__)

Heard = Degraded | Piece | Reply


class ModelProvider(BaseProvider):
    config: ModelConfig
    marks_its_turns = True

    def __init__(self, config: ModelConfig, services: Services) -> None:
        super().__init__(config, services)
        self.model = config.model or config.name
        self._login = login_for(config, services)
        self._learned: dict[str, frozenset[Quirk]] = defaultdict(frozenset)
        self._facts = lru_cache(self._work_out_facts)
        place = (config.type, config.protocol, config.endpoint, config.region, config.location)
        account = (config.auth_method, config.project, config.headers)
        self._entry = fingerprint(place, account, self.model, config.deployment, config.model_path)

    @property
    def codec(self) -> Codec:
        return CODECS[self.config.protocol]

    @cached_property
    def _hooks(self) -> SpecHooks:
        return SpecHooks.load(self.config.spec, self.services.home.vendor_specs)

    @property
    def how_to_authenticate(self) -> str:
        return self._login.advice() or super().how_to_authenticate

    def setup(self) -> Setup:
        try:
            _ = self._hooks
            return Setup(fingerprint(self._entry, self._login.identity()))
        except ConfigError as error:
            return Setup(fingerprint(self._entry, str(error)), str(error))

    def facts(self, model: str | None = None) -> ModelFacts:
        """What the spec says of a model, as the entry, the protocol and its refusals amend it."""
        model = model or self.model
        return self._facts(model, self._learned[model])

    def window(self, model: str | None = None) -> Window | None:
        facts = self.facts(model)
        if (size := facts.context_window) is None:
            return None
        cap = self.config.max_output_tokens or facts.max_output_tokens or facts.output_cap or size
        return Window(size - min(cap, size // 4), Quirk.TRUNCATES_SILENTLY in facts.quirks)

    def _work_out_facts(self, model: str, learned: frozenset[Quirk]) -> ModelFacts:
        config = self.config
        facts = config.spec.facts(model)
        if model == self.model:
            vision = facts.vision if config.vision is None else config.vision
            window = config.context_window
            facts = replace(facts, tools=config.tools, vision=vision, context_window=window)
        quirks = facts.quirks | config.quirks | self.codec.quirks | learned
        return self.codec.narrow(replace(facts, quirks=quirks))

    async def endpoint(self) -> Endpoint:
        grant = await self._login.grant()
        is_cloud = self.config.spec.platform != "direct"  # no other reads the environment
        environment = self.services.credentials.environment() if is_cloud else {}
        platform = platform_of(self.config, grant, environment)
        return Endpoint(platform, grant, self.services, self.config.headers, self._hooks)

    async def execute(self, task: TaskContext) -> AsyncIterator[AgentEvent]:
        tools = task.tools if self.supports_tools else None
        has_asked = False

        async def ask(history: Sequence[Message]) -> AsyncGenerator[TurnEvent]:
            nonlocal has_asked
            if has_asked:  # the first request is the router's choice, and may be its trial
                await self.quota.step_aside_if_spent()
            has_asked = True
            specs = tools.specs if tools else ()
            async with aclosing(self._turn_of(task, history, specs)) as events:
                async for event in events:
                    if not isinstance(event, ThinkingDelta | VendorItem):
                        yield event

        async with aclosing(tool_loop(task, tools, ask)) as events:
            async for event in events:
                yield event

    async def _turn_of(
        self, task: TaskContext, history: Sequence[Message], tools: Sequence[ToolSpec]
    ) -> AsyncGenerator[Heard]:
        """Images that tools gave are left out if the vendor refuses them, as it may a bad one."""
        sees = has_tool_images(history) and self.facts(task.model_preference).vision
        for has_vision in (True, False) if sees else (False,):
            request = self.request(task, with_images_shown(history, has_vision=has_vision), tools)
            try:
                async with aclosing(self.turn(request, task.job_id, task.purse)) as events:
                    async for event in events:
                        yield event
                return
            except ProviderFailed as failed:
                if not (has_vision and failed.failure.kind is FailureKind.BAD_REQUEST):
                    raise

    def request(
        self, task: TaskContext, history: Sequence[Message], tools: Sequence[ToolSpec]
    ) -> ModelRequest:
        # The note goes here because some vendors refuse a user message after a tool result.
        note = handoff_note(task.handoff) if task.handoff else ""
        return ModelRequest(
            model=task.model_preference or self.model,
            history=history,
            system="\n\n".join(filter(None, [task.system_prompt, *task.memory_context, note])),
            tools=tools,
            max_output_tokens=self.config.max_output_tokens,
            response_format=None if task.schema is None else ResponseFormat(task.schema),
        )

    async def turn(
        self, request: ModelRequest, job_id: str, budget: TurnBudget | None = None
    ) -> AsyncGenerator[Heard]:
        """One model turn: each `Degraded` parameter, the deltas as they come, then the `Reply`.

        It runs no tool and never shortens the history. Any failure raises `ProviderFailed`, and a
        plugin's objection raises `Refusal`.
        """
        plugins, origin = self.services.hooks, Origin(job_id, self.name)
        request = await plugins.before("before_request", origin, self._with_defaults(request))
        is_watched = plugins.wants("on_chunk")
        try:
            async with aclosing(self._adapting(request, budget)) as events:
                async for event in events:
                    if isinstance(event, Reply):
                        await plugins.tell("after_request", origin, event)
                    elif is_watched and isinstance(event, Delta):
                        await plugins.tell("on_chunk", origin, event)
                    yield event
        except ConfigError as error:
            raise ProviderFailed(Failure(FailureKind.AUTH, str(error))) from error
        except ProviderFailed as failed:
            self.quota.note_failure(failed.failure)
            raise

    async def _adapting(
        self, request: ModelRequest, budget: TurnBudget | None
    ) -> AsyncGenerator[Heard]:
        """A refusal that reveals a quirk, an expired token or an unwelcome field is no failure.

        It is mended, and the vendor is asked again.
        """
        facts = self.facts(request.model)
        may_renew = self._login.renews_itself
        withheld: list[str] = []
        while True:
            unknown, foreign = request.passthrough, list[str]()
            if unknown and unknown.protocol != self.codec.name:
                foreign, unknown = unknown.all_left_out(), None
            fitted = await self._fit(request, facts)
            limit = await reserve_turn(budget, fitted.request, facts)
            if limit:
                fitted = await self._fit(replace(request, max_output_tokens=limit.tokens), facts)
                fitted = replace(fitted, degraded=(*fitted.degraded, limit.notice))
            endpoint = await self.endpoint()
            has_begun = False
            try:
                async with aclosing(endpoint.ask(fitted.request, budget)) as stream:
                    async for item in stream:
                        if isinstance(item, Allowance):
                            self.quota.note_allowance(item)
                            continue
                        if not has_begun:
                            has_begun = True
                            for degraded in (*fitted.degraded, *map(_left_out, withheld + foreign)):
                                yield degraded
                        yield item
                return
            except ProviderFailed as failed:
                if has_begun:
                    raise (limit.explained(failed) if limit else failed) from None
                if failed.failure.is_auth_error and may_renew:
                    may_renew = False
                    self._login.forget(endpoint.grant)
                elif self._falls_back_from(endpoint, failed.failure):
                    facts = self.facts(request.model)
                elif revealed := quirks_revealed_by(failed.failure) - facts.quirks:
                    log.info("quirk learned", provider=self.name, quirks=", ".join(revealed))
                    self._learned[request.model] |= revealed - PASSING
                    facts = replace(facts, quirks=facts.quirks | revealed)
                elif unknown and (refused := fields_refused_in(failed.failure, unknown.names)):
                    withheld += refused
                    request = replace(request, passthrough=unknown.without(refused))
                else:
                    raise (limit.explained(failed) if limit else failed) from None

    def _falls_back_from(self, endpoint: Endpoint, failure: Failure) -> bool:
        """Changes protocol for good, if the server lacks the one that Zora guessed at."""
        fallback = self.config.fallback_protocol
        if fallback in (None, endpoint.platform.codec.name) or not lacks_the_route(failure):
            return False
        log.info("protocol changed", provider=self.name, protocol=fallback)
        self.config = self.config.model_copy(update={"protocol": fallback})
        self._facts.cache_clear()
        return True

    def _with_defaults(self, request: ModelRequest) -> ModelRequest:
        config, temperature = self.config, request.temperature
        return replace(
            request,
            model=request.model or self.model,
            max_output_tokens=request.max_output_tokens or config.max_output_tokens,
            temperature=config.temperature if temperature is None else temperature,
            reasoning_effort=request.reasoning_effort or config.reasoning_effort,
        )

    async def _fit(self, request: ModelRequest, facts: ModelFacts) -> Fitted:
        as_text = []
        if request.is_relayed and (cap := self.config.max_output_tokens):
            # A client asks for what its own model allows, so the entry's cap is a ceiling.
            facts = replace(facts, output_cap=min(cap, facts.output_cap or cap))
        takes_pdf = facts.pdf and Quirk.NO_PDF not in facts.quirks
        if not takes_pdf and any(map(pdfs_in, request.history)):
            request = replace(request, history=await with_pdfs_as_text(request.history))
            as_text.append(Degraded("pdf", f"{request.model} takes no PDF, so it has the text"))
        origin = fingerprint(self.setup().fingerprint, request.model)
        if Quirk.BOUND_THINKING in facts.quirks:
            origin = fingerprint(origin, request.system, tuple(request.tools))
        fitted = fit_to_model(request, facts, origin)
        addressed = fitted.request
        if self.config.deployment and request.model == self.model:
            addressed = replace(addressed, model=self.config.deployment)
        return Fitted(addressed, (*as_text, *fitted.degraded))

    async def check_auth(self) -> AuthStatus:
        status = await super().check_auth()
        if status.valid is False:
            return status
        try:
            endpoint = await self.endpoint()
        except ConfigError as error:
            return AuthStatus(valid=False, requires_interaction=True, detail=str(error))
        except ProviderFailed as failed:
            return AuthStatus(reachable=False, detail=failed.failure.message)
        status = await endpoint.probe(self.config.spec.probe)
        if status.valid is False:
            self._login.forget(endpoint.grant)
        elif status.valid and self.config.spec.probe_is_public and endpoint.grant.key:
            status = AuthStatus()
        expiry = endpoint.grant.expires_at
        return replace(status, expires_at=expiry, can_auto_refresh=self._login.renews_itself)

    async def list_models(self) -> list[str]:
        """The ids that the vendor lists. Raises `ProviderFailed`, or `ConfigError`."""
        return await (await self.endpoint()).list_models()


def _left_out(field: str) -> Degraded:
    return Degraded(field, "the vendor does not take it, so it was left out")
