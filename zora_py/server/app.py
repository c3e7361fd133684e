"""The API as an ASGI application."""

from http import HTTPStatus

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from zora_py.core.errors import RequestError
from zora_py.jobs.engine import Engine
from zora_py.server.health_routes import HealthRoutes
from zora_py.server.job_routes import JobRoutes
from zora_py.server.responses import error_response


def build_app(engine: Engine) -> Starlette:
    redactor = engine.services.credentials.redactor

    async def explain(request: Request, error: Exception) -> Response:
        match error:
            case RequestError():
                return error_response(error.status, error.code, redactor.scrub(str(error)))
            case HTTPException(status_code=status):
                message = f"There is no route {request.method} {request.scope['path']}."
                return error_response(
                    status, HTTPStatus(status).name.lower(), message, error.headers
                )
            case ClientDisconnect():
                return error_response(400, "invalid_request", "The request was cut short.")
            case _:
                return error_response(500, "internal", "Zora hit a bug. Its log has the details.")

    return Starlette(
        routes=[*JobRoutes(engine.jobs).routes, *HealthRoutes(engine).routes],
        exception_handlers=dict.fromkeys(
            (RequestError, HTTPException, ClientDisconnect, Exception), explain
        ),
    )
