"""What is remembered about a routine across restarts."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True, slots=True)
class RoutineState:
    """`settled_until` is the moment up to which every run due under `schedule` is dealt with."""

    schedule: str
    settled_until: datetime
    last_run: datetime | None = None
    last_job_id: str | None = None
    problem: str | None = None
