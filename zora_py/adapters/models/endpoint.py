"""Requests to a vendor over HTTP: a turn, the probe, and the list of models."""

import json
import secrets
from collections.abc import AsyncGenerator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import anyio
import msgspec

from zora_py.adapters.base import Services
from zora_py.adapters.models.credentials.grants import Grant
from zora_py.adapters.models.spec_hooks import SpecHooks
from zora_py.adapters.models.stalls import StallWatch
from zora_py.core.failure import Failure, FailureKind, ProviderFailed, unusable_reply
from zora_py.core.provider import AuthStatus
from zora_py.core.task import TurnBudget
from zora_py.money.billing import Bill
from zora_py.system.http import is_worth_a_new_connection, network_errors
from zora_py.wire.request import ModelRequest
from zora_py.wire.vendors import urls
from zora_py.wire.vendors.codec import Listing, Piece, Reply
from zora_py.wire.vendors.decoding import ErrorInReply, garbled_if_misshapen
from zora_py.wire.vendors.errors import ErrorReply, classify, kind_from_wording, reports_error
from zora_py.wire.vendors.limits import Allowance, allowance
from zora_py.wire.vendors.platforms import Platform

if TYPE_CHECKING:
    from aiohttp import ClientResponse

VIA_HEADER = "x-zora-via"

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

    async def ask(
        self, request: ModelRequest, budget: TurnBudget | None = None
    ) -> AsyncGenerator[Allowance | Piece | Reply]:
        """What the headers say is left, then the pieces as they come, then the whole reply."""
        if self.hooks.needs_whole_replies:
            request = replace(request, stream=False)
        decoder = self.platform.codec.decoder(request, self.hooks.normalise)
        body = self._body_for(request)
        with (
            Bill(budget, decoder, request) as bill,
            closing(StallWatch(self.services.stall_timeout)) as stall,
        ):
            with stall:
                response = await self._post(request, body)
            try:
                if not _is_success(response):
                    with stall:
                        raise ProviderFailed(await self._failure_in(response, body))
                yield allowance(_headers_of(response), self.services.clock())
                while not decoder.ended:
                    with stall:
                        chunk = await response.content.readany()
                    if not chunk:
                        break
                    progress = decoder.progress
                    for piece in decoder.feed(chunk):
                        yield piece
                    if decoder.progress > progress:
                        stall.restart()
                    elif decoder.is_thinking:
                        stall.extend()
                if not response.content.is_eof():
                    await _linger(response)
                yield bill.settled_by(decoder.finish())
            except ErrorInReply as error:
                reply = replace(
                    error.reply, headers=_headers_of(response), request=json.loads(body)
                )
                raise ProviderFailed(self._classify(reply)) from None
            except network_errors() as error:
                raise self._disconnected(error) from error
            finally:
                response.release()

    async def probe(self, path: str | None) -> AuthStatus:
        """Proves the key, not the balance. With no `path`, it asks for the list of models."""
        url = urls.join(self.platform.root, path) if path else self.platform.listing_url()
        try:
            with closing(StallWatch(_PROBE_TIMEOUT)) as stall, stall:
                async with await self._send("GET", url) as response:
                    if _is_success(response):
                        return AuthStatus(valid=True)
                    failure = await self._failure_in(response)
        except ProviderFailed as failed:
            return AuthStatus(detail=failed.failure.message, reachable=False)
        # A key that may chat and may not list models is refused here, and still works.
        lacks_scope = "scope" in failure.message or (
            response.status == 403 and kind_from_wording(failure.message) is not failure.kind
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
        with closing(StallWatch(_PROBE_TIMEOUT)) as stall, stall:
            async with await self._send("GET", url) as response:
                if not _is_success(response):
                    raise ProviderFailed(await self._failure_in(response))
                text = await _text_of(response, _MAX_LISTING_BYTES)
        with garbled_if_misshapen():
            if reports_error(body := json.loads(text)):
                raise ProviderFailed(self._classify(ErrorReply(200, text)))
            return self.platform.read_listing(body)

    async def _post(self, request: ModelRequest, body: bytes) -> "ClientResponse":
        codec, unknown = self.platform.codec, request.passthrough
        relayed = dict(unknown.headers) if unknown and unknown.protocol == codec.name else {}
        relayed[VIA_HEADER] = f"{request.via} {via_mark(self.services.home.root)}".strip()
        return await self._send("POST", self.platform.turn_url(request.model), body, relayed)

    async def _send(
        self, method: str, url: str, content: bytes = b"", relayed: Mapping[str, str] | None = None
    ) -> "ClientResponse":
        headers = {
            "content-type": "application/json",
            **(relayed or {VIA_HEADER: via_mark(self.services.home.root)}),
            **self.platform.codec.headers,
            **await self.grant.headers_for(self.platform, method, url, content),
            **self.headers,
        }
        send = partial(
            self.services.http.send, method, url, headers, content, is_direct=self.is_own_child
        )
        try:
            try:
                return await send()
            except network_errors() as error:
                if not is_worth_a_new_connection(error):
                    raise
                return await send()
        except network_errors() as error:
            raise self._disconnected(error) from error

    def _body_for(self, request: ModelRequest) -> bytes:
        body = self.hooks.patched(self.platform.adjust(self.platform.codec.encode(request)))
        try:
            return msgspec.json.encode(body)
        except UnicodeEncodeError:  # a model wrote half of a surrogate pair
            return msgspec.json.encode(self.services.credentials.redactor.scrub(body))

    async def _failure_in(self, response: "ClientResponse", sent: bytes = b"null") -> Failure:
        text = await _text_of(response, _MAX_ERROR_BYTES)
        if 300 <= response.status < 400:
            text = "The endpoint redirects elsewhere. Set endpoint to the final address."
        return self._classify(
            ErrorReply(response.status, text, _headers_of(response), json.loads(sent))
        )

    def _classify(self, reply: ErrorReply) -> Failure:
        # Before the message is cut to length, which could leave half of an echoed key.
        body = self.services.credentials.redactor.scrub(reply.body)
        return classify(replace(reply, body=body), self.services.clock())

    def _disconnected(self, error: Exception) -> ProviderFailed:
        host = urlsplit(self.platform.root).netloc
        cause = str(error) or type(error).__name__
        if "payload is not completed" in cause:  # the rest of aiohttp's words look like a status
            cause = "it closed in the middle of the reply."
        return unusable_reply(f"The connection to {host} failed: {cause}")


@cache
def via_mark(home: Path) -> str:
    """Names this daemon in its requests, so that its gateway knows one that has come back."""
    return secrets.token_hex(8)


def _is_success(response: "ClientResponse") -> bool:
    return 200 <= response.status < 300


def _headers_of(response: "ClientResponse") -> dict[str, str]:
    return {name.lower(): value for name, value in response.headers.items()}


async def _text_of(response: "ClientResponse", limit: int) -> str:
    body = bytearray()
    # An error's status still says enough, and half a listing will not parse.
    with suppress(*network_errors()):
        while len(body) <= limit and (chunk := await response.content.readany()):
            body += chunk
    return body.decode(errors="replace")


async def _linger(response: "ClientResponse") -> None:
    with anyio.move_on_after(_LINGER), suppress(*network_errors()):  # the reply is already whole
        while await response.content.readany():
            pass
