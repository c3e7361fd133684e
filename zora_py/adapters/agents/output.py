"""Reading an agent's output as events. No I/O."""

import json
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from zora_py.core.errors import MISSHAPEN
from zora_py.core.events import AgentEvent, Done
from zora_py.core.failure import Failure, FailureKind
from zora_py.core.messages import Json, Text, ToolCall, ToolResult
from zora_py.core.text import one_line, shorten
from zora_py.core.timing import Clock
from zora_py.core.usage import Usage
from zora_py.core.validation import is_valid_event
from zora_py.wire.vendors.errors import ErrorReply, classify

_STDERR_LINES_KEPT = 40
_MAX_TOOL_OUTPUT_CHARS = 30_000


class OutputReader(ABC):
    """One is made for each run.

    `ending` is set once the agent has said how the run ends. `is_retrying` marks an ending that
    the agent would not stop for: it is ended at once, as it would go on retrying for minutes.
    """

    def __init__(self, cwd: Path, clock: Clock) -> None:
        self.ending: Done | Failure | None = None
        self.is_retrying = self.is_mid_reply = False
        self.running_tools: dict[str, tuple[ToolCall, tuple[str, ...]]] = {}
        self.clock = clock
        self._cwd = cwd
        self._stderr: deque[str] = deque(maxlen=_STDERR_LINES_KEPT)

    @abstractmethod
    def read_event(self, event: Json) -> Iterable[AgentEvent]: ...

    def read_stdout(self, line: str) -> list[AgentEvent]:
        """A line that is not JSON, or is JSON of an unknown shape, is skipped."""
        with suppress(*MISSHAPEN):
            return list(filter(is_valid_event, self.read_event(json.loads(line))))
        return []

    def read_stderr(self, line: str) -> None:
        if line.strip() and not line.lstrip().startswith("at "):  # not a stack frame
            self._stderr.append(line)

    def end_with(self, failure: Failure) -> None:
        """Has the agent ended at once."""
        self.ending, self.is_retrying = failure, True

    @property
    def awaits_its_limits(self) -> bool:
        """Whether the end of the reply must be heard before the agent may begin another turn."""
        return False

    @property
    def patience_for_limits(self) -> float:
        """Seconds of silence, outside a reply, after which it has told all that it will."""
        return 0

    @property
    def patience_to_exit(self) -> float:
        """Seconds for an agent that has had its say to save its session and exit."""
        return 3.0 if isinstance(self.ending, Done) else 0.3

    @property
    def stderr(self) -> str:
        return "\n".join(self._stderr)

    def before_lent_call(self) -> Iterator[AgentEvent]:
        """For an agent that does not report its turns, each call counts as one."""
        yield Usage()

    def conclude(self, exit_code: int | None) -> Iterator[AgentEvent]:
        """The last events. `exit_code` is None if the agent had to be ended."""
        yield self.ending or self.unexplained(exit_code)

    def unexplained(self, exit_code: int | None) -> Failure:
        said = one_line(self.stderr[-2000:], 2000)[-600:]
        return self.failure(f"It exited with status {exit_code} and no answer. {said}".strip())

    def failure(
        self, message: str, *, status: int | None = None, kind: FailureKind | None = None
    ) -> Failure:
        """By the same rules as a vendor's reply, unless the agent has named the `kind`."""
        body = json.dumps({"message": message})
        judged = classify(ErrorReply(status or 200, body), self.clock())
        return replace(judged, kind=kind or judged.kind, message=one_line(message, 1000))

    def answer(self, text: str) -> Done | Failure:
        if not text.strip():
            return Failure(FailureKind.OVERLOADED, "It finished without an answer.")
        return Done(text)

    def begin_tool(self, call: ToolCall, writes: Iterable[str] = ()) -> ToolCall:
        """A call of one of the agent's own tools, which Zora can only watch."""
        self.running_tools[call.id] = (call, tuple(map(self._relative, writes)))
        return call

    def end_tool(self, call_id: str, output: str, *, is_error: bool) -> Iterator[ToolResult]:
        if call_id in self.running_tools:
            call, writes = self.running_tools.pop(call_id)
            output = shorten(output, _MAX_TOOL_OUTPUT_CHARS)
            yield ToolResult(call_id, call.tool, output, is_error, () if is_error else writes)

    def _relative(self, name: str) -> str:
        path = Path(name)
        return str(path.relative_to(self._cwd)) if path.is_relative_to(self._cwd) else name


class TextPieces:
    """Deltas that become one `Text` when something shows that it is whole."""

    def __init__(self) -> None:
        self._pieces: list[str] = []

    def add(self, piece: str) -> None:
        self._pieces.append(piece)

    def take(self) -> list[Text]:
        text, self._pieces = "".join(self._pieces), []
        return [Text(text)] if text.strip() else []


def text_in(content: object) -> str:
    """The text of a tool's result, which may be a string or a list of blocks."""
    if isinstance(content, list):
        return "\n".join(block["text"] for block in content if block.get("type") == "text")
    return content if isinstance(content, str) else ""


def count(value: object) -> int:
    return value if type(value) is int and 0 < value < 2**32 else 0
