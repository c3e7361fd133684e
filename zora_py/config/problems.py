"""Turning pydantic's errors into sentences that name the key and the fix."""

import re
from collections.abc import Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from zora_py.core.errors import suggest

Location = Sequence[int | str]


def describe(error: ValidationError, model: type[BaseModel], data: Any) -> list[str]:
    # A misspelt key is also a missing one, and the spelling is the more useful thing to hear.
    details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    return [
        ": ".join(filter(None, [_place(detail["loc"], data), _problem(detail, model)]))
        for detail in details[:10]
    ]


def _problem(detail: ErrorDetails, model: type[BaseModel]) -> str:
    match detail["type"]:
        case "extra_forbidden":
            *parents, key = detail["loc"]
            known = _keys_at(parents, model)
            if key in known:
                return "this key is not used by this type. Remove it."
            return f"unknown key. {suggest(str(key), known)}"
        case "missing":
            return "this key is required."
        case "enum" | "literal_error":
            choices = re.findall(r"'([^']+)'", detail["ctx"]["expected"])
            wrong = str(detail["input"])
            return f'"{wrong}" is not valid. {suggest(wrong, choices)}'
        case "value_error":
            return str(detail["ctx"]["error"])
        case "int_type":
            return "should be a whole number, without quotes."
        case "tuple_type" | "list_type" if isinstance(detail["input"], dict):
            return "should be a list. Each entry of a list of tables is [[name]]."
        case "tuple_type" | "list_type" | "frozen_set_type":
            return 'should be a list, like ["a", "b"].'
        case "model_type" | "dict_type":
            return "should be a table of keys and values."
        case _:
            return detail["msg"].removeprefix("Input ") + "."


def _place(location: Location, data: Any) -> str:
    """Such as `providers["main"].cost_tier`: a name finds an entry faster than an index."""
    place = ""
    for key in location:
        try:
            data = data[key]
        except (LookupError, TypeError):
            data = None
        if key == "[key]":
            continue
        if isinstance(key, str):
            place += f".{key}"
        elif isinstance(data, dict) and isinstance(data.get("name"), str):
            place += f'["{data["name"]}"]'
        else:
            place += f"[{key}]"
    return place.removeprefix(".")


def _keys_at(location: Location, model: type[BaseModel]) -> list[str]:
    for key in location:
        if isinstance(key, str) and key in model.model_fields:
            model = _model_in(model.model_fields[key].annotation) or model
    variants = [model]
    for variant in variants:
        variants += variant.__subclasses__()
    fields = {name: field for variant in variants for name, field in variant.model_fields.items()}
    return [field.alias or name for name, field in fields.items() if not field.exclude]


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
