"""Reading the JSON Lines in which agents keep their sessions. They are only ever read."""

import codecs
import json
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import IO

from zora_py.adapters.agents.transcript import Transcript
from zora_py.core.errors import InvalidRequest
from zora_py.core.messages import Json
from zora_py.core.text import Encoding

MAX_SESSION_BYTES = 1024 * 1024 * 1024
MAX_RECORD_BYTES = 16 * 1024 * 1024
MAX_RECORDS = 500_000
START_ANEW = "Say what is left to do in a new job, with `zora run`."


@dataclass(frozen=True, slots=True)
class SavedSession:
    """`account` is the folder of the login that it ran under. Zora's own are never interactive."""

    cli: str
    id: str
    path: Path
    account: Path
    is_interactive: bool = True

    @property
    def updated_at(self) -> datetime:
        return datetime.fromtimestamp(self.path.stat().st_mtime, UTC)


@dataclass(frozen=True, slots=True)
class SessionFormat:
    """`find` takes an account's folder and a directory. `recognise` takes any file."""

    find: Callable[[Path, Path], Iterable[SavedSession]]
    recognise: Callable[[Path], SavedSession | None]
    read: Callable[[Path, Transcript], None]


def records(path: Path, *, start: int = 0, end: int | None = None) -> Iterator[tuple[int, Json]]:
    """Each with its offset. A line that is too long, or is not a whole object, is skipped."""
    with _as_utf_8(path) as file:
        file.seek(start)
        while (offset := file.tell()) < (MAX_SESSION_BYTES if end is None else end):
            if not (line := _next_line(file)):
                return
            if record := _parsed(line):
                yield offset, record


def records_at(path: Path, offsets: Iterable[int]) -> Iterator[Json]:
    with _as_utf_8(path) as file:
        for offset in offsets:
            file.seek(offset)
            yield _parsed(_next_line(file))


def first_record(path: Path) -> Json:
    with suppress(OSError), _as_utf_8(path) as file:
        return _parsed(file.readline(MAX_RECORD_BYTES))
    return {}


def check_count(path: Path, count: int) -> None:
    if count > MAX_RECORDS:
        raise InvalidRequest(
            f"{path} has over {MAX_RECORDS:,} messages, too many to adopt. {START_ANEW}"
        )


@contextmanager
def _as_utf_8(path: Path) -> Iterator[IO[bytes]]:
    """A copy that PowerShell made is in UTF-16."""
    with path.open("rb") as file:
        codec = Encoding.of(file.peek(64)).codec
        if codec == "utf-8":
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            chunks = iter(partial(file.read, 1024 * 1024), b"")
            copy.writelines(text.encode() for text in codecs.iterdecode(chunks, codec, "replace"))
            copy.seek(0)
            yield copy


def _next_line(file: IO[bytes]) -> bytes:
    line = file.readline(MAX_RECORD_BYTES)
    if len(line) < MAX_RECORD_BYTES:
        return line
    while line and not line.endswith(b"\n"):
        line = file.readline(MAX_RECORD_BYTES)
    return b"\n"


def _parsed(line: bytes) -> Json:
    with suppress(ValueError, RecursionError):
        # One stray byte must not cost the whole record.
        if isinstance(record := json.loads(line.decode("utf-8-sig", "replace")), dict):
            return record
    return {}
