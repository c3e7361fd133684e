"""What the daemon says of itself: its providers, its fleet, its health, its metrics and its API."""

import os

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from zora_py.core.errors import StorageUnavailable
from zora_py.core.reports import DaemonReport, ProviderReport
from zora_py.core.version import VERSION
from zora_py.server.engine import Engine
from zora_py.server.metrics.counters import Counters
from zora_py.server.routes.responses import JsonResponse
from zora_py.server.tcp import TcpServer


class HealthRoutes:
    def __init__(self, engine: Engine, counters: Counters, tcp: TcpServer) -> None:
        self._engine = engine
        self._tcp = tcp
        self._counters = counters
        self._registry = engine.registry
        self._started_at = engine.services.clock()
        self.routes = [
            Route("/api/providers", self.providers),
            Route("/api/providers/{name}/reset", self.reset, methods=["POST"]),
            Route("/api/nodes", self.nodes),
            Route("/api/health", self.health),
            Route("/api/openapi.json", self.openapi),
            Route("/metrics", self.metrics),
        ]

    async def providers(self, _request: Request) -> Response:
        return JsonResponse({"items": await self._reports()})

    async def reset(self, request: Request) -> Response:
        await self._registry.reset(request.path_params["name"])
        return JsonResponse(await self._registry.report(request.path_params["name"]))

    async def nodes(self, _request: Request) -> Response:
        node = self._engine.node
        return JsonResponse({"items": await node.reports() if node else []})

    async def health(self, _request: Request) -> Response:
        scrub = self._engine.services.credentials.redactor.scrub
        report = DaemonReport(
            status="ok",
            version=VERSION,
            pid=os.getpid(),
            started_at=self._started_at,
            config=str(self._engine.services.home.config),
            jobs=await self._job_counts(),
            warnings=scrub(tuple(self._engine.warnings())),
            rejected_edits=scrub(tuple(self._engine.rejected_edits())),
            port=self._tcp.port,
            node=self._engine.node.name if self._engine.node else None,
        )
        return JsonResponse(report)

    # These two import on first use what most daemons never need.

    async def openapi(self, _request: Request) -> Response:
        from zora_py.server.routes.openapi import document

        return JsonResponse(document())

    async def metrics(self, _request: Request) -> Response:
        from zora_py.server.metrics.prometheus import CONTENT_TYPE, Snapshot

        snapshot = Snapshot(
            self._counters, await self._engine.queries.counts(), await self._reports()
        )
        return Response(snapshot.render(), media_type=CONTENT_TYPE)

    async def _job_counts(self) -> dict[str, int]:
        """A node that has lost its database still answers, and its warnings say so."""
        try:
            return await self._engine.queries.counts()
        except StorageUnavailable:
            if self._engine.node:
                return {}
            raise

    async def _reports(self) -> list[ProviderReport]:
        return [await self._registry.report(name) for name in list(self._registry.providers)]
