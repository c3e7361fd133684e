"""The gateway's routes, as plain ASGI in front of the API."""

import pkgutil
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import structlog
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from zora_py.adapters.models.endpoint import VIA_HEADER, via_mark
from zora_py.config.settings import Config
from zora_py.core.errors import RequestError
from zora_py.core.redaction import Redactor
from zora_py.core.timing import Clock
from zora_py.gateway import routes
from zora_py.gateway.callers import Caller, Callers
from zora_py.gateway.connection import Connection
from zora_py.gateway.errors import RetryLater
from zora_py.gateway.exchange import Exchange
from zora_py.gateway.failover import TurnFailover
from zora_py.gateway.records import RequestRecord
from zora_py.gateway.routes import Match, Route
from zora_py.gateway.stored_turns import StoredTurns
from zora_py.gateway.targets import model_names, target_of
from zora_py.plugins import Hooks
from zora_py.routing.registry import Registry
from zora_py.routing.wakeups import Wakeups
from zora_py.store.gateway import GatewayStore
from zora_py.store.usage import UsageStore
from zora_py.wire.clients.inbound import Inbound, load_object
from zora_py.wire.vendors.degrading import prompt_tokens

log = structlog.get_logger(__name__)

_CHAT = "zora_py.wire.clients.openai_chat.requests:ChatInbound"
_MESSAGES = "zora_py.wire.clients.anthropic.requests:MessagesInbound"
_RESPONSES = "zora_py.wire.clients.openai_responses.requests:ResponsesInbound"
_INBOUNDS = {
    Route.CHAT: _CHAT,
    Route.MESSAGES: _MESSAGES,
    Route.COUNT_TOKENS: _MESSAGES,
    Route.RESPONSES: _RESPONSES,
}
_ALIVE = JSONResponse({"status": "ok"})
_SHOWN_TO_PAGES = (
    *("x-zora-provider", "x-zora-tried", "x-zora-degraded"),
    *("x-request-id", "retry-after"),
)


