"""What the daemon reports about itself, its providers and a route."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from zora_py.core.failure import Failure
from zora_py.core.provider import AuthStatus, CostTier, QuotaStatus
from zora_py.core.task import Complexity, ResourceType


@dataclass(frozen=True, slots=True)
class ProviderReport:
    """`reason` says why a provider is not available."""

    name: str
    type: str
    model: str | None
    rank: int
    cost_tier: CostTier
    capabilities: tuple[str, ...]
    enabled: bool
    available: bool
    reason: str | None
    running_jobs: int
    auth: AuthStatus
    quota: QuotaStatus
    last_error: Failure | None
    cost_today_usd: float | None
    cost_this_month_usd: float | None
    is_at_cap: bool = False


@dataclass(frozen=True, slots=True)
class Placing:
    """One provider in a ranking. The highest `score` goes first; one left out has none."""

    name: str
    score: int | None
    reason: str
    available_at: datetime | None = None


@dataclass(frozen=True, slots=True)
class RouteReport:
    """`provider` would take the job now; None means that it would queue, wait or be refused."""

    provider: str | None
    items: tuple[Placing, ...]
    complexity: Complexity
    resource_type: ResourceType
    inferred_capabilities: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class DaemonReport:
    """`jobs` counts the unfinished jobs by status. `rejected_edits` are among the `warnings`."""

    status: str
    version: str
    pid: int
    started_at: datetime
    config: str
    jobs: dict[str, int]
    warnings: tuple[str, ...] = ()
    rejected_edits: tuple[str, ...] = ()
    port: int | None = None
    node: str | None = None


class NodeStatus(StrEnum):
    UP = "up"
    STOPPED = "stopped"
    DOWN = "down"


@dataclass(frozen=True, slots=True)
class NodeReport:
    """`jobs` counts its unfinished jobs by status. `available` are among its `providers`."""

    name: str
    status: NodeStatus
    version: str
    last_seen: datetime
    jobs: dict[str, int]
    max_parallel_jobs: int
    shared_dirs: tuple[str, ...]
    providers: tuple[str, ...]
    available: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class RoutineReport:
    """`problem` says why its last run was not submitted, or why its file cannot be read."""

    name: str
    schedule: str
    timezone: str
    enabled: bool
    next_run: datetime | None
    last_run: datetime | None
    last_job_id: str | None
    problem: str | None = None
    cwd: str | None = None


@dataclass(frozen=True, slots=True)
class Note:
    """Something remembered from one job to the next."""

    id: int
    text: str
    created_at: datetime
    job_id: str | None = None


@dataclass(frozen=True, slots=True)
class ChangedJobs:
    """The ids of the jobs that have changed since the last such notice."""

    jobs: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class SignInLink:
    """Whoever opens `url` before `expires_at` is signed in to the dashboard."""

    url: str
    expires_at: datetime


@dataclass(frozen=True, slots=True)
class DashboardPass:
    """`token` is accepted in place of the secret until `expires_at`."""

    token: str
    expires_at: datetime
