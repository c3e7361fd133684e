"""Defaults that make a provider out of `execute` alone."""

import functools
import hashlib
from collections import defaultdict
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import anyio
import httpx
import structlog

from zora_py.adapters.quota import QuotaWatch
from zora_py.config.credentials import Credentials
from zora_py.config.files import LiveFile
from zora_py.config.home import Home
from zora_py.config.policy import Policy
from zora_py.config.providers.entry import ProviderConfig
from zora_py.core.errors import ConfigError
from zora_py.core.events import AgentEvent, Done, TextDelta
from zora_py.core.failure import Failure, FailureKind, ProviderFailed
from zora_py.core.plugin import Refusal, failure_for
from zora_py.core.provider import AuthStatus, QuotaStatus
from zora_py.core.task import TaskContext, Window
from zora_py.core.timing import Clock
from zora_py.core.validation import is_valid_event
from zora_py.plugins import Hooks
from zora_py.system.http import HttpClients
from zora_py.wire.vendors.errors import ErrorReply, classify

log = structlog.get_logger(__name__)


@dataclass(frozen=True, slots=True)
class Services:
    """What the daemon lends to every provider."""

    home: Home
    environment: Mapping[str, str]
    policy: LiveFile[Policy]
    credentials: Credentials
    http: HttpClients
    clock: Clock
    stall_timeout: float
    hooks: Hooks = field(default_factory=Hooks)


@dataclass(frozen=True, slots=True)
class Setup:
    """What can be told about a provider without asking it.

    `fingerprint` changes with the model, the endpoint or the credential, and reveals none of
    them. `problem` is why the provider cannot work at all, such as a missing key. `login`
    changes when an agent's stored login does, which may be the agent's own doing.
    """

    fingerprint: str
    problem: str | None = None
    login: str = ""


