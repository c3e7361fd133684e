"""What a job changed: `/api/jobs/{id}/changes`, `/diff`, `/undo`, `/redo` and `/apply`."""

from typing import TYPE_CHECKING

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from zora_py.jobs.queries import JobQueries
from zora_py.jobs.review import Reviews
from zora_py.server.routes.jobs import job_in
from zora_py.server.routes.responses import JsonResponse

if TYPE_CHECKING:
    from zora_py.fleet.reviews import FleetReviews

PATCH = "text/plain"


class ReviewRoutes:
    def __init__(self, reviews: "Reviews | FleetReviews", queries: JobQueries) -> None:
        self._queries = queries
        self._reviews = reviews
        self.routes = [
            Route("/api/jobs/{id}/changes", self.changes),
            Route("/api/jobs/{id}/diff", self.diff),
            Route("/api/jobs/{id}/undo", self.undo, methods=["POST"]),
            Route("/api/jobs/{id}/redo", self.redo, methods=["POST"]),
            Route("/api/jobs/{id}/apply", self.apply, methods=["POST"]),
        ]

    async def changes(self, request: Request) -> Response:
        return JsonResponse(await self._reviews.changes(await job_in(request, self._queries)))

    async def diff(self, request: Request) -> Response:
        patch = await self._reviews.diff(await job_in(request, self._queries))
        return Response(patch, media_type=PATCH, headers={"x-content-type-options": "nosniff"})

    async def undo(self, request: Request) -> Response:
        return JsonResponse(await self._reviews.undo(await job_in(request, self._queries)))

    async def redo(self, request: Request) -> Response:
        return JsonResponse(await self._reviews.redo(await job_in(request, self._queries)))

    async def apply(self, request: Request) -> Response:
        return JsonResponse(await self._reviews.apply(await job_in(request, self._queries)))
