"""The tools of one job, behind the one door that every call of every provider goes through."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Protocol

import anyio.lowlevel
import structlog
from pydantic import ValidationError

from zora_py.config.policy import BudgetPolicy
from zora_py.config.problems import describe
from zora_py.config.settings import SteeringSettings
from zora_py.core.errors import ZoraError, no_such
from zora_py.core.messages import Message, ToolCall, ToolResult
from zora_py.core.plugin import Origin, Refusal
from zora_py.core.redaction import REDACTED, Redactor
from zora_py.core.rules_prompt import folder_rules_text
from zora_py.core.task import ToolSpec
from zora_py.core.text import shorten
from zora_py.core.timing import Clock
from zora_py.plugins import Hooks
from zora_py.store.notes import NoteStore
from zora_py.system.http import HttpClients
from zora_py.tools import verdicts
from zora_py.tools.builtin.fetch import Fetch
from zora_py.tools.builtin.files import EditFile, ReadFile, WriteFile
from zora_py.tools.builtin.journal import ReadJournal
from zora_py.tools.builtin.memory import ForgetMemory, SaveMemory, SearchMemory
from zora_py.tools.builtin.search import ListFiles, SearchFiles
from zora_py.tools.builtin.shell import Shell
from zora_py.tools.known_files import KnownFiles
from zora_py.tools.mcp.servers import McpServers
from zora_py.tools.permissions import check_own_call
from zora_py.tools.tool import (
    MASK_IN_A_CALL,
    MAX_OUTPUT_CHARS,
    Outcome,
    Tool,
    ToolContext,
    ToolError,
    spec_of,
)
from zora_py.workspace.access import Access, Refused
from zora_py.workspace.rules.files import RuleLoader
from zora_py.workspace.workspace import Workspace

log = structlog.get_logger(__name__)

TOOLS: Mapping[str, type[Tool]] = {
    tool.name: tool
    for tool in (
        *(ReadFile, WriteFile, EditFile, ListFiles, SearchFiles, Shell, Fetch),
        *(SaveMemory, SearchMemory, ForgetMemory, ReadJournal),
    )
}


class Overseer(Protocol):
    """What the toolbox needs from the job that it serves."""

    @property
    def known_files(self) -> KnownFiles: ...

    def history(self) -> Sequence[Message]: ...

    def calls_made(self) -> Sequence[ToolCall]: ...

    def tokens_used(self) -> int: ...

    def warn(self, text: str) -> None: ...

    def show_output(self, call_id: str, text: str) -> None: ...

    async def ask(self, call: ToolCall, why: str) -> ToolResult | None:
        """Waits for the user. Gives the denial, or None if the call may run."""


@dataclass(frozen=True, slots=True)
class Toolbox:
    workspace: Workspace
    origin: Origin
    overseer: Overseer
    _: KW_ONLY
    mcp: McpServers
    hooks: Hooks
    http: HttpClients
    notes: NoteStore
    redactor: Redactor
    settings: Callable[[], SteeringSettings]
    clock: Clock

    @property
    def specs(self) -> Sequence[ToolSpec]:
        return [*map(spec_of, TOOLS.values()), *self.mcp.specs]

    @property
    def instructions(self) -> str:
        """What the MCP servers say of how to use their tools."""
        return self.mcp.instructions

    async def ready(self) -> None:
        """Until `specs` has the tools of each MCP server that can be reached."""
        await self.mcp.ready()

    async def run(self, call: ToolCall) -> ToolResult:
        outcome = await self._outcome_of(call)
        output = shorten(self.redactor.scrub(outcome.output), MAX_OUTPUT_CHARS)
        rules = self.redactor.scrub(outcome.rules)
        result = ToolResult(
            call.id,
            call.tool,
            output + folder_rules_text(rules),
            is_error=outcome.is_error,
            files_changed=outcome.files_changed,
            is_refused=outcome.is_refused,
            images=outcome.images,
            rules=rules,
            digests=outcome.digests,
        )
        await self.hooks.tell("after_tool", self.origin, call, result)
        if result.is_error:
            await self.hooks.tell("on_tool_error", self.origin, call, result)
        return result

    async def run_for_the_user(self, call_id: str, command: str) -> Outcome:
        """The policy binds it as it does the model's, except that it counts against no budget."""
        outcome = await self._outcome_of(
            ToolCall(call_id, Shell.name, {"command": command}), is_users=True
        )
        return replace(outcome, output=self.redactor.scrub(outcome.output))

    async def objection_to(self, call: ToolCall) -> str | None:
        """To a call of an agent's own tool, which it has asked leave to run."""
        try:
            if await self.hooks.before("before_tool", self.origin, call) != call:
                raise Refused("a plugin changed the call, which the agent would not heed.")
            access = await self._checked_access(None)
            check_own_call(call, access, await self._verdict(call, None, access, is_users=False))
        except (Refusal, ZoraError, OSError, ValueError) as error:
            return str(error)
        return None

    async def _outcome_of(self, call: ToolCall, *, is_users: bool = False) -> Outcome:
        await anyio.lowlevel.checkpoint_if_cancelled()
        try:
            call = await self.hooks.before("before_tool", self.origin, call)
            outcome = await self._admit_and_run(call, is_users=is_users)
            for warning in outcome.warnings:
                self.overseer.warn(warning)
            return outcome
        except Refusal as refusal:
            return _refused(str(Refused(f"a plugin said: {refusal}")))
        except Refused as refusal:
            return _refused(str(refusal))
        except ZoraError as error:
            return Outcome(str(error), is_error=True)
        except (OSError, ValueError) as error:
            return Outcome(f"{call.tool} failed: {error}", is_error=True)
        except Exception as error:  # a failing tool is never the provider's fault
            log.exception("tool crashed", tool=call.tool)
            return Outcome(f"{call.tool} failed: {error!r}", is_error=True)

    async def _admit_and_run(self, call: ToolCall, *, is_users: bool) -> Outcome:
        tool = self._parse(call)
        if not (tool and tool.checks_for_masks) and REDACTED in str(call.arguments):
            raise ToolError(MASK_IN_A_CALL)
        access = await self._checked_access(tool)  # nobody is asked about what would be refused
        match await self._verdict(call, tool, access, is_users=is_users):
            case verdicts.Block(why):
                raise Refused(why)
            case verdicts.Preview() if is_users:
                raise Refused("dry_run is on, so no command runs.")
            case verdicts.Preview():
                return Outcome(
                    f"Dry run: {call.tool} was allowed but not run, and nothing changed."
                )
            case verdicts.Ask(why):
                if denial := await self.overseer.ask(call, why):
                    return _refused(denial.output)
                access = await self._checked_access(tool)  # much may have changed meanwhile
        if tool is None:
            async with self.workspace.recorder.around_a_program(access, is_confined=False) as seen:
                outcome = await self.mcp.call(call.tool, call.arguments)
            return outcome.with_changes(seen)
        known = self.overseer.known_files
        # Beforehand, so that the job is not handed back rules that it writes itself.
        loader = RuleLoader(access, known.rules)
        rules = await loader.on_going_to(tool.places(access))
        outcome = await tool.run(
            ToolContext(
                workspace=self.workspace,
                access=access,
                digests=known.digests,
                history=self.overseer.history,
                on_output=partial(self.overseer.show_output, call.id),
                http=self.http,
                notes=self.notes,
                redactor=self.redactor,
                clock=self.clock,
            )
        )
        return replace(outcome, rules=rules, warnings=(*loader.warnings, *outcome.warnings))

    async def _checked_access(self, tool: Tool | None) -> Access:
        if problem := self.workspace.problem():
            raise ToolError(f"It was not run. {problem}")
        access = await self.workspace.access(self.overseer.known_files.skills)
        if tool:
            tool.check(access)
        return access

    async def _verdict(
        self, call: ToolCall, tool: Tool | None, access: Access, *, is_users: bool
    ) -> verdicts.Verdict:
        policy = access.policy
        if is_users:
            policy = policy.model_copy(update={"budget": BudgetPolicy()})
        has_budget = policy.budget.max_actions_per_session or policy.budget.max_actions_per_type
        verdict = verdicts.judge(
            call,
            policy,
            also_flagged=policy.actions.irreversible
            if self.settings().always_flag_irreversible
            else (),
            earlier=self.overseer.calls_made() if has_budget else (),
            tokens=self.overseer.tokens_used() if policy.budget.token_budget else 0,
        )
        if not isinstance(tool, Shell) or policy.shell.sandbox == "off":
            return verdict
        if not (sandbox := await self.workspace.sandbox()).program:
            return verdicts.without_a_sandbox(verdict, policy, sandbox.detail)
        return verdicts.outside_the_sandbox(verdict, policy) if tool.outside_sandbox else verdict

    def _parse(self, call: ToolCall) -> Tool | None:
        """None for a tool of an MCP server, which checks its own arguments."""
        if call.tool not in TOOLS:
            known = [spec.name for spec in self.specs]
            if call.tool in known:
                return None
            raise ToolError(no_such("tool", call.tool, known))
        tool = TOOLS[call.tool]
        # Models often send null for an argument that they mean to leave out.
        arguments = {name: value for name, value in call.arguments.items() if value is not None}
        try:
            return tool.model_validate(arguments)
        except ValidationError as error:
            problems = " ".join(describe(error, tool, arguments))
            raise ToolError(f"Wrong arguments for {call.tool}. {problems}") from None


def _refused(why: str) -> Outcome:
    return Outcome(why, is_error=True, is_refused=True)