class BaseProvider:
    """A subclass writes `execute` as an async generator, and the rest of the contract is kept
    for it: `abort` works, an exception becomes a `Failure`, and exactly one final event comes last.
    """

    #: Whether it runs a loop of its own, and so is handed a brief and not a transcript.
    is_agent = False
    #: Whether it awaits `between_turns`. For any other, a turn ends with each result.
    marks_its_turns = False
    #: Whether, as an agent, it can change files only through the tools that it is lent.
    has_only_lent_tools = False

    def __init__(self, config: ProviderConfig, services: Services) -> None:
        self.config = config
        self.services = services
        self.name = config.name
        self.rank = config.rank
        self.capabilities = config.capabilities
        self.cost_tier = config.cost_tier
        self.quota = QuotaWatch(services.clock)
        self._executions: dict[str, list[_Execution]] = defaultdict(list)

    def __init_subclass__(cls) -> None:
        if "execute" in vars(cls):
            cls.execute = _keeping_the_contract(cls.execute)  # type: ignore[method-assign]

    def execute(self, task: TaskContext) -> AsyncIterator[AgentEvent]:
        raise NotImplementedError(f"{type(self).__name__} must define execute().")

    @property
    def supports_tools(self) -> bool:
        return self.config.tools

    @property
    def acts_unseen(self) -> bool:
        """Whether it may change files with no call that Zora runs."""
        return self.is_agent and not self.has_only_lent_tools

    def window(self, model: str | None = None) -> Window | None:
        """None if it is unknown. A quarter of it is left for the reply."""
        size = self.config.context_window
        return Window(size - size // 4) if size else None

    def own_rule_files(self, cwd: Path) -> list[Path]:
        """The files of rules that it loads by itself, and cannot be told not to."""
        return []

    @property
    def overage_until(self) -> datetime | None:
        """While it is metered only because its plan is used up, when that ends."""
        return None

    def forget_quota(self) -> None:
        """The user says that what was heard of its limits no longer holds."""

    @property
    def api_key(self) -> str | None:
        return self.services.credentials.api_key(self.config)

    @property
    def http(self) -> httpx.AsyncClient:
        return self.services.http.default

    def failure_from(self, status: int, body: bytes, headers: Mapping[str, str]) -> Failure:
        text = self.services.credentials.redactor.scrub(body.decode(errors="replace"))
        lowered = {name.lower(): value for name, value in headers.items()}
        return classify(ErrorReply(status, text, lowered), self.services.clock())

    @property
    def how_to_authenticate(self) -> str:
        """What to tell a user whose credential was rejected."""
        if variable := self.config.api_key_env:
            return f"Put a working key in {self.services.home.env_file}, as {variable}=..."
        return "It wants a key. Set api_key_env to the name of a variable that holds one."

    def setup(self) -> Setup:
        config = self.config
        try:
            key, problem = self.api_key, None
        except ConfigError as error:
            key, problem = None, str(error)
        return Setup(fingerprint(config.type, config.endpoint, config.model, key, problem), problem)

    async def is_available(self) -> bool:
        return self.config.enabled and self.setup().problem is None

    async def check_auth(self) -> AuthStatus:
        if problem := self.setup().problem:
            return AuthStatus(valid=False, requires_interaction=True, detail=problem)
        return AuthStatus()

    async def get_quota_status(self) -> QuotaStatus:
        return self.quota.status

    async def abort(self, job_id: str) -> None:
        for execution in self._executions.get(job_id, []):
            execution.abort()

    async def aclose(self) -> None:
        """Called once, as the daemon stops."""


def fingerprint(*facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]


class _Execution:
    """One run of `execute`, taken a step at a time so that any step can be aborted."""

    def __init__(self, events: AsyncIterator[AgentEvent]) -> None:
        self._events = events
        self._step = anyio.CancelScope()
        self._aborted = False

    def abort(self) -> None:
        self._aborted = True
        self._step.cancel()

    async def next_event(self) -> AgentEvent:
        if not self._aborted:
            with anyio.CancelScope() as self._step:
                return await self._advance()
        return Failure(FailureKind.ABORTED, "The attempt was aborted.")

    async def _advance(self) -> AgentEvent:
        try:
            event = await anext(self._events)
            if isinstance(event, TextDelta) or is_valid_event(event):
                return event
            return Failure(FailureKind.OVERLOADED, f"It gave a garbled {type(event).__name__}.")
        except StopAsyncIteration:
            return Failure(FailureKind.OVERLOADED, "The provider stopped without an answer.")
        except ProviderFailed as failed:
            return failed.failure
        except Refusal as refusal:
            return failure_for(refusal)
        except ConfigError as error:
            return Failure(FailureKind.AUTH, str(error))
        except httpx.HTTPError as error:
            return Failure(FailureKind.OVERLOADED, f"The connection failed: {error!r}")
        except Exception as error:
            log.exception("provider crashed")
            return Failure(FailureKind.OVERLOADED, f"The provider crashed: {error!r}")

    async def aclose(self) -> None:
        if isinstance(self._events, AsyncGenerator):
            with anyio.CancelScope(shield=True):
                await self._events.aclose()


def _keeping_the_contract(execute: Callable[..., AsyncIterator[AgentEvent]]) -> Any:
    @functools.wraps(execute)
    async def guarded(self: BaseProvider, task: TaskContext) -> AsyncIterator[AgentEvent]:
        if not task.task.strip():
            yield Failure(FailureKind.BAD_REQUEST, "The task is empty.")
            return
        execution = _Execution(execute(self, task))
        self._executions[task.job_id].append(execution)
        try:
            while not isinstance(event := await execution.next_event(), Done | Failure):
                yield event
        finally:
            self._executions[task.job_id].remove(execution)
            if not self._executions[task.job_id]:
                del self._executions[task.job_id]
            await execution.aclose()
        self.quota.note_ending(event)
        yield self.services.credentials.redactor.scrub(event)

    return guarded