class Gateway:
    """`config` takes up any edit first, so a request never sees the settings from before it."""

    def __init__(
        self,
        *,
        config: Callable[[], Config],
        callers: Callers,
        registry: Registry,
        wakeups: Wakeups,
        store: GatewayStore,
        usage: UsageStore,
        hooks: Hooks,
        redactor: Redactor,
        home: Path,
        clock: Clock,
    ) -> None:
        self._config = config
        self._callers = callers
        self._registry = registry
        self._store = store
        self._hooks = hooks
        self._redactor = redactor
        self._mark = via_mark(home)
        self._clock = clock
        self._observers: list[Callable[[RequestRecord], None]] = []
        self._failover = partial(
            TurnFailover,
            registry=registry,
            wakeups=wakeups,
            callers=callers,
            usage=usage,
            hooks=hooks,
            redactor=redactor,
            clock=clock,
        )

    def observe(self, observer: Callable[[RequestRecord], None]) -> None:
        self._observers.append(observer)

    def before(self, api: ASGIApp, *, is_trusted: bool) -> ASGIApp:
        """Serves its own routes, and leaves the rest to `api`. Only the socket `is_trusted`."""

        async def app(scope: Scope, receive: Receive, send: Send) -> None:
            if routes.is_for_the_gateway(scope["path"]):
                config = self._config()
                handle = partial(self._handle, config, is_trusted)
                await _open_to(config.gateway.cors_origins, handle)(scope, receive, send)
            elif scope["path"] in routes.LIVENESS and scope["method"] in ("GET", "HEAD"):
                await _ALIVE(scope, receive, send)
            else:
                await api(scope, receive, send)

        return app

    async def _handle(
        self, config: Config, is_trusted: bool, scope: Scope, receive: Receive, send: Send
    ) -> None:
        connection = Connection(scope, receive, send)
        found = routes.match(scope["method"], scope["path"])
        usual = _MESSAGES if "anthropic-version" in connection.headers else _CHAT
        inbound = _inbound(_INBOUNDS.get(found.route, usual) if found else usual)
        try:
            if found is None:
                raise routes.no_such_route(scope["method"], scope["path"])
            connection.record.route = found.route.value
            caller = self._caller_on(connection, is_trusted)
            await self._serve(found, inbound, connection, caller, config)
        except RequestError as error:
            await _refuse(error, inbound, connection)
        except Exception:
            log.exception("gateway crashed", route=connection.record.route)
            bug = RequestError("Zora hit a bug. Its log has the details.", code="internal")
            await _refuse(bug, inbound, connection)
        finally:
            connection.record.close()
            for observe in self._observers:
                observe(connection.record)

    def _caller_on(self, connection: Connection, is_trusted: bool) -> Caller:
        if self._mark in connection.headers.get(VIA_HEADER, ""):
            # With this code the asking side takes the provider out, and does not retry.
            message = "This endpoint leads back to Zora itself. Point it at a vendor."
            raise RequestError(message, code="model_not_found", status=508)
        caller = self._callers.identify(connection.headers, is_trusted=is_trusted)
        connection.record.key = caller.name
        return caller

    async def _serve(
        self, found: Match, inbound: Inbound, connection: Connection, caller: Caller, config: Config
    ) -> None:
        settings, providers = config.gateway, self._registry.providers
        keep_for = settings.keep_responses_for
        stored = StoredTurns(self._store, caller.name, keep_for, self._redactor, self._clock)
        match found.route:
            case Route.CHAT | Route.MESSAGES | Route.RESPONSES:
                await self._callers.admit(caller)
                await self._exchange(connection, stored, caller, config).serve(inbound)
            case Route.COUNT_TOKENS:
                asked = inbound.read(load_object(await connection.body()), connection.headers)
                await connection.whole({"input_tokens": prompt_tokens(asked.request)})
            case Route.GET_RESPONSE:
                await connection.whole(await stored.response(found.name))
            case Route.DELETE_RESPONSE:
                await stored.delete_response(found.name)
                await connection.whole({"id": found.name, "object": "response", "deleted": True})
            case Route.MODELS:
                await connection.whole(inbound.listing(model_names(caller, settings, providers)))
            case Route.MODEL:
                target_of(found.name, caller, settings, providers)  # or a request could not use it
                await connection.whole(inbound.model(found.name))

    def _exchange(
        self, connection: Connection, stored: StoredTurns, caller: Caller, config: Config
    ) -> Exchange:
        settings = config.gateway
        return Exchange(
            connection,
            stored,
            target_of=lambda model: target_of(model, caller, settings, self._registry.providers),
            failover=partial(self._failover, config=config),
            buffers=settings.buffer,
            always_streams=self._hooks.wants("on_chunk"),
            clock=self._clock,
        )


def _open_to(origins: Sequence[str], app: ASGIApp) -> ASGIApp:
    if not origins:
        return app
    return CORSMiddleware(
        app,
        allow_origins=origins,
        allow_methods=("GET", "POST", "DELETE"),
        allow_headers=("*",),
        allow_private_network=True,
        expose_headers=_SHOWN_TO_PAGES,
    )


@cache
def _inbound(name: str) -> Inbound:
    """Loaded on first use, so that a daemon which only runs jobs never pays for it."""
    inbound: Inbound = pkgutil.resolve_name(name)()
    return inbound


async def _refuse(error: RequestError, inbound: Inbound, connection: Connection) -> None:
    connection.record.failed_with(error)
    if connection.is_streaming:
        return  # the stream is dropped, so that it cannot look finished
    if isinstance(error, RetryLater):
        connection.notes["retry-after"] = str(error.retry_after)
    elif error.status == 401:
        connection.notes["www-authenticate"] = "Bearer"
    await connection.whole(inbound.error(error), error.status)
