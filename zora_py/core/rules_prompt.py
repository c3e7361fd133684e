"""Putting a project's rules and skills into words for a model."""

from collections.abc import Sequence

from zora_py.core.events import Skill
from zora_py.core.messages import RuleFile, ToolResult
from zora_py.core.text import quoted


def rules_text(files: Sequence[RuleFile]) -> str:
    if not files:
        return ""
    heading = (
        "Follow these rules of the user's and the project's. Where they differ, a later one wins, "
        "and the task wins over all."
    )
    return "\n\n".join([heading, *map(_tagged, files)])


def skills_text(skills: Sequence[Skill]) -> str:
    if not skills:
        return ""
    heading = "Skills. When one fits the work, read its file first, and follow it:"
    return "\n".join([heading, *(f"- {s.name}: {s.description} ({s.path})" for s in skills)])


def folder_rules_text(files: Sequence[RuleFile]) -> str:
    """What ends the output of the call that first went to their folder."""
    if not files:
        return ""
    return "\n\n".join(
        ["", "These rules also apply to work in their folder.", *map(_tagged, files)]
    )


def own_output(result: ToolResult) -> str:
    return result.output.removesuffix(folder_rules_text(result.rules))


def _tagged(file: RuleFile) -> str:
    return f"<rules path={quoted(file.path)}>\n{file.text}\n</rules>"
