"""Counting tokens."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True, slots=True)
class Usage:
    """Tokens spent. As an event it stands for one model turn, and comes before that turn's parts.

    The cache counts are part of `input_tokens`, and `reasoning_tokens` is part of `output_tokens`.
    """

    input_tokens: int = 0
    output_tokens: int = 0
    cached_tokens: int = 0
    cache_write_tokens: int = 0
    reasoning_tokens: int = 0

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, name) + getattr(other, name) for name in self.__slots__))

    def __sub__(self, other: Self) -> Self:
        """No count goes below zero."""
        differences = (getattr(self, name) - getattr(other, name) for name in self.__slots__)
        return type(self)(*(max(difference, 0) for difference in differences))
