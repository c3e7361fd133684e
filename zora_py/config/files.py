"""Reading the files that people write, with errors that say where to look."""

import json
import re
import time
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ValidationError

from zora_py.config.problems import describe
from zora_py.core.errors import ConfigError
from zora_py.core.text import decode_text

T = TypeVar("T")
Model = TypeVar("Model", bound=BaseModel)

# Carries bytes that are not UTF-8 through as they are.
KEEP_BYTES = "surrogateescape"

_PASTED = {
    "\N{NO-BREAK SPACE}": "a no-break space: replace it with a plain one",
    "\N{LEFT DOUBLE QUOTATION MARK}": 'curly quotes: replace them with "',
    "```": "a Markdown fence: remove it",
    ":\\": "backslashes: put such a value in single quotes",
}


def read_text(path: Path, errors: str = "strict") -> str:
    try:
        return decode_text(path.read_bytes(), errors)
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise ConfigError(f"{path}: {error}") from error


def read_toml(path: Path, model: type[Model], context: Any = None) -> Model:
    return validated(path, parse_toml(path), model, context)


def read_settings(path: Path, parse: Callable[[str], T]) -> T:
    """A code page is refused only if it touches a setting. In a comment it changes nothing."""
    settings = parse(read_text(path, KEEP_BYTES))
    if re.search("[\udc80-\udcff]", json.dumps(settings, ensure_ascii=False, default=str)):
        return parse(read_text(path))
    return settings


def parse_toml(path: Path) -> dict[str, Any]:
    def parse(text: str) -> dict[str, Any]:
        try:
            return tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            read_text(path)  # a code page is the likelier cause, and this names it
            message = f"{path} is not valid TOML: {error}.{_likely_cause(error, text)}"
            raise ConfigError(message) from error

    return read_settings(path, parse)


def _likely_cause(error: Exception, text: str) -> str:
    """Names what cannot be seen, or looks right, in text pasted from a page."""
    at = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(at[1]) - 1] if at else ""
    return next((f" That line has {what}." for sign, what in _PASTED.items() if sign in line), "")


def validated(path: Path, data: dict[str, Any], model: type[Model], context: Any = None) -> Model:
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        problems = describe(error, model, data)
        # Not chained: pydantic's error quotes the input, which may hold a secret.
        raise ConfigError("\n".join(f"{path}: {problem}" for problem in problems)) from None


def spellings(name: str) -> list[str]:
    """Of a file's name, whose accents may be composed or not, whichever way they were typed."""
    forms = (name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name))
    return list(dict.fromkeys(forms))


def stamp(path: Path) -> tuple[int, ...] | None:
    """A value that changes when the file does. None if there is no such file."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError:
        return ()
    return (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _is_being_saved(path: Path) -> bool:
    """Editors empty a file before they write it, and an empty policy forbids nothing."""
    try:
        status = path.stat()
    except OSError:
        return False
    return status.st_size == 0 and 0 <= time.time() - status.st_mtime < 1


class LiveFile(Generic[T]):
    """The parsed content of an optional file, read again whenever the file changes.

    A broken edit leaves the last good content in force, and `problem` says what is wrong.
    """

    def __init__(self, path: Path, load: Callable[[Path], T], *, if_missing: T) -> None:
        self.path = path
        self._load = load
        self._if_missing = self._content = if_missing
        self._stamp: tuple[int, ...] | None = None
        self._problem: str | None = None

    def current(self) -> T:
        latest = stamp(self.path)
        if latest != self._stamp and not _is_being_saved(self.path):
            self._stamp, self._problem = latest, None
            try:
                self._content = self._if_missing if latest is None else self._load(self.path)
            except ConfigError as error:
                self._problem = str(error)
        return self._content

    @property
    def problem(self) -> str | None:
        self.current()
        return self._problem

    def require(self) -> T:
        """For when there is no last good content worth falling back on."""
        if problem := self.problem:
            raise ConfigError(problem)
        return self._content
