"""The API as an ASGI application."""

from http import HTTPStatus

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from zora_py.core.errors import RequestError
from zora_py.server.auth.people import People
from zora_py.server.dashboard.files import file_routes
from zora_py.server.dashboard.routes import DashboardRoutes
from zora_py.server.engine import Engine
from zora_py.server.metrics.counters import Counters
from zora_py.server.routes.approvals import ApprovalRoutes
from zora_py.server.routes.changes import ChangeFeed
from zora_py.server.routes.health import HealthRoutes
from zora_py.server.routes.jobs import JobRoutes
from zora_py.server.routes.memory import MemoryRoutes
from zora_py.server.routes.provider_types import ProviderTypeRoutes
from zora_py.server.routes.responses import error_response
from zora_py.server.routes.reviews import ReviewRoutes
from zora_py.server.routes.routines import RoutineRoutes
from zora_py.server.routes.tokens import TokenRoutes
from zora_py.server.routes.usage import UsageRoutes
from zora_py.server.tcp import TcpServer


class _WithLatestSettings:
    """So that a request made just after an edit never sees the settings from before it."""

    def __init__(self, app: ASGIApp, engine: Engine) -> None:
        self._app = app
        self._engine = engine

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._engine.refresh()
        await self._app(scope, receive, send)


def build_app(engine: Engine, tcp: TcpServer, counters: Counters, people: People) -> Starlette:
    redactor, clock = engine.services.credentials.redactor, engine.services.clock

    async def explain(request: Request, error: Exception) -> Response:
        match error:
            case RequestError():
                return error_response(error.status, error.code, redactor.scrub(str(error)))
            case HTTPException(status_code=status):
                message = f"There is no route {request.method} {request.scope['path']}."
                headers = {"allow": _allowed_methods(request)} if status == 405 else None
                return error_response(status, HTTPStatus(status).name.lower(), message, headers)
            case ClientDisconnect():
                return error_response(400, "invalid_request", "The request was cut short.")
            case _:
                return error_response(500, "internal", "Zora hit a bug. Its log has the details.")

    feed = ChangeFeed()
    engine.feed.observe_changes(feed.observe)
    engine.feed.observe(counters.observe)
    routes = [
        *JobRoutes(engine.jobs, engine.queries, feed).routes,
        *ReviewRoutes(engine.reviews, engine.queries).routes,
        *HealthRoutes(engine, counters, tcp).routes,
        *ProviderTypeRoutes(engine).routes,
        *ApprovalRoutes(engine.jobs, engine.queries).routes,
        *UsageRoutes(engine.store.usage, engine.store.key_usage, clock).routes,
        *RoutineRoutes(engine.routines).routes,
        *MemoryRoutes(engine.store.notes, redactor, clock).routes,
        *TokenRoutes(people, redactor).routes,
        *DashboardRoutes(people, tcp).routes,
        *file_routes(),
    ]
    return Starlette(
        routes=routes,
        middleware=[Middleware(_WithLatestSettings, engine)],
        exception_handlers=dict.fromkeys(
            (RequestError, HTTPException, ClientDisconnect, Exception), explain
        ),
    )


def _allowed_methods(request: Request) -> str:
    """Starlette names only those of the first route that has the path."""
    methods = {
        method
        for route in request.app.routes
        if isinstance(route, Route) and route.path_regex.match(request.scope["path"])
        for method in route.methods or ()
    }
    return ", ".join(sorted(methods or {"GET", "HEAD"}))  # no route means a file
