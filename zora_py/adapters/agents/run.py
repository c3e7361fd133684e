"""One run of an agent: feed it the prompt, drain both its pipes, and serve its calls."""

import asyncio
import subprocess
from collections.abc import AsyncGenerator, AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import anyio
from anyio.abc import ByteReceiveStream, Process

from zora_py.adapters.agents.mcp_server import LentCall
from zora_py.adapters.agents.output import OutputReader
from zora_py.core.events import AgentEvent, ToolStart
from zora_py.core.failure import ProviderFailed, turn_limit_reached, unusable_reply
from zora_py.core.messages import ToolResult
from zora_py.core.redaction import Redactor
from zora_py.core.task import Permissions, TaskContext
from zora_py.core.text import well_formed
from zora_py.core.timing import format_duration
from zora_py.core.usage import Usage
from zora_py.system.processes import supervised
from zora_py.system.tasks import in_background

MAX_LINE_BYTES = 256 * 1024 * 1024
_STATUS_TIMEOUT = 25.0


@dataclass(frozen=True, slots=True)
class Launch:
    command: Sequence[str]
    env: Mapping[str, str]
    prompt: str = ""


@dataclass(frozen=True, slots=True)
class _Line:
    text: str
    is_stderr: bool


@dataclass(frozen=True, slots=True)
class _Exit:
    code: int


