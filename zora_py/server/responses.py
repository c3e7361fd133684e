"""The shapes of the API's replies."""

from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from typing import Any

import anyio
import msgspec
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from zora_py.core.events import Entry
from zora_py.core.text import well_formed


class JsonResponse(Response):
    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return msgspec.json.encode(content)


def error_response(
    status: int, code: str, message: str, headers: Mapping[str, str] | None = None
) -> Response:
    return JsonResponse({"error": {"code": code, "message": well_formed(message)}}, status, headers)


class EventStream(Response):
    """Server-sent events. Its source is closed as soon as the client goes away."""

    def __init__(self, entries: AsyncGenerator[Entry]) -> None:
        self._entries = entries
        self.init_headers({"content-type": "text/event-stream", "cache-control": "no-store"})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        async with aclosing(self._entries), anyio.create_task_group() as group:
            group.start_soon(_cancel_on_disconnect, receive, group.cancel_scope)
            async for entry in self._entries:
                await send({"type": "http.response.body", "body": _frame(entry), "more_body": True})
            await send({"type": "http.response.body"})
            group.cancel_scope.cancel()


async def _cancel_on_disconnect(receive: Receive, scope: anyio.CancelScope) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
    scope.cancel()


def _frame(entry: Entry) -> bytes:
    event_id = b"" if entry.seq is None else b"id: %d\n" % entry.seq
    data = msgspec.json.encode(entry.to_json())
    # Many clients, httpx among them, take these for line ends.
    for separator in "\u0085\u2028\u2029":
        data = data.replace(separator.encode(), b"\\u%04x" % ord(separator))
    return event_id + b"event: %s\ndata: %s\n\n" % (entry.type.encode(), data)
