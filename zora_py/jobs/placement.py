"""What a job needs to know of other machines. On its own, a daemon has none."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

from zora_py.core.errors import InvalidRequest
from zora_py.core.job import Job
from zora_py.jobs.journal.state import JobState
from zora_py.routing.router import Needs, Routing
from zora_py.store.database import Statement


@dataclass(frozen=True, slots=True)
class Referral:
    """The job is to go to another node."""

    node: str
    reason: str


def is_hopeless(outcome: Routing | Referral) -> bool:
    return isinstance(outcome, Routing) and outcome.is_hopeless


class Placement(Protocol):
    def place(self, job: Job) -> Job:
        """A new job of this node's, with its `node` and `shared_dir`."""

    def is_here(self, job: Job) -> bool: ...

    def as_it_stands(self, job: Job) -> Job:
        """With a `reason` if its node is away, which its journal cannot say."""

    def providers_elsewhere(self, job: Job) -> Collection[str]:
        """Those of the nodes that it may move to."""

    def look_further(
        self, job: Job, state: JobState, needs: Needs, routing: Routing
    ) -> Routing | Referral:
        """`routing` is among this node's providers. Others' that are out for now are added."""

    def queueing(self, job: Job) -> Sequence[Statement]:
        """To be stored with the job, when it is submitted or retried or changes its node."""


class OneMachine:
    def place(self, job: Job) -> Job:
        if job.options.on:
            raise InvalidRequest("on: this daemon is not in a fleet. Leave that option out.")
        return job

    def is_here(self, job: Job) -> bool:
        return True

    def as_it_stands(self, job: Job) -> Job:
        return job

    def providers_elsewhere(self, job: Job) -> Collection[str]:
        return ()

    def look_further(
        self, job: Job, state: JobState, needs: Needs, routing: Routing
    ) -> Routing | Referral:
        return routing

    def queueing(self, job: Job) -> Sequence[Statement]:
        return ()
