"""`/api/provider-types`, and adding and testing a provider of one."""

from contextlib import suppress

from pydantic import Field
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from zora_py.config.fields import Section, Word
from zora_py.config.providers.catalog import Catalog
from zora_py.config.providers.forms import ProviderType, new_provider, provider_type
from zora_py.core.errors import ConfigError, Conflict, InvalidRequest, suggest
from zora_py.routing.heartbeat import probe_and_record
from zora_py.server.engine import Engine
from zora_py.server.routes.bodies import Name, read_body
from zora_py.server.routes.responses import JsonResponse


class ProviderBody(Section):
    """`fields` are those that `/api/provider-types` lists for the type and the `auth_method`."""

    type: Word
    name: Name | None = None
    auth_method: Word | None = None
    fields: dict[str, str] = Field(default={}, repr=False)


class ProviderTypeRoutes:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._registry = engine.registry
        self._services = engine.services
        self.routes = [
            Route("/api/provider-types", self.types),
            Route("/api/providers", self.add, methods=["POST"]),
            Route("/api/providers/{name}/test", self.test, methods=["POST"]),
        ]

    async def types(self, _request: Request) -> Response:
        return JsonResponse({"items": list(self._types().values())})

    async def add(self, request: Request) -> Response:
        from zora_py.config.adding import add_provider  # it loads a TOML editor

        body, types = await read_body(request, ProviderBody), self._types()
        if body.type not in types:
            raise InvalidRequest(f'type: "{body.type}" is not known. {suggest(body.type, types)}')
        offered, name = types[body.type], body.name or body.type
        if name in self._registry.providers:
            raise Conflict(f'There is already a provider "{name}". Choose another name.')
        new = new_provider(offered, name, body.auth_method, body.fields)
        home, credentials = self._services.home, self._services.credentials
        try:
            add_provider(new, offered, home, self._engine.config, credentials)
        except ConfigError as error:
            raise InvalidRequest(str(error)) from None
        self._engine.refresh()
        if name not in self._registry.providers:
            raise Conflict("\n".join([f'"{name}" was saved.', *self._engine.rejected_edits()]))
        return JsonResponse(await self._registry.report(name), 201)

    async def test(self, request: Request) -> Response:
        provider = self._registry.require(request.path_params["name"])
        return JsonResponse(await probe_and_record(provider, self._registry))

    def _types(self) -> dict[str, ProviderType]:
        catalog, types = Catalog(self._services.home.vendor_specs), {}
        for name in catalog:
            with suppress(ConfigError):  # one broken spec of the user's must not hide the others
                types[name] = provider_type(catalog[name])
        return types
