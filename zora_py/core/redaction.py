"""Keeping secrets out of everything that Zora stores, logs or shows."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from zora_py.core.text import well_formed

REDACTED = "[secret removed by Zora]"
# Anything shorter is a placeholder such as "none", and removing it would mangle ordinary text.
_SHORTEST_SECRET = 8

T = TypeVar("T")


class Redactor:
    """Remembers every secret it is told of, so one that was rotated away stays hidden."""

    def __init__(self) -> None:
        self._secrets: list[str] = []

    def add(self, secret: str) -> None:
        if len(secret) >= _SHORTEST_SECRET and secret not in self._secrets:
            # Longest first, in case one secret contains another.
            self._secrets = sorted([*self._secrets, secret], key=len, reverse=True)

    def scrub(self, value: T) -> T:
        """A copy of `value` in which every string, at any depth, is safe to store and show."""
        scrubbed: T = self._scrub(value)
        return scrubbed

    def _scrub(self, value: Any) -> Any:
        if type(value) is str:  # not a StrEnum
            for secret in self._secrets:
                value = value.replace(secret, REDACTED)
            return well_formed(value)
        if value is None or isinstance(value, int | float):  # most fields, so tested early
            return value
        if isinstance(value, list | tuple):
            return type(value)(map(self._scrub, value))
        if isinstance(value, Mapping):
            return {self._scrub(key): self._scrub(item) for key, item in value.items()}
        if is_dataclass(value) and not isinstance(value, type):
            scrubbed = {f.name: self._scrub(getattr(value, f.name)) for f in fields(value)}
            return replace(value, **scrubbed)
        return value
