"""The secret that TCP clients must show. On the socket, file permissions do the same job."""

import secrets
from pathlib import Path

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from zora_py.config.files import read_text
from zora_py.server.responses import error_response


def ensure_token(path: Path) -> str:
    path.touch(mode=0o600)
    path.chmod(0o600)
    if not read_text(path).strip():
        path.write_text(secrets.token_urlsafe(32) + "\n")
    return read_text(path).strip()


class RequireToken:
    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app = app
        self._token = token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if not self._is_shown_in(Headers(scope=scope)):
            app = error_response(
                401,
                "unauthorized",
                "Send the secret from the file `token` in Zora's home, as a bearer token or "
                "in x-api-key.",
                {"www-authenticate": "Bearer"},
            )
        await app(scope, receive, send)

    def _is_shown_in(self, headers: Headers) -> bool:
        scheme, _, bearer = headers.get("authorization", "").partition(" ")
        shown = [bearer if scheme.lower() == "bearer" else "", headers.get("x-api-key", "")]
        return any(secrets.compare_digest(value.strip().encode(), self._token) for value in shown)
