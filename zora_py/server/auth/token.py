"""The secret that TCP clients must show. On the socket, file permissions do the same job."""

import secrets
from contextlib import nullcontext
from pathlib import Path

from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.routing import Match
from starlette.types import Receive, Scope, Send

from zora_py.config.files import read_text
from zora_py.config.server import ServerSettings
from zora_py.core.tokens import Role
from zora_py.server.auth.origins import why_foreign
from zora_py.server.auth.people import PERSON, People, Person
from zora_py.server.dashboard.files import is_dashboard_file
from zora_py.server.routes.responses import error_response
from zora_py.system.inbound_http import secrets_shown

_READING = ("GET", "HEAD")
_SIGNING_IN = (("POST", "/api/dashboard"), ("POST", "/api/dashboard/session"))


def ensure_token(path: Path) -> str:
    path.touch(mode=0o600)
    path.chmod(0o600)
    if not read_text(path).strip():
        path.write_text(secrets.token_urlsafe(32) + "\n")
    return read_text(path).strip()


class RequireToken:
    """Without it there are only the dashboard's own files, which hold no secret, and 404s."""

    def __init__(self, app: Starlette, people: People, settings: ServerSettings) -> None:
        self._app = app
        self._people = people
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        person = await self._people.identify(secrets_shown(headers))
        if refusal := self._refusal(scope, headers, person):
            await refusal(scope, receive, send)
            return
        # A stream ends with its token. A change that has begun is finished.
        is_reading = person and person.digest and scope["method"] in _READING
        with self._people.until_revoked(person) if person and is_reading else nullcontext():
            await self._app({**scope, PERSON: person}, receive, send)

    def _refusal(self, scope: Scope, headers: Headers, person: Person | None) -> Response | None:
        method, path = scope["method"], scope["path"]
        if reason := why_foreign(headers, self._settings) or _why_not_allowed(person, method, path):
            return error_response(403, "forbidden", reason)
        if person or is_dashboard_file(path):
            return None
        if all(route.matches(scope)[0] is Match.NONE for route in self._app.routes):
            # A 401 would send whoever tries another gateway's route off to check a good key.
            return error_response(404, "not_found", f"There is no route {method} {path}.")
        return error_response(
            401,
            "unauthorized",
            "Send a token from `zora tokens add`, or the secret from the file `token` in Zora's "
            "home, as a bearer token or in x-api-key.",
            {"www-authenticate": "Bearer"},
        )


def _why_not_allowed(person: Person | None, method: str, path: str) -> str | None:
    if person and person.name and path.startswith("/api/tokens"):
        return "Tokens are managed on the daemon's own machine."
    is_change = method not in _READING and (method, path) not in _SIGNING_IN
    if person and person.role is Role.VIEWER and is_change:
        return f'The token "{person.name}" is a viewer\'s, which can only read.'
    return None
