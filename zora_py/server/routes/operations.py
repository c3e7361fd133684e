"""What each route takes and gives. `openapi` turns this into a document."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from zora_py.config.providers.forms import ProviderType
from zora_py.core import reports
from zora_py.core.bundle import HandoffBundle
from zora_py.core.changes import Changes, Written
from zora_py.core.events import Approval
from zora_py.core.job import Job, JobPage
from zora_py.core.provider import AuthStatus
from zora_py.core.tokens import AccessToken, NewToken
from zora_py.core.usage import DailyKeyUsage, DailyUsage
from zora_py.server.routes import bodies
from zora_py.server.routes.provider_types import ProviderBody
from zora_py.server.routes.reviews import PATCH
from zora_py.server.routes.tokens import TokenBody

T = TypeVar("T")

JSON = "application/json"
EVENTS = "text/event-stream"


@dataclass(frozen=True)
class Listing(Generic[T]):
    items: list[T]


@dataclass(frozen=True)
class ServerSentEvent:
    """`data` is JSON. An event that the journal keeps has its `seq` as its `id`."""

    event: str
    data: str
    id: str = ""


@dataclass(frozen=True, slots=True)
class Operation:
    """`errors` are those beyond what a query, a body or a name in the path always brings."""

    summary: str
    reply: Any
    query: type[BaseModel] | None = None
    body: type[BaseModel] | None = None
    header: str | None = None
    status: int = 200
    errors: tuple[int, ...] = ()
    media_type: str = JSON


OPERATIONS = {
    "POST /api/jobs": Operation(
        "Submit a job",
        Job,
        body=bodies.JobBody,
        header="Idempotency-Key",
        status=201,
        errors=(404, 409, 422),
    ),
    "GET /api/jobs": Operation("List jobs, newest first", JobPage, query=bodies.JobsQuery),
    "GET /api/jobs/{id}": Operation("Show a job, or wait for it", Job, query=bodies.JobQuery),
    "GET /api/jobs/{id}/events": Operation(
        "Follow a job's events",
        ServerSentEvent,
        query=bodies.EventsQuery,
        header="Last-Event-ID",
        media_type=EVENTS,
    ),
    "GET /api/jobs/{id}/handoffs": Operation("List a job's bundles", Listing[HandoffBundle]),
    "GET /api/jobs/{id}/changes": Operation("List what a job changed", Changes, errors=(409,)),
    "GET /api/jobs/{id}/diff": Operation(
        "Give a job's changes as a patch", str, errors=(409,), media_type=PATCH
    ),
    "POST /api/jobs/{id}/undo": Operation("Put back what a job changed", Written, errors=(409,)),
    "POST /api/jobs/{id}/redo": Operation("Reverse an undo", Written, errors=(409,)),
    "POST /api/jobs/{id}/apply": Operation("Bring in a worktree's work", Written, errors=(409,)),
    "POST /api/jobs/{id}/cancel": Operation("Cancel a job", Job, errors=(409,)),
    "POST /api/jobs/{id}/steer": Operation(
        "Add an instruction to a job", Job, body=bodies.SteerBody, errors=(409,)
    ),
    "POST /api/jobs/{id}/handoff": Operation(
        "Move a job to another provider", Job, body=bodies.HandoffBody, errors=(409,)
    ),
    "POST /api/jobs/{id}/retry": Operation("Carry a stopped job on", Job, errors=(409,)),
    "GET /api/changes": Operation(
        "Follow which jobs change, without end", ServerSentEvent, media_type=EVENTS
    ),
    "POST /api/route": Operation(
        "Rank the providers for a job", reports.RouteReport, body=bodies.JobBody, errors=(404, 409)
    ),
    "GET /api/providers": Operation("List providers", Listing[reports.ProviderReport]),
    "GET /api/provider-types": Operation(
        "List the types, with their fields", Listing[ProviderType]
    ),
    "POST /api/providers": Operation(
        "Add a provider", reports.ProviderReport, body=ProviderBody, status=201, errors=(409,)
    ),
    "POST /api/providers/{name}/test": Operation("Check a provider's credential", AuthStatus),
    "POST /api/providers/{name}/reset": Operation(
        "Forget a provider's cooldown and errors", reports.ProviderReport
    ),
    "GET /api/approvals": Operation("List the calls that wait for approval", Listing[Approval]),
    "POST /api/approvals/{id}": Operation("Decide a call", Approval, body=bodies.DecisionBody),
    "GET /api/usage": Operation(
        "Tokens and cost by day and provider", Listing[DailyUsage], query=bodies.UsageQuery
    ),
    "GET /api/usage/keys": Operation(
        "Tokens and cost by day and gateway key", Listing[DailyKeyUsage], query=bodies.UsageQuery
    ),
    "GET /api/routines": Operation("List routines", Listing[reports.RoutineReport]),
    "POST /api/routines/{name}/run": Operation(
        "Run a routine now", Job, status=201, errors=(409, 422)
    ),
    "GET /api/memory": Operation("List notes", Listing[reports.Note], query=bodies.NotesQuery),
    "POST /api/memory": Operation("Save a note", reports.Note, body=bodies.NoteBody, status=201),
    "DELETE /api/memory/{id:int}": Operation("Delete a note", reports.Note),
    "GET /api/tokens": Operation("List people's tokens", Listing[AccessToken]),
    "POST /api/tokens": Operation(
        "Make a token", NewToken, body=TokenBody, status=201, errors=(409,)
    ),
    "DELETE /api/tokens/{name}": Operation("Revoke a token", AccessToken),
    "POST /api/dashboard": Operation("Turn TCP on, and get a sign-in link", reports.SignInLink),
    "DELETE /api/dashboard": Operation("Turn TCP off", dict[str, Any], errors=(409,)),
    "POST /api/dashboard/session": Operation("Get a pass for a browser", reports.DashboardPass),
    "GET /api/nodes": Operation("List the nodes of the fleet", Listing[reports.NodeReport]),
    "GET /api/health": Operation("Show the daemon", reports.DaemonReport),
    "GET /api/openapi.json": Operation("This document", dict[str, Any]),
    "GET /metrics": Operation("Metrics for Prometheus", str, media_type="text/plain"),
}
