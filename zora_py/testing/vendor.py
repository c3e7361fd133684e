"""A fake vendor: a real HTTP server on loopback that follows a script."""

import asyncio
import json
import re
import ssl
import threading
from contextlib import suppress
from typing import Self

from aiohttp import web

from zora_py.core.errors import no_such
from zora_py.core.messages import Json
from zora_py.testing.dialects import DIALECTS, STRICTER
from zora_py.testing.dialects.dialect import MODEL, Illegal
from zora_py.testing.script import Fault, Raw, Received, Refuse, Reply, Say, Script

_HTML_PAGE = "<!doctype html><html><head><title>Sign in to the Wi-Fi</title></head></html>"
_GREETING = (Say("Hello."),)
_TICK = 0.02


class FakeVendor:
    """Speaks `protocol`, and refuses the histories that the real vendor refuses.

    `script` is a list of replies, whose last one repeats, or a function of the request. It may
    be replaced at any time. With `api_key`, any other key is rejected, and echoed as some
    vendors do. `rules` adds those of a stricter vendor of `openai-chat`: "mistral" or "deepseek".
    It also serves the protocol at Azure's and Vertex's routes, and Google's tokens at `/token`.

    `requests` holds every request for a turn, `illegal` the complaint about each one that was
    refused, and `probes` counts the requests for the list of models.
    """

    def __init__(
        self,
        protocol: str,
        script: Script = _GREETING,
        *,
        api_key: str | None = None,
        rules: str | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        if protocol not in DIALECTS:
            raise ValueError(no_such("protocol", protocol, DIALECTS))
        if rules and (rules not in STRICTER or protocol != "openai-chat"):
            raise ValueError(f'The rules of "openai-chat" can be: {", ".join(STRICTER)}.')
        self.protocol = protocol
        self.script = script
        self.api_key = api_key
        self.requests: list[Received] = []
        self.illegal: list[str] = []
        self.probes = 0
        self.tokens_issued = 0
        self.open_streams = 0
        self.url = ""
        self._dialect = (STRICTER[rules] if rules else DIALECTS[protocol])()
        self._tls = tls
        self._playing: tuple[Script, int] = (script, 0)

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()
        return self

    def __exit__(self, *_exception: object) -> None:
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _start(self) -> None:
        app = web.Application(client_max_size=256 * 1024 * 1024)
        app.router.add_route("*", "/{path:.*}", self._handle)
        self._runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0, ssl_context=self._tls, backlog=2048).start()
        scheme, port = "https" if self._tls else "http", self._runner.addresses[0][1]
        self.url = f"{scheme}://127.0.0.1:{port}{self._dialect.base_path}"

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        headers = {name.lower(): value for name, value in request.headers.items()}
        match request.method, request.path:
            case "POST", path if re.fullmatch(self._dialect.turn_route, path):
                return await self._turn(request, headers)
            case "GET", path if re.fullmatch(self._dialect.listing_route, path):
                return self._listing(headers, self._dialect.listing())
            case "GET", path if re.fullmatch(r"/v1beta1/publishers/\w+/models", path):
                name = f"{path.removeprefix('/v1beta1/')}/{MODEL}"
                return self._listing(headers, {"publisherModels": [{"name": name}]})
            case "POST", "/token":
                self.tokens_issued += 1
                return web.json_response({"access_token": self.api_key, "expires_in": 3600})
            case _:
                return web.Response(status=404, text="404 page not found")

    def _listing(self, headers: dict[str, str], body: Json) -> web.Response:
        self.probes += 1
        rejection = self._rejection(headers)
        return web.json_response(body) if rejection is None else rejection

    async def _turn(self, request: web.Request, headers: dict[str, str]) -> web.StreamResponse:
        content = await request.read()
        received = Received(request.raw_path, headers, json.loads(content), content=content)
        complaint = None
        try:
            received = self._dialect.read(received)
        except (Illegal, AttributeError, LookupError, TypeError) as error:
            complaint = str(error) if isinstance(error, Illegal) else f"Malformed: {error!r}"
            self.illegal.append(complaint)
        self.requests.append(received)
        if (rejection := self._rejection(headers)) is not None:
            return rejection
        if complaint:
            return self._error("bad_request", complaint)
        return await self._reply(request, received, self._next_reply(received))

    def _rejection(self, headers: dict[str, str]) -> web.Response | None:
        key = self._dialect.key_in(headers)
        if self.api_key in (None, key):
            return None
        return self._error("auth", f"Incorrect API key provided: {key}")

    def _next_reply(self, received: Received) -> Reply:
        if callable(self.script):
            return self.script(received)
        script, position = self._playing
        position = position if script is self.script else 0
        self._playing = (self.script, position + 1)
        return self.script[min(position, len(self.script) - 1)]

    def _error(self, kind: str, message: str | None = None) -> web.Response:
        status, body = self._dialect.error(kind, message)
        return web.json_response(body, status=status, headers=self._dialect.error_headers(kind))

    async def _reply(
        self, request: web.Request, received: Received, reply: Reply
    ) -> web.StreamResponse:
        match reply:
            case Raw(body, status, headers):
                data = body.encode() if isinstance(body, str) else body
                return web.Response(body=data, status=status, headers=headers)
            case Refuse(kind, retry_after):
                response = self._error(kind)
                if retry_after is not None:
                    response.headers["retry-after"] = f"{retry_after:g}"
                return response
            case Say(fault=Fault.HTML):
                return web.Response(text=_HTML_PAGE, content_type="text/html")
            case Say(fault=Fault.EMPTY):
                return web.Response(content_type=self._dialect.content_type)
            case Say(fault=None, gate=None) if not self._dialect.wants_stream(received):
                body = json.dumps(self._dialect.whole(reply))
                return web.json_response(text=body, headers=reply.headers)
            case Say():
                headers = {"content-type": self._dialect.content_type, **reply.headers}
                stream = web.StreamResponse(headers=headers)
                self.open_streams += 1
                try:
                    with suppress(ConnectionError):
                        await stream.prepare(request)
                        await self._stream(request, stream, reply)
                finally:
                    self.open_streams -= 1
                return stream

    async def _stream(self, request: web.Request, response: web.StreamResponse, say: Say) -> None:
        frames = self._dialect.stream(say)
        for frame in frames.content:
            await response.write(frame)
            await asyncio.sleep(say.seconds_between_pieces)
        while say.gate and not say.gate.is_set():  # noqa: ASYNC110 - another thread sets it
            await asyncio.sleep(_TICK)
        match say.fault:
            case Fault.CUT:
                await asyncio.sleep(_TICK)  # or the client may drop what it has not yet read
                assert request.transport
                request.transport.close()
            case Fault.ENDS_EARLY:
                pass
            case Fault.STALLS:
                await asyncio.Event().wait()
            case Fault.ONLY_KEEP_ALIVES:
                while True:
                    await response.write(self._dialect.keep_alive)
                    await asyncio.sleep(_TICK)
            case Fault.ERROR_EVENT:
                await response.write(self._dialect.error_frame())
            case Fault.GARBLED:
                await response.write(self._dialect.garbage + b"".join(frames.ending))
            case _:
                await response.write_eof(b"".join(frames.ending))
