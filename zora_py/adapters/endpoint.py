"""Requests to a vendor over HTTP: a turn, the probe, and the list of models."""

import json
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Mapping
from contextlib import aclosing, contextmanager
from dataclasses import dataclass, field, replace

import anyio
import httpx
import msgspec

from zora_py.adapters.base import Services
from zora_py.adapters.grants import Grant
from zora_py.adapters.spec_hooks import SpecHooks
from zora_py.core.failure import Failure, FailureKind, ProviderFailed, unusable_reply
from zora_py.core.provider import AuthStatus
from zora_py.core.timing import format_duration
from zora_py.wire import urls
from zora_py.wire.codec import Decoder, Delta, Listing, Reply
from zora_py.wire.decoding import ErrorInReply, garbled_if_misshapen
from zora_py.wire.errors import ErrorReply, classify, kind_from_wording, reports_error
from zora_py.wire.limits import Allowance, allowance
from zora_py.wire.platforms import Platform
from zora_py.wire.request import ModelRequest

_MAX_ERROR_BYTES = 256 * 1024
_MAX_LISTING_BYTES = 32 * 1024 * 1024
_MAX_PAGES = 50
_PROBE_TIMEOUT = 10.0
# After its last event a stream should end at once. Waiting for that keeps the connection usable.
_LINGER = 0.1


@dataclass(frozen=True, slots=True)
class Endpoint:
    """A server and the credential for it. Failures raise `ProviderFailed`."""

    platform: Platform
    grant: Grant
    services: Services
    headers: Mapping[str, str] = field(default_factory=dict)
    hooks: SpecHooks = field(default_factory=SpecHooks)
    is_own_child: bool = False

    async def ask(self, request: ModelRequest) -> AsyncGenerator[Allowance | Delta | Reply]:
        """What the headers say is left, then the deltas as they come, then the whole reply."""
        codec = self.platform.codec
        body = self.hooks.patched(self.platform.adjust(codec.encode(request)))
        stall = _StallWatch(self.services.stall_timeout)
        with stall.watching():
            response = await self._send("POST", self.platform.turn_url(request.model), body)
        try:
            if not response.is_success:
                with stall.watching():
                    raise ProviderFailed(await self._failure_in(response))
            yield allowance(response.headers, self.services.clock())
            decoder = codec.decoder(request, self.hooks.normalise_chunk)
            async with aclosing(self._deltas(response, decoder, stall)) as deltas:
                async for delta in deltas:
                    yield delta
            yield decoder.finish()
        except ErrorInReply as error:
            reply = replace(error.reply, headers=dict(response.headers))
            raise ProviderFailed(self._classify(reply)) from None
        finally:
            with anyio.CancelScope(shield=True):
                await response.aclose()

    async def probe(self, path: str | None) -> AuthStatus:
        """Proves the key, not the balance. With no `path`, it asks for the list of models."""
        url = urls.join(self.platform.root, path) if path else self.platform.listing_url()
        try:
            with _StallWatch(_PROBE_TIMEOUT).watching():
                async with aclosing(await self._send("GET", url)) as response:
                    if response.is_success:
                        return AuthStatus(valid=True)
                    failure = await self._failure_in(response)
        except ProviderFailed as failed:
            return AuthStatus(detail=failed.failure.message, reachable=False)
        # A key that may chat and may not list models is refused here, and still works.
        lacks_scope = "scope" in failure.message or (
            response.status_code == 403 and kind_from_wording(failure.message) is not failure.kind
        )
        if failure.kind is FailureKind.AUTH and not lacks_scope:
            return AuthStatus(valid=False, requires_interaction=True, detail=failure.message)
        return AuthStatus(detail=failure.message)

    async def list_models(self) -> list[str]:
        models: list[str] = []
        query: str | None = ""
        for _ in range(_MAX_PAGES):
            page = await self._listing(urls.join(self.platform.listing_url(), f"?{query}"))
            models += map(str, page.models)
            if not (query := page.next_query):
                break
        return sorted(set(models))

    async def _listing(self, url: str) -> Listing:
        with _StallWatch(_PROBE_TIMEOUT).watching():
            async with aclosing(await self._send("GET", url)) as response:
                if not response.is_success:
                    raise ProviderFailed(await self._failure_in(response))
                text = await _text_of(response, _MAX_LISTING_BYTES)
        with garbled_if_misshapen():
            if reports_error(body := json.loads(text)):
                raise ProviderFailed(self._classify(ErrorReply(200, text)))
            return self.platform.read_listing(body)

    async def _send(self, method: str, url: str, body: object = None) -> httpx.Response:
        content = b"" if body is None else self._encode(body)
        headers = {
            "content-type": "application/json",
            **self.platform.codec.headers,
            **await self.grant.headers_for(self.platform, method, url, content),
            **self.headers,
        }
        client = self.services.http.direct if self.is_own_child else self.services.http.default
        request = client.build_request(method, url, headers=headers, content=content)
        with self._network_errors():
            try:
                return await client.send(request, stream=True)
            except httpx.NetworkError:
                # The server may have closed a pooled connection that it had offered to keep.
                return await client.send(request, stream=True)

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
        text = await _text_of(response, _MAX_ERROR_BYTES)
        if response.is_redirect:
            text = "The endpoint redirects elsewhere. Set endpoint to the final address."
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
            host = httpx.URL(self.platform.root).netloc.decode()
            cause = str(error) or type(error).__name__
            raise unusable_reply(f"The connection to {host} failed: {cause}") from error


async def _text_of(response: httpx.Response, limit: int) -> str:
    body = bytearray()
    try:
        async for chunk in response.aiter_bytes():
            body += chunk
            if len(body) > limit:
                break
    except httpx.HTTPError:
        pass  # an error's status still says enough, and half a listing will not parse
    return body.decode(errors="replace")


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
