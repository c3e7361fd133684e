"""`/api/providers` and `/api/health`."""

import os

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from zora_py.config.files import stamp
from zora_py.core.reports import DaemonReport
from zora_py.core.version import VERSION
from zora_py.jobs.engine import Engine
from zora_py.routing.heartbeat import expiry_warnings
from zora_py.server.responses import JsonResponse


class HealthRoutes:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._registry = engine.registry
        self._config_path = engine.services.home.config
        self._config_stamp = stamp(self._config_path)
        self._started_at = engine.services.clock()
        self.routes = [
            Route("/api/providers", self.providers),
            Route("/api/providers/{name}/reset", self.reset, methods=["POST"]),
            Route("/api/health", self.health),
        ]

    async def providers(self, _request: Request) -> Response:
        self._registry.notice_new_setups()
        reports = [await self._registry.report(name) for name in self._registry.providers]
        return JsonResponse({"items": reports})

    async def reset(self, request: Request) -> Response:
        await self._registry.reset(request.path_params["name"])
        return JsonResponse(await self._registry.report(request.path_params["name"]))

    async def health(self, _request: Request) -> Response:
        warnings = list(expiry_warnings(self._registry, self._engine.services.clock()))
        if stamp(self._config_path) != self._config_stamp:
            warnings.append(f"{self._config_path} has changed. `zora restart` applies it.")
        report = DaemonReport(
            status="ok",
            version=VERSION,
            pid=os.getpid(),
            started_at=self._started_at,
            config=str(self._config_path),
            jobs=self._engine.jobs.counts(),
            warnings=tuple(warnings),
        )
        return JsonResponse(report)
