"""`/api/providers` and `/api/health`."""

import os

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from zora_py.core.reports import DaemonReport
from zora_py.core.version import VERSION
from zora_py.jobs.engine import Engine
from zora_py.server.responses import JsonResponse


class HealthRoutes:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._registry = engine.registry
        self._started_at = engine.services.clock()
        self.routes = [
            Route("/api/providers", self.providers),
            Route("/api/providers/{name}/reset", self.reset, methods=["POST"]),
            Route("/api/health", self.health),
        ]

    async def providers(self, _request: Request) -> Response:
        reports = [await self._registry.report(name) for name in list(self._registry.providers)]
        return JsonResponse({"items": reports})

    async def reset(self, request: Request) -> Response:
        await self._registry.reset(request.path_params["name"])
        return JsonResponse(await self._registry.report(request.path_params["name"]))

    async def health(self, _request: Request) -> Response:
        scrub = self._engine.services.credentials.redactor.scrub
        report = DaemonReport(
            status="ok",
            version=VERSION,
            pid=os.getpid(),
            started_at=self._started_at,
            config=str(self._engine.services.home.config),
            jobs=self._engine.jobs.counts(),
            warnings=scrub(tuple(self._engine.warnings())),
        )
        return JsonResponse(report)
