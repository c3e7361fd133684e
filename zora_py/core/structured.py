"""Asking for an answer that is JSON of a given shape."""

from collections.abc import Mapping
from typing import Any

from zora_py.core.text import quoted


def schema_instruction(schema: Mapping[str, Any]) -> str:
    """For a provider that has no native way to be given the schema."""
    return (
        "Your final answer must be one JSON value that matches this JSON Schema, with no other "
        f"text around it:\n{quoted(schema)}"
    )
