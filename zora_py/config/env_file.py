"""`.env`. A line that cannot be read is named, and takes no other with it."""

import io
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from dotenv.parser import Reader, parse_binding

from zora_py.config.files import read_settings
from zora_py.core.errors import ConfigError

MAX_ENV_FILE_BYTES = 128 * 1024

_ASSIGNMENT = re.compile(r"\s*(?:export\s+)?(\w+)\s*=\s*(.*)")


@dataclass(frozen=True, slots=True)
class EnvFile:
    values: Mapping[str, str] = field(default_factory=dict)
    skipped: Mapping[str, str] = field(default_factory=dict)


def read_env_file(path: Path) -> EnvFile:
    with suppress(OSError):  # reading it says what is wrong
        if path.stat().st_size > MAX_ENV_FILE_BYTES:
            raise ConfigError(
                f"{path} is over {MAX_ENV_FILE_BYTES >> 10} kB, so it is not read. "
                "Keep in it only the variables that Zora needs."
            )
    return EnvFile(*read_settings(path, partial(_parse, path)))


def _parse(path: Path, text: str) -> tuple[dict[str, str], dict[str, str]]:
    reader, values, skipped = Reader(io.StringIO(text)), dict[str, str](), dict[str, str]()
    while reader.has_next():
        binding = parse_binding(reader)
        if binding.error:
            number, line = _back_to_its_first_line(reader, binding.original.string)
            name, cause = _diagnose(line)
            skipped[name or str(number)] = f"{path}: line {number} is skipped: {cause}"
        elif binding.key and binding.value:
            values[binding.key] = binding.value.strip()
    return values, skipped


def _back_to_its_first_line(reader: Reader, broken: str) -> tuple[int, str]:
    """Gives that line, and goes on after it: an open quote has run on into the lines below."""
    blank = broken[: len(broken) - len(broken.lstrip())]
    line = broken.lstrip().partition("\n")[0]
    reader.position.set(reader.mark)
    reader.position.advance(blank + line)
    return reader.position.line, line


def _diagnose(line: str) -> tuple[str | None, str]:
    """Never quotes the value, which may be a secret."""
    if not (found := _ASSIGNMENT.match(line)):
        return None, "it is not NAME=value. Put a # before it, or remove it."
    name, value = found.groups()
    quote = value[:1]
    if quote in ("'", '"') and quote not in value[1:].replace(f"\\{quote}", ""):
        return name, f"the value of {name} opens a quote ({quote}) and never closes it. Close it."
    return name, f"there is text after the quoted value of {name}. Quote all of it, or none."
