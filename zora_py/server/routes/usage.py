"""`/api/usage`."""

from dataclasses import astuple
from datetime import date, timedelta

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from zora_py.core.timing import Clock
from zora_py.core.usage import DailyKeyUsage
from zora_py.server.routes import bodies
from zora_py.server.routes.responses import JsonResponse
from zora_py.store.usage import UsageStore


class UsageRoutes:
    def __init__(self, of_providers: UsageStore, of_keys: UsageStore, clock: Clock) -> None:
        self._of_providers = of_providers
        self._of_keys = of_keys
        self._clock = clock
        self.routes = [Route("/api/usage", self.usage), Route("/api/usage/keys", self.by_key)]

    async def usage(self, request: Request) -> Response:
        return JsonResponse({"items": await self._of_providers.since(self._first_day(request))})

    async def by_key(self, request: Request) -> Response:
        totals = await self._of_keys.since(self._first_day(request))
        return JsonResponse({"items": [DailyKeyUsage(*astuple(total)) for total in totals]})

    def _first_day(self, request: Request) -> date:
        days = bodies.read_query(request, bodies.UsageQuery).days
        return self._of_providers.day_of(self._clock()) - timedelta(days=days - 1)
