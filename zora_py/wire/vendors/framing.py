"""Cutting a stream of bytes into events, in each of the ways that vendors frame them."""

import codecs
import re
from typing import Protocol

from zora_py.core.failure import unusable_reply

MAX_EVENT_BYTES = 32 * 1024 * 1024

_ONE_EVENT = re.compile(rb"(?:event: [\w.]+\n)?data: (\{.*\})\n\n")


class Splitter(Protocol):
    """Gives the JSON text of each event. What is not an event is kept in `stray`."""

    stray: bytearray

    def feed(self, data: bytes) -> list[bytes]: ...

    def rest(self) -> list[bytes]:
        """What is left when the stream ends."""


class LineSplitter:
    """Splits on CR and LF alone. `str.splitlines` would also split on U+2028 inside JSON."""

    def __init__(self) -> None:
        self._pending = bytearray()
        self._after_cr = False

    def feed(self, data: bytes) -> list[bytes]:
        if self._after_cr:
            data = data.removeprefix(b"\n")
        self._after_cr = data.endswith(b"\r")
        lines = data.splitlines()
        unfinished = lines.pop() if lines and not data.endswith((b"\n", b"\r")) else b""
        if lines and self._pending:
            lines[0] = self.rest() + lines[0]
        self._pending += unfinished
        check_size(len(self._pending))
        return lines

    @property
    def is_clear(self) -> bool:
        """Whether nothing is left over from the last read."""
        return not (self._pending or self._after_cr)

    def rest(self) -> bytes:
        rest = bytes(self._pending)
        self._pending.clear()
        return rest


class EventSplitter:
    """Server-sent events."""

    def __init__(self) -> None:
        self._lines = LineSplitter()
        self._data = bytearray()
        self.stray = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        # Nearly every read of a live stream is whole events, each on one line.
        events, position = [], 0
        if not self._data and self._lines.is_clear and b"\r" not in data:
            while plain := _ONE_EVENT.match(data, position):
                events.append(plain[1])
                position = plain.end()
        rest = data[position:]
        return events + self._events(self._lines.feed(rest)) if rest else events

    def rest(self) -> list[bytes]:
        """The last event, where a server ends without the blank line."""
        return self._events([self._lines.rest(), b""])

    def _events(self, lines: list[bytes]) -> list[bytes]:
        events = []
        for line in lines:
            line = line.removeprefix(codecs.BOM_UTF8)
            if not line:
                if event := bytes(self._data.strip()):
                    events.append(event)
                self._data.clear()
            elif line.startswith((b"data:", b"error:")):  # llama.cpp has sent the second
                self._data += line.partition(b":")[2] + b"\n"
            elif not line.startswith((b":", b"event:", b"id:", b"retry:")):
                self.stray += line + b"\n"
        check_size(len(self._data) + len(self.stray))
        return events


class JsonLineSplitter:
    """One event on each line."""

    def __init__(self) -> None:
        self._lines = LineSplitter()
        self.stray = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        return [line for line in self._lines.feed(data) if line.strip()]

    def rest(self) -> list[bytes]:
        return self.feed(b"\n\n")


def check_size(size: int) -> None:
    if size > MAX_EVENT_BYTES:
        raise unusable_reply(f"One event in the reply was over {MAX_EVENT_BYTES >> 20} MB.")
