"""The tool that looks back through the job's own steps."""

from collections.abc import Iterator, Sequence
from itertools import islice

from pydantic import Field

from zora_py.core.messages import Message, Turn, describe_call, steps_in, turns_in
from zora_py.core.step_account import JOURNAL_TOOL
from zora_py.core.text import one_line, quoted
from zora_py.tools.tool import MAX_OUTPUT_CHARS, Outcome, Tool, ToolContext, ToolError

MAX_FOUND = 30
_AROUND = 100


class ReadJournal(Tool):
    """Look back at this job's earlier calls and results, also those that have been shortened or
    left out. Give a query to find steps, or a step to read it whole."""

    name = JOURNAL_TOOL
    checks_for_masks = True  # it changes nothing
    query: str = Field(default="", description="Words that must all be there, in any case.")
    step: int = Field(default=0, ge=0, description="With a query, look only before this step.")
    offset: int = Field(default=0, ge=0, description="The character of the step to start at.")

    async def run(self, context: ToolContext) -> Outcome:
        history = context.history()
        return Outcome(
            self._read(history) if self.step and not self.query else self._search(history)
        )

    def _read(self, history: Sequence[Message]) -> str:
        steps = list(steps_in(history))[:-1]  # the last is this very call
        if self.step > len(steps):
            raise ToolError(f"There is no step {self.step}. The latest is {len(steps)}.")
        number, call, result = steps[self.step - 1]
        arguments = quoted(call.arguments)
        outcome = "It failed" if result.is_error else "Result"
        text = f"Step {number}: {call.tool} {arguments}\n{outcome}:\n{result.output}"
        end = self.offset + MAX_OUTPUT_CHARS - 100
        return text[self.offset : end] + (f"\n[Read on with offset={end}.]" if text[end:] else "")

    def _search(self, history: Sequence[Message]) -> str:
        words = self.query.lower().split()
        matching = (
            f"{label}: {_excerpt(text, words)}"
            for turn in reversed(list(turns_in(history)))
            for number, label, text in reversed(list(_passages(turn)))
            if (not self.step or number < self.step) and _has_all(f"{label} {text}", words)
        )
        found = list(islice(matching, MAX_FOUND + 1))
        more = "[There are older ones. Add words, or give a step to look before.]"
        return (
            "\n".join([*found[:MAX_FOUND], *[more] * (len(found) > MAX_FOUND)])
            or "No step matches."
        )


def _passages(turn: Turn) -> Iterator[tuple[int, str, str]]:
    if turn.text.strip():
        yield turn.first_step, f"Said before step {turn.first_step}", turn.text
    for number, call, result in steps_in([turn]):
        if call.tool != JOURNAL_TOOL:
            label = f"Step {number}, {describe_call(call.tool, call.arguments, _AROUND)}"
            yield number, label, "\n".join([result.output, *map(str, call.arguments.values())])


def _has_all(text: str, words: Sequence[str]) -> bool:
    lowered = text.lower()
    return all(word in lowered for word in words)


def _excerpt(text: str, words: Sequence[str]) -> str:
    lowered = text.lower()
    at = max(lowered.find(" ".join(words)), 0) or max([0, *map(lowered.find, words)])
    return one_line(text[max(at - _AROUND, 0) : at + 2 * _AROUND], 3 * _AROUND)
