"""Checking an answer against the JSON Schema that its job asked for."""

import json
import re
from collections.abc import Mapping
from itertools import islice
from typing import Any

from zora_py.core.errors import InvalidRequest
from zora_py.core.events import Done, Repair
from zora_py.core.text import one_line
from zora_py.core.validation import strict_json

MAX_REPAIRS = 2
_PROBLEMS_SHOWN = 5
_FENCED = re.compile(r"```(?:json)?\s*\n(.*?)```", re.S | re.I)


def check_schema(schema: Mapping[str, Any]) -> None:
    from jsonschema import SchemaError

    try:
        _validator(schema).check_schema(schema)
    except SchemaError as error:
        where = error.json_path
        raise InvalidRequest(f"schema: not a JSON Schema. At {where}: {error.message}") from None
    except (RecursionError, TypeError):
        raise InvalidRequest("schema: not a JSON Schema, or nested too deeply.") from None
    if outside := re.search(r'"\$ref": "([^#"][^"]*)"', json.dumps(schema)):
        raise InvalidRequest(f"schema: {outside[1]} is not fetched. Put it under $defs instead.")


def checked_answer(text: str, schema: Mapping[str, Any]) -> Done | Repair:
    """The answer as bare JSON, or what to tell the model."""
    from referencing.exceptions import Unresolvable

    fenced = _FENCED.findall(text)
    for candidate in (text.strip(), *(block.strip() for block in fenced[-1:])):
        try:
            value = strict_json(candidate)
            break
        except (ValueError, RecursionError):
            continue
    else:
        return Repair("it is not JSON.")
    try:
        errors = list(islice(_validator(schema).iter_errors(value), _PROBLEMS_SHOWN))
    except (Unresolvable, RecursionError) as error:
        return Repair(f"the schema cannot be applied: {one_line(str(error), 200)}")
    problems = [f"at {error.json_path}, {one_line(error.message, 300)}." for error in errors]
    return Repair(" ".join(problems)) if problems else Done(candidate)


def _validator(schema: Mapping[str, Any]) -> Any:
    from jsonschema import Draft202012Validator
    from jsonschema.validators import validator_for
    from referencing import Registry

    # With an empty registry, a `$ref` to a URL is an error and not a request.
    return validator_for(schema, default=Draft202012Validator)(schema, registry=Registry())
