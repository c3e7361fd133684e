"""Printing. Text from models and tools passes through here, and cannot drive the terminal."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TextIO

import msgspec

from zora_py.core.timing import DAY, format_duration, utc_now

# Every control character but tab and line feed, and those that reorder text.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def harmless(text: str) -> str:
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text.replace("\r\n", "\n"))


def say(text: str) -> None:
    """A result, on stdout."""
    _write(sys.stdout, text)


def note(text: str) -> None:
    """Progress or advice, on stderr."""
    _write(sys.stderr, text)


def _write(stream: TextIO, text: str) -> None:
    line = harmless(text).removesuffix("\n") + "\n"
    encoding = stream.encoding or "utf-8"
    stream.write(line.encode(encoding, "backslashreplace").decode(encoding))
    stream.flush()


def say_json(value: object, *, indent: int | None = 2) -> None:
    say(json.dumps(msgspec.to_builtins(value), indent=indent))


def say_table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, wrap: bool = True) -> None:
    """The last column takes what width is left, and wraps or is cut."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, header_style="bold", expand=True)
    for heading in headings[:-1]:
        table.add_column(heading, no_wrap=True)
    table.add_column(
        headings[-1], ratio=1, no_wrap=not wrap, overflow="fold" if wrap else "ellipsis"
    )
    for row in rows:
        table.add_row(*(Text(harmless(cell)) for cell in row))
    # A pipe has no width, and what reads it wants each row on one line.
    console = Console(width=None if sys.stdout.isatty() else 2000)
    with console.capture() as capture:
        console.print(table)
    sys.stdout.write("".join(line.rstrip() + "\n" for line in capture.get().split("\n")[:-1]))
    sys.stdout.flush()


def indented(text: str, prefix: str = "  ") -> str:
    return "\n".join(prefix + line for line in text.split("\n"))


def when(moment: datetime) -> str:
    """A time to come, such as "03:00 (in 1h12m)"."""
    ahead = (moment - utc_now()).total_seconds()
    clock = moment.astimezone().strftime("%H:%M" if abs(ahead) < DAY / 2 else "%a %d %b %H:%M")
    return f"{clock} (in {format_duration(max(ahead, 1))})" if ahead > 0 else clock


def ago(moment: datetime) -> str:
    return format_duration(max((utc_now() - moment).total_seconds(), 1))
