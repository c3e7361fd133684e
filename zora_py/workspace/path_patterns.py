"""Matching paths against the pattern of a deny rule. No I/O.

It goes a name at a time. As one regular expression, a project's `*a*a*a*a*a*b` would take hours.
"""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import groupby
from typing import Self

_ANY_DEPTH = "**"
_ESCAPE_OR_SET = re.compile(r"\\(.)|\[([!^]?)(\]?[^\]]*)\]")
_WILDCARD = re.compile(r"[*?]|\[.*\]")


@dataclass(frozen=True, slots=True)
class PathPattern:
    """`parts` are globs for the names below `top`. With none, it is `top` itself.

    `literal` is in the name of whatever it fits, which rules most paths out at once.
    """

    top: str
    parts: tuple[str, ...]
    literal: str

    @classmethod
    def of(cls, top: str, glob: str) -> Self:
        parts: list[str] = []
        for part, repeats in groupby(filter(None, glob.split("/"))):
            parts += [part] if part == _ANY_DEPTH else map(_for_fnmatch, repeats)
        last = next((part for part in reversed(parts) if part != _ANY_DEPTH), "")
        return cls(top.rstrip("/") + "/", tuple(parts), max(_WILDCARD.split(last), key=len))

    @property
    def is_all_of_top(self) -> bool:
        return self.parts in ((), (_ANY_DEPTH,))

    def covers(self, path: str) -> bool:
        """Whether it fits the path or a folder above. End a folder with a slash for `name/**`."""
        if self.literal not in path or not f"{path}/".startswith(self.top):
            return False
        if self.is_all_of_top:
            return True
        parts, reached = self.parts, {0}
        for name in path[len(self.top) :].split("/"):
            deep = {n for n in reached if parts[n] == _ANY_DEPTH}
            if len(parts) - 1 in deep:
                return True
            due = (reached - deep) | {n + 1 for n in deep}
            reached = deep | {n + 1 for n in due if name and fnmatchcase(name, parts[n])}
            if len(parts) in reached:
                return True
        return False


def _for_fnmatch(part: str) -> str:
    """It knows neither backslashes nor `[^a]`."""

    def rewritten(found: re.Match[str]) -> str:
        escaped, negation, members = found.groups()
        if escaped:
            return f"[{escaped}]" if escaped in "*?[" else escaped
        return f"[{negation and '!'}{members}]"

    return _ESCAPE_OR_SET.sub(rewritten, part)
