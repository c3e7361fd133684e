"""One request to a model over HTTP."""

import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Mapping
from contextlib import aclosing, contextmanager
from dataclasses import dataclass, replace

import anyio
import httpx
import msgspec

from zora_py.adapters.base import Services
from zora_py.core.failure import Failure, FailureKind, ProviderFailed, unusable_reply
from zora_py.core.provider import AuthStatus
from zora_py.core.timing import format_duration
from zora_py.wire import urls
from zora_py.wire.codec import Codec, Decoder, Delta, ModelRequest, Reply
from zora_py.wire.decoding import ErrorInReply
from zora_py.wire.errors import ErrorReply, classify
from zora_py.wire.limits import Allowance, allowance

_MAX_ERROR_BYTES = 256 * 1024
_PROBE_TIMEOUT = 10.0
# After its last event a stream should end at once. Waiting for that keeps the connection usable.
_LINGER = 0.1


@dataclass(frozen=True, slots=True)
class Endpoint:
    """A server that speaks `codec`, and the credential for it. Failures raise `ProviderFailed`."""

    codec: Codec
    base_url: str
    headers: Mapping[str, str]
    client: httpx.AsyncClient
    services: Services

    async def ask(self, request: ModelRequest) -> AsyncGenerator[Allowance | Delta | Reply]:
        """What the headers say is left, then the deltas as they come, then the whole reply."""
        body = self.codec.encode(request)
        stall = _StallWatch(self.services.stall_timeout)
        with stall.watching():
            response = await self._send("POST", self.codec.stream_path(request.model), body)
        try:
            if not response.is_success:
                with stall.watching():
                    raise ProviderFailed(await self._failure_in(response))
            yield allowance(response.headers, self.services.clock())
            decoder = self.codec.decoder(request)
            async with aclosing(self._deltas(response, decoder, stall)) as deltas:
                async for delta in deltas:
                    yield delta
            yield decoder.finish()
        except ErrorInReply as error:
            raise ProviderFailed(self._classify(error.reply)) from None
        finally:
            with anyio.CancelScope(shield=True):
                await response.aclose()

    async def probe(self, path: str) -> AuthStatus:
        """Proves the key, not the balance."""
        try:
            with _StallWatch(_PROBE_TIMEOUT).watching():
                response = await self._send("GET", path)
                async with aclosing(response):
                    if response.is_success:
                        return AuthStatus(valid=True)
                    failure = await self._failure_in(response)
        except ProviderFailed as failed:
            return AuthStatus(detail=failed.failure.message, reachable=False)
        # A key that may chat and may not list models is refused here, and still works.
        lacks_scope = response.status_code == 403 or "scope" in failure.message
        if failure.kind is FailureKind.AUTH and not lacks_scope:
            return AuthStatus(valid=False, requires_interaction=True, detail=failure.message)
        return AuthStatus(detail=failure.message)

    async def _send(self, method: str, path: str, body: object = None) -> httpx.Response:
        content = b"" if body is None else self._encode(body)
        headers = {"content-type": "application/json", **self.headers}
        url = urls.join(self.base_url, path)
        request = self.client.build_request(method, url, headers=headers, content=content)
        with self._network_errors():
            try:
                return await self.client.send(request, stream=True)
            except httpx.NetworkError:
                # The server may have closed a pooled connection that it had offered to keep.
                return await self.client.send(request, stream=True)

    def _encode(self, body: object) -> bytes:
        try:
            return msgspec.json.encode(body)
        except UnicodeEncodeError:  # a model wrote half of a surrogate pair
            return msgspec.json.encode(self.services.credentials.redactor.scrub(body))

    async def _deltas(
        self, response: httpx.Response, decoder: Decoder, stall: "_StallWatch"
    ) -> AsyncGenerator[Delta]:
        chunks = response.aiter_bytes()
        while not decoder.ended:
            with stall.watching(), self._network_errors():
                chunk = await anext(chunks, None)
            if chunk is None:
                return
            progress = decoder.progress
            for delta in decoder.feed(chunk):
                yield delta
            if decoder.progress > progress:
                stall.restart()
        await _linger(chunks)

    async def _failure_in(self, response: httpx.Response) -> Failure:
        body = b""
        try:
            async for chunk in response.aiter_bytes():
                body += chunk
                if len(body) > _MAX_ERROR_BYTES:
                    break
        except httpx.HTTPError:
            pass  # the status and headers still say enough
        if response.is_redirect:
            body = b"The endpoint redirects elsewhere. Set endpoint to the final address."
        text = body.decode(errors="replace")
        return self._classify(ErrorReply(response.status_code, text, dict(response.headers)))

    def _classify(self, reply: ErrorReply) -> Failure:
        # Before the message is cut to length, which could leave half of an echoed key.
        body = self.services.credentials.redactor.scrub(reply.body)
        return classify(replace(reply, body=body), self.services.clock())

    @contextmanager
    def _network_errors(self) -> Iterator[None]:
        import aiohttp  # already loaded by the transport, which lets some of its errors through

        try:
            yield
        except (httpx.HTTPError, aiohttp.ClientError, ssl.SSLError) as error:
            host = httpx.URL(self.base_url).netloc.decode()
            cause = str(error) or type(error).__name__
            raise unusable_reply(f"The connection to {host} failed: {cause}") from error


async def _linger(chunks: AsyncIterator[bytes]) -> None:
    with anyio.move_on_after(_LINGER):
        try:
            async for _ in chunks:
                pass
        except httpx.HTTPError:
            pass  # the reply is already whole


class _StallWatch:
    """A deadline that only progress moves, and that binds only inside `watching`."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.restart()

    def restart(self) -> None:
        self._deadline = anyio.current_time() + self._timeout

    @contextmanager
    def watching(self) -> Iterator[None]:
        # Checked here too: a flood of keep-alives never waits, so it would never be cancelled.
        if anyio.current_time() < self._deadline:
            with anyio.CancelScope(deadline=self._deadline) as scope:
                yield
            if not scope.cancelled_caught:
                return
        raise unusable_reply(f"The reply stalled: nothing for {format_duration(self._timeout)}.")
