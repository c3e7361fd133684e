"""The tool that runs a command."""

import os
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from pydantic import Field

from zora_py.config.fields import Duration
from zora_py.tools.command_lists import may_write, named_paths, objection_to
from zora_py.tools.tool import Outcome, Tool, ToolContext
from zora_py.workspace.access import Access, Refused

_MAX_PLACES = 50


class Shell(Tool):
    """Run a shell command in the job's directory, and get its output and exit status.
    It has no input. Anything it leaves running in the background ends when it does."""

    name = "shell"
    command: str = Field(pattern=r"^[^\x00]*$")
    timeout: Duration = Field(default=0, description="Seconds. Default: the longest allowed.")
    outside_sandbox: bool = Field(
        default=False, description="Run it unconfined. The job waits until the user approves."
    )

    def check(self, access: Access) -> None:
        policy = access.policy
        if policy.shell.mode == "deny_all":
            raise Refused(f'{access.home.policy} has shell mode "deny_all".')
        if policy.shell.max_execution_time == 0:
            raise Refused("max_execution_time is 0, which leaves no time for a command.")
        if policy.filesystem.allowed_paths is not None:
            access.path(str(access.cwd))
        if objection := objection_to(self.command, policy.shell):
            raise Refused(objection)
        # The sandbox is what enforces these. This gives a clear answer, and helps without one.
        for word in named_paths(self.command) if access.denied else ():
            if access.is_denied(access.resolve(word)):
                raise Refused(f"{word} is in denied_paths.")

    def places(self, access: Access) -> Iterable[Path]:
        words = islice(named_paths(self.command[:10_000]), _MAX_PLACES)
        return [access.resolve(word) for word in words if os.path.lexists(access.cwd / word)]

    async def run(self, context: ToolContext) -> Outcome:
        if not may_write(self.command):
            return await self._run(context)
        access, workspace = context.access, context.workspace
        is_confined = not self.outside_sandbox and await workspace.confines(access)
        async with workspace.recorder.around_a_program(
            access, self.command, is_confined=is_confined
        ) as seen:
            outcome = await self._run(context)
        return outcome.with_changes(seen)

    async def _run(self, context: ToolContext) -> Outcome:
        longest = context.access.policy.shell.max_execution_time
        ran = await context.workspace.run(
            self.command,
            context.access,
            time_limit=min(self.timeout or longest, longest),
            on_output=context.on_output,
            confined=not self.outside_sandbox,
        )
        return Outcome(
            ran.text, is_error=ran.status != 0, warnings=ran.warnings, exit_code=ran.status
        )
