"""`/api/tokens`."""

from pydantic import Field
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from zora_py.config.fields import Section
from zora_py.core.redaction import Redactor
from zora_py.core.tokens import Role
from zora_py.server.auth.people import People
from zora_py.server.routes.bodies import read_body
from zora_py.server.routes.responses import JsonResponse


class TokenBody(Section):
    name: str = Field(pattern=r"^\w[\w.@-]{0,63}$")
    role: Role


class TokenRoutes:
    def __init__(self, people: People, redactor: Redactor) -> None:
        self._people = people
        self._redactor = redactor
        self.routes = [
            Route("/api/tokens", self.index),
            Route("/api/tokens", self.add, methods=["POST"]),
            Route("/api/tokens/{name}", self.revoke, methods=["DELETE"]),
        ]

    async def index(self, _request: Request) -> Response:
        return JsonResponse({"items": await self._people.tokens()})

    async def add(self, request: Request) -> Response:
        body = await read_body(request, TokenBody)
        new = await self._people.add(body.name, body.role)
        self._redactor.add(new.secret)
        return JsonResponse(new, 201)

    async def revoke(self, request: Request) -> Response:
        return JsonResponse(await self._people.revoke(request.path_params["name"]))
