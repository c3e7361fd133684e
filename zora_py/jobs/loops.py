"""Noticing that a model goes round in circles. No I/O."""

import json
import re
from collections import deque
from dataclasses import dataclass, field

from zora_py.core.events import Correction
from zora_py.core.failure import Failure, FailureKind
from zora_py.core.messages import ToolCall, ToolResult, describe_call
from zora_py.core.rules_prompt import own_output
from zora_py.core.text import quoted

ROUNDS = 3
LONGEST_CYCLE = 5
# A model that loops again within this many calls has not heeded its warning.
_CALLS_ON_WARNING = 2 * ROUNDS * LONGEST_CYCLE
_WAITING_COMMAND = re.compile(r"(^|[;&|(\"'\n]|\b(do|then|else) ) *(sleep|wait|watch)\s|\.sleep\(")
# Durations, times of day, addresses and temporary names, which differ from one run to the next.
_INCIDENTAL = re.compile(
    r"(?<![\d.])\d+(\.\d+)? ?(ms|s|secs?|seconds)\b|\d\d:\d\d:\d\d[.,\d]*|0x[0-9a-f]{6,}|/tmp/\S+"
)
_WAITING_TOOL = re.compile(r"(?<![a-z])(sleep|wait|poll)(?![a-z])")


@dataclass(frozen=True, slots=True)
class _Step:
    """Two are equal if they are the same call with the same outcome."""

    digest: int
    description: str = field(compare=False)
    waits: bool = field(compare=False)


@dataclass(slots=True)
class LoopWatch:
    _recent: deque[_Step] = field(default_factory=lambda: deque(maxlen=ROUNDS * LONGEST_CYCLE))
    _calls_on_warning: int = 0

    def note(self, call: ToolCall, result: ToolResult) -> None:
        output = _INCIDENTAL.sub("", own_output(result))
        arguments = json.dumps(call.arguments, sort_keys=True, default=str)
        digest = hash((call.tool, arguments, output, result.digests))
        description = describe_call(call.tool, call.arguments, 80)
        self._recent.append(_Step(digest, description, _waits(call)))
        self._calls_on_warning = max(self._calls_on_warning - 1, 0)

    def note_warning(self) -> None:
        self._recent.clear()
        self._calls_on_warning = _CALLS_ON_WARNING

    def verdict(self) -> Correction | Failure | None:
        """A warning the first time, and then a reason to hand off."""
        cycle = self._cycle()
        if not cycle or any(step.waits for step in cycle):
            return None
        calls = ", ".join(quoted(step.description) for step in cycle)
        what = "call" if len(cycle) == 1 else "calls"
        problem = f"The same {what} gave the same outcome {ROUNDS} times running: {calls}."
        if self._calls_on_warning:
            return Failure(FailureKind.LOOP, f"It stayed in a loop after a warning. {problem}")
        return Correction(FailureKind.LOOP, problem)

    def _cycle(self) -> list[_Step]:
        steps = list(self._recent)
        for length in range(1, LONGEST_CYCLE + 1):
            if (
                len(steps) >= ROUNDS * length
                and steps[-ROUNDS * length :] == steps[-length:] * ROUNDS
            ):
                return steps[-length:]
        return []


def _waits(call: ToolCall) -> bool:
    """Whether it lets time pass on purpose, as one who polls does."""
    command = str(call.arguments.get("command", ""))
    return bool(_WAITING_TOOL.search(call.tool.lower()) or _WAITING_COMMAND.search(command))
