"""Limits on a request's headers, which are read before its token is known. uvicorn has none."""

import asyncio
import json

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

MAX_HEAD_BYTES = 64 * 1024
SECONDS_FOR_A_HEAD = 30.0

_TOO_LONG = (
    f"The request's URL and headers are over {MAX_HEAD_BYTES >> 10} kB. Send less in them. "
    "In a browser, clear this host's cookies."
)


class BoundedHttp(HttpToolsProtocol):
    #: How many more bytes the head may have. None while the body is read.
    _room: int | None = MAX_HEAD_BYTES
    _deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_waiting()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_waiting()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        while data and not self.transport.is_closing():
            size = len(data)
            if self._room is not None:
                size = min(size, self._room)
                self._room -= size
            super().data_received(data[:size])
            data = data[size:]
            if self._room == 0:
                self._refuse()
        # Either a head is unfinished, or the body of a request that has been refused.
        is_being_answered = self.cycle and not self.cycle.response_complete
        if self._room != MAX_HEAD_BYTES and not is_being_answered:
            self._start_waiting()

    def on_headers_complete(self) -> None:
        self._room = None
        self._stop_waiting()
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._room = MAX_HEAD_BYTES
        super().on_message_complete()

    def _start_waiting(self) -> None:
        if self._deadline is None:
            self._deadline = self.loop.call_later(SECONDS_FOR_A_HEAD, self.transport.abort)

    def _stop_waiting(self) -> None:
        if self._deadline:
            self._deadline.cancel()
            self._deadline = None

    def _refuse(self) -> None:
        body = json.dumps({"error": {"code": "too_large", "message": _TOO_LONG}})
        head = (
            "HTTP/1.1 431 Request Header Fields Too Large\r\nconnection: close\r\n"
            f"content-type: application/json\r\ncontent-length: {len(body)}\r\n\r\n"
        )
        self.transport.write(f"{head}{body}".encode())
        self.transport.close()
