"""Cutting a stream of bytes into lines and server-sent events."""

import codecs

from zora_py.core.failure import unusable_reply

MAX_EVENT_BYTES = 32 * 1024 * 1024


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
        _check_size(len(self._pending))
        return lines

    def rest(self) -> bytes:
        rest = bytes(self._pending)
        self._pending.clear()
        return rest


class EventSplitter:
    """Gives the data of each server-sent event. What is not an event is kept in `stray`."""

    def __init__(self) -> None:
        self._lines = LineSplitter()
        self._data = bytearray()
        self.stray = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        return self._events(self._lines.feed(data))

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
        _check_size(len(self._data) + len(self.stray))
        return events


def _check_size(size: int) -> None:
    if size > MAX_EVENT_BYTES:
        raise unusable_reply(f"One event in the reply was over {MAX_EVENT_BYTES >> 20} MB.")
