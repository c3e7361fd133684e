"""The deny rules that a user wrote for Claude Code. They only tighten, so they bind every job."""

import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from zora_py.config.files import spellings, stamp
from zora_py.config.foreign import read_foreign, table
from zora_py.config.policy import Policy
from zora_py.core.errors import ConfigError
from zora_py.core.text import one_line

MAX_RULES = 1000
MAX_RULE_CHARS = 1000

_RULE = re.compile(r"([\w*-]+)(?:\((.*)\))?", re.S)
_CLASS = re.compile(r"\[:(\w+):\]")
_CLASSES = {
    "alpha": "a-zA-Z",
    "lower": "a-z",
    "upper": "A-Z",
    "digit": "0-9",
    "alnum": "a-zA-Z0-9",
    "xdigit": "0-9a-fA-F",
    "blank": " \t",
    "space": " \t\n\r\f\v",
}
_READING = ("Read", "Grep", "Glob")
_EDITING = ("Edit", "Write", "MultiEdit", "NotebookEdit")
# A job has no such tools, so rules against them hold by themselves.
_NEVER_LENT = ("WebSearch", "Agent", "Task", "Skill", "TodoWrite", "AskUserQuestion", "PowerShell")


@dataclass(frozen=True, slots=True)
class PathRule:
    """`pattern` is a glob from the folder `base`. The rule also covers all below what it fits."""

    base: Path
    pattern: str
    text: str
    source: Path


@dataclass(slots=True)
class DenyRules:
    """`sources` are the files that they are in, and `problems` tell of those left out."""

    unreadable: list[PathRule] = field(default_factory=list)
    unwritable: list[PathRule] = field(default_factory=list)
    commands: list[str] = field(default_factory=list)
    sources: list[Path] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def tighten(self, policy: Policy) -> Policy:
        if not self.commands:
            return policy
        denied = (*policy.shell.denied_commands, *self.commands)
        shell = policy.shell.model_copy(update={"denied_commands": denied})
        return policy.model_copy(update={"shell": shell})


@dataclass(frozen=True, slots=True)
class SettingsFile:
    """A rule's `/path` is taken from any of `roots`."""

    path: Path
    roots: tuple[Path, ...]


def deny_rules(files: Sequence[SettingsFile], cwd: Path, user_home: Path) -> DenyRules:
    return _read(tuple((file, stamp(file.path)) for file in dict.fromkeys(files)), cwd, user_home)


@lru_cache(maxsize=64)
def _read(files: tuple[tuple[SettingsFile, object], ...], cwd: Path, user_home: Path) -> DenyRules:
    rules = DenyRules()
    for file, _ in files:
        try:
            written = table(read_foreign(file.path), "permissions").get("deny") or []
            if not isinstance(written, list):
                raise ConfigError(f"{file.path}: permissions.deny is not a list.")
        except ConfigError as error:
            rules.problems.append(f"{error} So its deny rules are not enforced.")
            continue
        texts = [str(each).strip() for each in written]
        left = [text for text in texts[:MAX_RULES] if not _add(rules, text, file, cwd, user_home)]
        if left:
            named = one_line(", ".join(left), 1000)
            rules.problems.append(f"These deny rules in {file.path} cannot be enforced: {named}.")
        if len(texts) > MAX_RULES:
            rules.problems.append(
                f"Only the first {MAX_RULES:,} deny rules in {file.path} are enforced. "
                "Join some with a pattern."
            )
        if texts:
            rules.sources.append(file.path)
    return rules


def _add(rules: DenyRules, text: str, file: SettingsFile, cwd: Path, user_home: Path) -> bool:
    """Whether the rule is taken care of."""
    if len(text) > MAX_RULE_CHARS or not text.isprintable() or not (rule := _RULE.fullmatch(text)):
        return False
    if "\N{REPLACEMENT CHARACTER}" in text:  # the file is not UTF-8
        return False
    tool, subject = rule[1], (rule[2] or "").strip()
    if tool == "Bash":
        command = _command(subject)
        rules.commands += filter(None, [command])
        return command is not None
    if tool not in (*_READING, *_EDITING):
        return tool in _NEVER_LENT
    if subject.startswith("!"):
        return False
    kept = rules.unreadable if tool in _READING else rules.unwritable
    subject = _CLASS.sub(lambda found: _CLASSES.get(found[1], found[0]), subject)
    if _CLASS.search(subject):
        return False
    for base, pattern in _places(subject or "**", file.roots, cwd, user_home):
        for each in spellings(pattern.strip("/") or "**"):
            kept.append(PathRule(base, each, text, file.path))
    return True


def _places(
    pattern: str, roots: Iterable[Path], cwd: Path, user_home: Path
) -> list[tuple[Path, str]]:
    """As in an ignore file, a name with no slash is for any depth."""
    if pattern.startswith("//"):
        return [(Path("/"), pattern)]
    if pattern.startswith("~/"):
        return [(user_home, pattern[1:])]
    if pattern.startswith("/"):
        return [(root, pattern) for root in roots]
    pattern = pattern if "/" in pattern.rstrip("/") else f"**/{pattern}"
    projects = [root for root in roots if cwd.is_relative_to(root)]
    return [(base, pattern.removeprefix("./")) for base in dict.fromkeys([cwd, *projects])]


def _command(subject: str) -> str | None:
    """As `denied_commands` has it: a program, and words that are among its arguments."""
    try:
        words = shlex.split(re.sub(r":\*$", " *", subject))
    except ValueError:
        return None
    if re.search(r"[|;&<>`]|\$\(", subject) or any(" " in word for word in words):
        return None
    return " ".join([*words[:1], *(word for word in words[1:] if word != "*")]) or "*"
