"""The tool that runs a command."""

import shutil

import anyio

from zora_py.core.text import omission
from zora_py.core.timing import format_duration
from zora_py.system.processes import supervised
from zora_py.tools.access import Access
from zora_py.tools.tool import MAX_OUTPUT_CHARS, Outcome, Tool

_KEPT_AT_EACH_END = MAX_OUTPUT_CHARS // 2 - 200


class Shell(Tool):
    """Run a shell command in the job's directory, and get its output and exit status.
    It has no input. Anything it leaves running in the background ends when it does."""

    name = "shell"
    command: str

    async def run(self, access: Access) -> Outcome:
        access.check_command(self.command)
        shell = shutil.which("bash", path="/bin:/usr/bin:/usr/local/bin") or "/bin/sh"
        time_limit = access.policy.shell.max_execution_time
        output = _Ends()
        status = None
        command = [shell, "-c", "--", self.command]
        async with supervised(command, cwd=access.cwd, env=access.environment) as process:
            assert process.stdout
            with anyio.move_on_after(time_limit):
                async for chunk in process.stdout:
                    output.add(chunk)
                status = await process.wait()
        if status == 0:
            return Outcome(output.text())
        if status is None:
            ending = f"[Timed out after {format_duration(time_limit)}, and was stopped.]"
        else:
            ending = f"[Exit status {status}.]"
        return Outcome(f"{output.text().rstrip()}\n{ending}".lstrip(), is_error=True)


class _Ends:
    """The start and the end of a stream of any length, in bounded memory."""

    def __init__(self) -> None:
        self._head = b""
        self._tail = b""
        self._total = 0

    def add(self, chunk: bytes) -> None:
        self._total += len(chunk)
        room = _KEPT_AT_EACH_END - len(self._head)
        self._head += chunk[:room]
        self._tail = (self._tail + chunk[room:])[-_KEPT_AT_EACH_END:]

    def text(self) -> str:
        left_out = self._total - len(self._head) - len(self._tail)
        middle = omission(left_out, "bytes").encode() if left_out else b""
        return (self._head + middle + self._tail).decode(errors="replace")
