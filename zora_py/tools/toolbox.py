"""The tools of one job, behind the one door that every call goes through."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import anyio.lowlevel
import structlog
from pydantic import ValidationError

from zora_py.config.credentials import SECRET_NAME
from zora_py.config.files import LiveFile
from zora_py.config.home import Home
from zora_py.config.policy import Policy
from zora_py.config.problems import describe
from zora_py.core.errors import ZoraError, suggest
from zora_py.core.messages import ToolCall, ToolResult
from zora_py.core.redaction import Redactor
from zora_py.core.task import ToolSpec
from zora_py.core.text import shorten
from zora_py.tools.access import Access
from zora_py.tools.files import EditFile, ListFiles, ReadFile, SearchFiles, WriteFile
from zora_py.tools.shell import Shell
from zora_py.tools.tool import MAX_OUTPUT_CHARS, Outcome, Tool, ToolError, spec_of

log = structlog.get_logger(__name__)

TOOLS: Mapping[str, type[Tool]] = {
    tool.name: tool for tool in (ReadFile, WriteFile, EditFile, ListFiles, SearchFiles, Shell)
}


@dataclass(frozen=True, slots=True)
class Workshop:
    """What the tools of every job share."""

    home: Home
    policy: LiveFile[Policy]
    environment: Mapping[str, str]
    redactor: Redactor

    def access(self, cwd: Path) -> Access:
        """Raises while the policy file is broken, so that nothing runs under a guess."""
        environment = {
            name: value
            for name, value in self.environment.items()
            if not SECRET_NAME.search(name) and self.redactor.scrub(value) == value
        }
        return Access(cwd.resolve(), self.home, self.policy.current(), environment)


@dataclass(frozen=True, slots=True)
class Toolbox:
    workshop: Workshop
    cwd: Path

    @property
    def specs(self) -> Sequence[ToolSpec]:
        return [spec_of(tool) for tool in TOOLS.values()]

    async def run(self, call: ToolCall) -> ToolResult:
        await anyio.lowlevel.checkpoint_if_cancelled()
        try:
            outcome = await _parse(call).run(self.workshop.access(self.cwd))
        except ZoraError as error:
            outcome = Outcome(str(error), is_error=True)
        except (OSError, ValueError) as error:
            outcome = Outcome(f"{call.tool} failed: {error}", is_error=True)
        except Exception as error:  # a failing tool is never the provider's fault
            log.exception("tool crashed", tool=call.tool)
            outcome = Outcome(f"{call.tool} failed: {error!r}", is_error=True)
        output = shorten(self.workshop.redactor.scrub(outcome.output), MAX_OUTPUT_CHARS)
        return ToolResult(call.id, call.tool, output, outcome.is_error, outcome.files_changed)


def _parse(call: ToolCall) -> Tool:
    if call.tool not in TOOLS:
        raise ToolError(f'There is no tool "{call.tool}". {suggest(call.tool, TOOLS)}')
    tool = TOOLS[call.tool]
    # Models often send null for an argument that they mean to leave out.
    arguments = {name: value for name, value in call.arguments.items() if value is not None}
    try:
        return tool.model_validate(arguments)
    except ValidationError as error:
        problems = " ".join(describe(error, tool, arguments))
        raise ToolError(f"Wrong arguments for {call.tool}. {problems}") from None
