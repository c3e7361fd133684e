"""What every agent provider shares."""

import os
import secrets
import shutil
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, AsyncIterator, Mapping, Sequence
from contextlib import aclosing
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar

from zora_py.adapters.agents.mcp_server import LentTools, lend
from zora_py.adapters.agents.output import OutputReader
from zora_py.adapters.agents.prompt import Resumption, prompt_for, resumption
from zora_py.adapters.agents.run import AgentRun, Launch
from zora_py.adapters.agents.subscription import Subscription
from zora_py.adapters.base import BaseProvider, Services, Setup, fingerprint
from zora_py.adapters.pdf_text import pdfs_in, with_pdfs_as_text
from zora_py.config.files import stamp
from zora_py.config.home import absolute
from zora_py.config.providers.agent_entry import AgentConfig
from zora_py.core.errors import ConfigError
from zora_py.core.events import AgentEvent, Degraded
from zora_py.core.failure import Failure, FailureKind
from zora_py.core.messages import Message, Session, ToolResult, attachments_in
from zora_py.core.provider import AuthStatus, CostTier, QuotaStatus
from zora_py.core.task import TaskContext
from zora_py.core.timing import after
from zora_py.core.usage import Usage
from zora_py.system.proxies import NETWORK_VARIABLES

# All that an agent inherits. A stray API key would turn a subscription into a metered bill.
INHERITED = (
    *("HOME", "PATH", "USER", "LOGNAME", "SHELL", "TMPDIR", "TZ", "LANG", "LC_ALL", "LC_CTYPE"),
    *("XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME", "XDG_RUNTIME_DIR"),
    "DBUS_SESSION_BUS_ADDRESS",  # the keyring that may hold its login
    *NETWORK_VARIABLES,
    *("DO_NOT_TRACK", "DISABLE_TELEMETRY"),
)


@dataclass(frozen=True, slots=True)
class Assignment:
    """One run: `tools_address` is the relay's argument, and `session` the one to resume."""

    task: TaskContext
    prompt: str
    tools_address: str
    session: Session | None


