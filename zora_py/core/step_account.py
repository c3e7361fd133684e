"""A short account of steps that no longer fit in the prompt. It calls no model."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from zora_py.core.messages import Turn, describe_call, steps_in
from zora_py.core.sizes import size_of_text
from zora_py.core.text import one_line, quoted

JOURNAL_TOOL = "read_journal"
_LINE = 100
_TOOLS_COUNTED = 12


def account_of(turns: Sequence[Turn], room: int) -> str:
    """In about `room` bytes. What came from a model or a tool is quoted as JSON."""
    steps = list(steps_in(turns))
    span = f"Steps {steps[0][0]} to {steps[-1][0]} have been made. They" if steps else "Old replies"
    lines = [
        f"{span} are left out here, to save room. Do not repeat them: "
        f"{JOURNAL_TOOL} searches them, and reads any of them back whole."
    ]
    if calls := Counter(call.tool for _, call, _ in steps):
        lines.append(f"Calls: {quoted(dict(calls.most_common(_TOOLS_COUNTED)))}")
    files = dict.fromkeys(path for *_, result in reversed(steps) for path in result.files_changed)
    if named := _as_many_as_fit(map(quoted, files), room // 3):
        lines.append(f"Files changed ({len(files)}), the latest first: {', '.join(named)}")
    if latest := _as_many_as_fit(_newest_first(turns), room - size_of_text("\n".join(lines))):
        lines += ["The last of them:", *reversed(latest)]
    return "\n".join(lines)


def _newest_first(turns: Sequence[Turn]) -> Iterator[str]:
    for turn in reversed(turns):
        for number, call, result in reversed(list(steps_in([turn]))):
            outcome = " failed" if result.is_error else ""
            yield f"{number}. {quoted(describe_call(call.tool, call.arguments, _LINE))}{outcome}"
        if turn.text.strip():
            yield f"Said: {quoted(one_line(turn.text, 2 * _LINE))}"


def _as_many_as_fit(lines: Iterable[str], room: int) -> list[str]:
    kept = []
    for line in lines:
        room -= size_of_text(line) + 2
        if room < 0:
            break
        kept.append(line)
    return kept
