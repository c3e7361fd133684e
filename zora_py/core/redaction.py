"""Keeping secrets out of everything that Zora stores, logs or shows."""

import operator
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from zora_py.core.text import well_formed

REDACTED = "[secret removed by Zora]"
# Anything shorter is a placeholder such as "none", and removing it would mangle ordinary text.
_SHORTEST_SECRET = 8
# So is what servers that want no key are given, such as "lm-studio" or "sk-no-key-required".
_PLACEHOLDER = re.compile(
    r"(?=.{,12}$)([a-z]+([-_ ][a-z]+)?|[A-Z]+([-_ ][A-Z]+)?)|(sk-)?no-key-(required|needed)"
)
_WORDS = re.compile(r"[a-z]+([-_ ][a-z]+)+")

T = TypeVar("T")


class Redactor:
    """Remembers every secret it is told of, so one that was rotated away stays hidden."""

    def __init__(self) -> None:
        self._secrets: dict[str, re.Pattern[str]] = {}

    def add(self, secret: str) -> None:
        if len(secret) < _SHORTEST_SECRET or secret in self._secrets:
            return
        if _PLACEHOLDER.fullmatch(secret):
            return
        pattern = re.escape(secret)
        if _WORDS.fullmatch(secret):  # as part of a longer name, plain words are only words
            pattern = rf"(?:(?<![\w-])|(?<=\\[nrt])){pattern}(?![\w-]|\.\w)"
        # Longest first, in case one secret contains another.
        known = [*self._secrets.items(), (secret, re.compile(pattern))]
        self._secrets = dict(sorted(known, key=lambda each: len(each[0]), reverse=True))

    def scrub(self, value: T) -> T:
        """`value`, with every string in it, at any depth, safe to store and show."""
        scrubbed: T = self._scrub(value)
        return scrubbed

    def _scrub(self, value: Any) -> Any:
        if type(value) is str:  # not a StrEnum
            for secret, pattern in self._secrets.items():
                if secret in value:
                    value = pattern.sub(REDACTED, value)
            return well_formed(value)
        if value is None or isinstance(value, int | float):  # most fields, so tested early
            return value
        if isinstance(value, list | tuple):
            return type(value)(map(self._scrub, value))
        if isinstance(value, Mapping):
            return {self._scrub(key): self._scrub(item) for key, item in value.items()}
        if is_dataclass(value) and not isinstance(value, type):
            before = {field.name: getattr(value, field.name) for field in fields(value)}
            after = {name: self._scrub(each) for name, each in before.items()}
            is_same = all(map(operator.is_, before.values(), after.values()))
            return value if is_same else replace(value, **after)
        return value