class AgentRun:
    """Everything that the agent does arrives in one queue, so events come out in one order."""

    def __init__(self, task: TaskContext, redactor: Redactor, stall_timeout: float | None) -> None:
        self._task = task
        self._redactor = redactor
        self._stall_timeout = stall_timeout
        self._news = asyncio.Queue[_Line | _Exit | LentCall | ProviderFailed]()
        self._turns = 0

    def receive_call(self, lent: LentCall) -> None:
        self._news.put_nowait(lent)

    async def events(self, launch: Launch, reader: OutputReader) -> AsyncGenerator[AgentEvent]:
        exit_code = None
        async with self._started(launch):
            heard_at = anyio.current_time()
            while not reader.is_retrying:
                news = await self._next_news(heard_at, reader)
                if news is None or isinstance(news, _Exit):
                    exit_code = news.code if news else None
                    break
                if isinstance(news, _Line) and news.is_stderr:
                    reader.read_stderr(news.text)
                    continue
                async for event in self._respond_to(news, reader):
                    self._turns += isinstance(event, Usage)
                    yield event
                heard_at = anyio.current_time()
        for event in reader.conclude(exit_code):
            yield event

    async def _next_news(
        self, heard_at: float, reader: OutputReader
    ) -> _Line | _Exit | LentCall | None:
        """None if the agent has had its say and still has not exited."""
        patience = None if reader.running_tools else self._stall_timeout
        if reader.ending:
            patience = reader.patience_to_exit
        remaining = None if patience is None else heard_at + patience - anyio.current_time()
        if remaining is None or remaining > 0:
            with anyio.move_on_after(remaining):
                news = await self._news.get()
                if isinstance(news, ProviderFailed):
                    raise news
                return news
        if reader.ending:
            return None
        raise unusable_reply(f"It stalled: nothing for {format_duration(patience or 0)}.")

    async def _respond_to(
        self, news: _Line | LentCall, reader: OutputReader
    ) -> AsyncIterator[AgentEvent]:
        if isinstance(news, _Line):
            for event in reader.read_stdout(news.text):
                yield event
            return
        for event in reader.before_lent_call():
            yield event
        if self._turns > self._task.max_turns:
            raise ProviderFailed(turn_limit_reached())
        if news.is_own:
            async for event in self._judge(news, reader):
                yield event
            return
        yield ToolStart(news.call.id, news.call.tool)
        yield news.call
        result = ToolResult(news.call.id, news.call.tool, "No tools are lent.", is_error=True)
        if self._task.tools:
            result = await self._task.tools.run(news.call)
        async for event in self._rest_of_the_reply(reader):
            yield event
        yield result
        if not reader.is_retrying:
            news.answer(result)  # only now that it is on disk

    async def _rest_of_the_reply(self, reader: OutputReader) -> AsyncIterator[AgentEvent]:
        """An agent may make a call while its reply streams, and tell of its limits only after."""
        held: list[_Line | _Exit | LentCall | ProviderFailed] = []
        while reader.awaits_its_limits and not reader.ending:
            patience = self._stall_timeout if reader.is_mid_reply else reader.patience_for_limits
            with anyio.move_on_after(patience) as silence:
                news = await self._news.get()
            if silence.cancelled_caught:
                break
            if isinstance(news, _Line) and not news.is_stderr:
                for event in reader.read_stdout(news.text):
                    yield event
                continue
            held.append(news)
            if isinstance(news, _Exit | ProviderFailed):
                break
        for news in held:
            self._news.put_nowait(news)

    async def _judge(self, asked: LentCall, reader: OutputReader) -> AsyncIterator[AgentEvent]:
        """The call is on disk before the agent hears that it may run it."""
        call, tools = asked.call, self._task.tools
        if call.id not in reader.running_tools:  # it may ask twice about one call
            writes = call.arguments.get("paths", ()) if call.tool == "edit_file" else ()
            yield reader.begin_tool(call, writes)
        objection: str | None = "It has no tools here."
        if isinstance(tools, Permissions):
            objection = await tools.objection_to(call)
        is_refused = objection is not None
        result = ToolResult(call.id, call.tool, objection or "", is_refused, is_refused=is_refused)
        if is_refused:
            del reader.running_tools[call.id]
            yield result
        asked.answer(result)

    @asynccontextmanager
    async def _started(self, launch: Launch) -> AsyncIterator[None]:
        pipe = subprocess.PIPE
        async with supervised(
            launch.command,
            env=launch.env,
            cwd=self._task.cwd,
            stdin=pipe,
            stderr=pipe,
            is_the_jobs_own=True,
        ) as process:
            with in_background(_feed(process, launch.prompt)), in_background(self._drain(process)):
                yield

    async def _drain(self, process: Process) -> None:
        assert process.stdout
        assert process.stderr
        try:
            await asyncio.gather(
                self._read_lines(process.stdout, is_stderr=False),
                self._read_lines(process.stderr, is_stderr=True),
            )
        except ProviderFailed as failed:
            self._news.put_nowait(failed)
        else:
            self._news.put_nowait(_Exit(await process.wait()))

    async def _read_lines(self, pipe: ByteReceiveStream, *, is_stderr: bool) -> None:
        def deliver(line: bytes | bytearray) -> None:
            text = self._redactor.scrub(line.decode(errors="replace").removesuffix("\r"))
            self._news.put_nowait(_Line(text, is_stderr))

        pending = bytearray()
        with suppress(anyio.ClosedResourceError, anyio.BrokenResourceError):
            async for chunk in pipe:
                *ends, rest = chunk.split(b"\n")
                for end in ends:
                    deliver(pending + end)
                    pending.clear()
                pending += rest
                if len(pending) > MAX_LINE_BYTES:
                    raise unusable_reply(f"It wrote a line of over {MAX_LINE_BYTES >> 20} MB.")
        if pending:
            deliver(pending)


async def _feed(process: Process, prompt: str) -> None:
    assert process.stdin
    # An agent that fails as it starts never reads this, and its own words say why.
    with suppress(OSError, anyio.BrokenResourceError, anyio.ClosedResourceError):
        if prompt:
            await process.stdin.send(well_formed(prompt).encode())
        await process.stdin.aclose()


async def run_briefly(launch: Launch, cwd: Path) -> tuple[int, str]:
    """The exit code and all the output of a command that only reports something."""
    async with supervised(launch.command, env=launch.env, cwd=cwd) as process:
        assert process.stdout
        with anyio.fail_after(_STATUS_TIMEOUT):
            output = b"".join([chunk async for chunk in process.stdout])
            return await process.wait(), output.decode(errors="replace")