class AgentProvider(BaseProvider, ABC):
    is_agent = True

    #: The variable that names the agent's own folder, and that folder's default.
    account_variable: ClassVar[str] = ""
    default_account: ClassVar[str] = "~"
    #: The file in that folder that changes when the user logs in.
    login_file: ClassVar[str] = ""
    #: What it says when the session to resume is gone.
    lost_session: ClassVar[str] = ""
    #: Tools that are lent under another name, because it would take them for its own.
    renamed_tools: ClassVar[Mapping[str, str]] = {}
    watches_for_stalls: ClassVar[bool] = True
    sees_images: ClassVar[bool] = True

    def __init__(self, config: AgentConfig, services: Services) -> None:
        self.subscription = Subscription(
            services.clock, reserve=config.reserve, allow_overage=config.allow_overage
        )
        #: What pays for an entry that was meant to use a login, if that is not a subscription.
        self.metered_by: str | None = None
        self._key_reported: str | None = None
        self._program: str | None = None
        self._billing_stamps: object = None
        super().__init__(config, services)
        self._look_at_billing()

    @property  # type: ignore[override]
    def config(self) -> AgentConfig:
        """The entry, at the tier that its requests are really billed at."""
        return self._as_metered if self.metered_by or self.overage_until else self.entry

    @config.setter
    def config(self, entry: Any) -> None:
        self.entry: AgentConfig = entry
        tier = max(entry.cost_tier, CostTier.METERED, key=lambda tier: tier.level)
        self._as_metered: AgentConfig = entry.model_copy(update={"cost_tier": tier})

    @property
    def overage_until(self) -> datetime | None:
        return None if self.metered_by else self.subscription.overage_until

    @property
    def acts_unseen(self) -> bool:
        return super().acts_unseen or bool(self.config.native_tools)

    def billing_files(self) -> list[Path]:
        """The user's files that `find_metered_credential` goes by."""
        return []

    def find_metered_credential(self) -> str | None:
        """In words, what it would use in place of a login."""
        return None

    def caveat(self) -> str | None:
        """Why it may not work, though it is logged in."""
        return None

    def note_reported_key(self, what: str | None) -> None:
        """The agent's own word on its credential, which may be where no file shows it."""
        self._key_reported, self._billing_stamps = what, None
        self._look_at_billing()

    def _look_at_billing(self) -> None:
        stamps = [stamp(path) for path in self.billing_files()]
        if stamps != self._billing_stamps and not self.entry.api_key_env:
            if self._billing_stamps is not None:
                self._key_reported = None
            self._billing_stamps = stamps
            self.metered_by = self.find_metered_credential() or self._key_reported
        self.cost_tier = self.config.cost_tier

    async def prepare(self) -> None:
        """Whatever `launch` needs that takes time."""

    async def look_up_windows(self, session_id: str) -> None:
        """For an agent whose output does not have them."""

    async def get_quota_status(self) -> QuotaStatus:
        status = replace(self.quota.status, windows=self.subscription.windows)
        if reason := self.subscription.reason_to_step_aside():
            until = after(self.services.clock(), reason.retry_after or 0)
            return QuotaStatus(True, None, until, windows=status.windows, detail=reason.message)
        return status

    def forget_quota(self) -> None:
        self.subscription.forget()

    @abstractmethod
    def launch(self, assignment: Assignment) -> Launch: ...

    @abstractmethod
    def reader(self, assignment: Assignment) -> OutputReader: ...

    async def by_hand(self, history: Sequence[Message]) -> Launch:
        """How to start it at the user's terminal, as itself, to carry `history` on."""
        raise ConfigError(f"{self.name} cannot be opened at a terminal.")

    def terminal_environment(self, **settings: str | None) -> Mapping[str, str]:
        """The user's own, apart from what the entry says of its account."""
        folder = self.config.config_dir
        settings[self.account_variable] = str(folder) if folder else None
        chosen = {name: value for name, value in settings.items() if value}
        return {**self.services.environment, **chosen, **self.config.env}

    async def check_login(self) -> AuthStatus:
        """Asks the agent, without a model request."""
        return AuthStatus()

    def objection_to(self, task: TaskContext) -> str | None:
        if not task.cwd.is_dir():
            return f"The job's directory, {task.cwd}, no longer exists."
        if attachments_in(task.history) and not (self.sees_images and self.supports_tools):
            return "It cannot be given an image. Use a provider with vision."
        return None

    def adapt_to(self, failure: Failure) -> bool:
        """Whether the agent refused an option that the next launch will leave out."""
        return False

    async def execute(self, task: TaskContext) -> AsyncIterator[AgentEvent]:
        if problem := self.setup().problem:
            raise ConfigError(problem)
        if any(map(pdfs_in, task.history)):
            task = replace(task, history=await with_pdfs_as_text(task.history))
            yield Degraded("pdf", f"{self.name} takes no PDF, so it has the text")
        if refusal := self.objection_to(task):
            yield Failure(FailureKind.BAD_REQUEST, refusal)
            return
        if reason := self.subscription.reason_to_step_aside():
            yield reason
            return
        await self.prepare()
        resumed = resumption(task, self.name)
        while True:
            async with aclosing(self._run(task, resumed)) as events:
                async for event in events:
                    if isinstance(event, Failure):
                        break
                    yield event
            assert isinstance(event, Failure), "nothing is asked for after `Done`"
            if resumed and self.lost_session in event.message:
                resumed = None
            elif not self.adapt_to(event):
                yield event
                return

    async def _run(
        self, task: TaskContext, resumed: Resumption | None
    ) -> AsyncGenerator[AgentEvent]:
        stall_timeout = self.services.stall_timeout if self.watches_for_stalls else None
        run = AgentRun(task, self.services.credentials.redactor, stall_timeout)
        tools = task.tools.specs if task.tools and self.supports_tools else ()
        lent = {self.renamed_tools.get(spec.name, spec.name): spec for spec in tools}
        lent_tools = LentTools(lent, attachments_in(task.history), run.receive_call)
        async with lend(lent_tools, self.services.home.lent_sockets) as address:
            session = resumed.session if resumed else None
            assignment = Assignment(task, prompt_for(task, resumed), address, session)
            reader = self.reader(assignment)
            async with aclosing(run.events(self.launch(assignment), reader)) as events:
                async for event in events:
                    session = event if isinstance(event, Session) else session
                    if session and session.id and isinstance(event, Usage | ToolResult | Failure):
                        await self.look_up_windows(session.id)
                    yield event
                    # It has not been given this result, so it has not begun another turn.
                    is_between_turns = isinstance(event, ToolResult) and not reader.running_tools
                    if is_between_turns and (reason := self.subscription.reason_to_step_aside()):
                        reader.end_with(reason)

    def setup(self) -> Setup:
        self._look_at_billing()
        basic = super().setup()
        problem = basic.problem if self.program else self._not_installed()
        identity = fingerprint(basic.fingerprint, self.account, self.config.env, problem)
        login = fingerprint(stamp(self.account / self.login_file)) if self.login_file else ""
        return Setup(identity, problem, login)

    async def check_auth(self) -> AuthStatus:
        status = await super().check_auth()
        if status.valid is False:
            return status
        if self.api_key:
            return AuthStatus(detail=f"{self.config.api_key_env} is set.")
        self.services.home.create()
        return await self.check_login()

    @property
    def how_to_authenticate(self) -> str:
        if self.config.api_key_env or not self.config.spec.login:
            return super().how_to_authenticate
        folder = self.config.config_dir
        prefix = f"{self.account_variable}={folder} " if folder else ""
        return f"Log in with: {prefix}{self.config.spec.login}"

    @property
    def program(self) -> str:
        """The program's path, or nothing if it is not installed."""
        if not (self._program and os.access(self._program, os.X_OK)):
            search_path = self.config.env.get("PATH") or self.services.environment.get("PATH", "")
            self._program = shutil.which(self.config.program, path=search_path)
        return self._program or ""

    @property
    def user_home(self) -> Path:
        return absolute(self.services.environment.get("HOME", "~"))

    @property
    def own_folder(self) -> Path:
        """For what Zora writes for it."""
        return self.services.home.agent_homes / self.name

    @property
    def account(self) -> Path:
        environment = self.services.environment
        default = self.default_account.replace("~", environment.get("HOME", "~"), 1)
        named = self.config.env.get(self.account_variable) or environment.get(self.account_variable)
        return self.config.config_dir or absolute(named or default)

    def environment(self, *also_inherited: str, **settings: str | None) -> Mapping[str, str]:
        """The allowed variables, then Zora's settings, then the entry's own `env`."""
        daemons = self.services.environment
        inherited = {
            name: daemons[name] for name in (*INHERITED, *also_inherited) if name in daemons
        }
        chosen = {name: value for name, value in settings.items() if value}
        return inherited | {"NO_COLOR": "1"} | chosen | self.config.env

    def _not_installed(self) -> str:
        spec, program = self.config.spec, self.config.program
        if Path(program).is_absolute():
            if Path(program).is_file():
                return f"{program} is not executable. Run `chmod +x` on it."
            return f"There is no program {program}. Correct its path in the config."
        if " " in program:
            return f'There is no program "{program}". Give each argument as a string of its own.'
        install = f"Install it with `{spec.install}`, or set" if spec.install else "Set"
        return (
            f"{program} is not a program on the daemon's PATH. "
            f"{install} its full path in the config."
        )


def put(path: Path, content: str | Path) -> None:
    """A file, or a link to one, put in place whole: another job's run may be reading it."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{secrets.token_hex(4)}")
    if isinstance(content, Path):
        draft.symlink_to(content)
    else:
        draft.write_text(content, encoding="utf-8")
    draft.replace(path)
