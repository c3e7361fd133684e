"""Turning a session that an agent CLI saved into the start of a job's journal."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import reduce

import anyio.to_thread

from zora_py.adapters.agents.provider import AgentProvider
from zora_py.adapters.agents.saved_sessions import (
    NO_FOLLOW_UP,
    NO_WORKTREE,
    STILL_OPEN,
    is_still_open,
    read_session,
    session_at,
)
from zora_py.adapters.agents.session_files import SavedSession
from zora_py.adapters.agents.transcript import Limit, Transcript
from zora_py.adapters.base import BaseProvider
from zora_py.config.home import absolute
from zora_py.core.errors import InvalidRequest
from zora_py.core.events import (
    Entry,
    Event,
    FilesChanged,
    JobStatus,
    JobWarning,
    StatusChange,
    Steering,
)
from zora_py.core.failure import Failure, FailureKind
from zora_py.core.job import Job, apply
from zora_py.core.messages import Session, Text
from zora_py.core.redaction import Redactor
from zora_py.core.text import one_line
from zora_py.core.usage import Usage
from zora_py.routing.registry import Registry
from zora_py.store.jobs import JobRecord


@dataclass(frozen=True, slots=True)
class Adoption:
    """`logins` are the providers that have the login which the session ran under."""

    session: SavedSession
    transcript: Transcript
    logins: tuple[str, ...]
    is_open: bool

    def seed(self, record: JobRecord, redactor: Redactor) -> JobRecord:
        """The session's first prompt becomes the task, and the job's own task its last word."""
        job, name = record.job, next(iter(self.logins), f"{self.session.cli}-cli")
        written: list[tuple[str | None, Event]] = [
            (name, event) for event in self._attempt(job.created_at)
        ]
        written += [(None, event) for event in self._afterwards(job.task)]
        entries = [
            Entry(seq, job.created_at, provider, redactor.scrub(event))
            for seq, (provider, event) in enumerate(written, len(record.entries) + 1)
        ]
        job = replace(job, task=redactor.scrub(self.transcript.task))
        return JobRecord(reduce(apply, entries, job), [*record.entries, *entries])

    def report_limit(self, registry: Registry, now: datetime) -> None:
        limit = self.transcript.limit
        # With no reset stated, an old limit says nothing about today.
        is_recent = (now - self.session.updated_at).days < 1
        if limit and (limit.resets_at > now if limit.resets_at else is_recent):
            for name in self.logins:
                registry.note_limit(name, _failure(limit, now))

    def _attempt(self, now: datetime) -> Iterator[Event]:
        transcript = self.transcript
        # With no `id` it is never resumed, which would write to the user's own file.
        session = Session(model=transcript.model, adopted=self.session.id)
        yield from (StatusChange(JobStatus.RUNNING, "Adopted."), session)
        has_spoken = False
        for item in transcript.items():
            if isinstance(item, Steering):
                yield from (item, session)
            else:
                if not has_spoken:
                    yield Usage()  # it marks a turn, and is not Zora's cost
                yield from [item] if isinstance(item, Text) else item
            has_spoken = isinstance(item, Text)
        if transcript.files:
            yield FilesChanged(tuple(transcript.files))
        if transcript.limit:
            yield _failure(transcript.limit, now)

    def _afterwards(self, instruction: str) -> Iterator[Event]:
        yield from (StatusChange(JobStatus.QUEUED), Steering(instruction))
        if left_out := self.transcript.left_out:
            yield JobWarning(f"The session is long, so its first {left_out:,} steps are left out.")
        if self.is_open:
            yield JobWarning(STILL_OPEN)


async def adoption_of(job: Job, providers: Iterable[BaseProvider]) -> Adoption | None:
    if not job.options.session:
        return None
    if job.options.continue_from:
        raise InvalidRequest(NO_FOLLOW_UP)
    if job.options.worktree:
        raise InvalidRequest(NO_WORKTREE)
    session = await anyio.to_thread.run_sync(session_at, absolute(job.options.session))
    transcript = await anyio.to_thread.run_sync(read_session, session, job.cwd)
    if not transcript.task:
        raise InvalidRequest(f"Session {session.id} has no prompt, so there is nothing to adopt.")
    logins = tuple(each.name for each in providers if _has_the_login(each, session))
    return Adoption(session, transcript, logins, is_still_open(session))


def _has_the_login(provider: BaseProvider, session: SavedSession) -> bool:
    return (
        isinstance(provider, AgentProvider)
        and provider.config.spec.adapter == session.cli
        and provider.account.resolve() == session.account.resolve()
        and not provider.config.api_key_env
    )


def _failure(limit: Limit, now: datetime) -> Failure:
    wait = (limit.resets_at - now).total_seconds() if limit.resets_at else 0
    return Failure(FailureKind.QUOTA, one_line(limit.message, 1000), wait if wait > 0 else None)
