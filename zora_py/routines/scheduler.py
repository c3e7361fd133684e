"""Submitting routines when they are due."""

import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import anyio
import structlog

from zora_py.config.files import LiveFile
from zora_py.config.routines import Routine, read_routine, routine_files
from zora_py.config.schedules import schedule_of
from zora_py.core.errors import Conflict, NotFound, RequestError, StorageFailed, no_such
from zora_py.core.job import Job, JobOptions, JobRequest
from zora_py.core.reports import RoutineReport
from zora_py.core.routine_state import RoutineState
from zora_py.core.timing import HOUR, Clock, after
from zora_py.jobs.placement import Placement
from zora_py.jobs.queries import JobQueries
from zora_py.jobs.service import JobService
from zora_py.notifications.notices import Notice
from zora_py.notifications.notifier import Notifier
from zora_py.store.routines import RoutineStore

log = structlog.get_logger(__name__)

# Timers stop while a laptop sleeps, so the wall clock is looked at this often.
_LONGEST_NAP = 60.0
_UNTIL_THE_STORE_IS_TRIED_AGAIN = 5.0
_HEAD_START = 10.0
# A clock set back by less than this must not repeat a run; by more, it must not stop them all.
_CLOCK_WAS_WRONG_BY = 3 * HOUR


class Scheduler:
    def __init__(
        self,
        *,
        folder: Path,
        store: RoutineStore,
        jobs: JobService,
        queries: JobQueries,
        provider_names: Callable[[], Collection[str]],
        placement: Placement,
        notifier: Notifier,
        clock: Clock,
    ) -> None:
        self._folder = folder
        self._store = store
        self._jobs = jobs
        self._queries = queries
        self._provider_names = provider_names
        self._placement = placement
        self._notifier = notifier
        self._clock = clock
        self._files: dict[Path, LiveFile[Routine | None]] = {}
        self._states: dict[str, RoutineState] = {}
        self._held_back: set[str] = set()
        self._settling = anyio.Lock()
        self._changed = anyio.Event()

    async def load(self) -> None:
        self._states = await self._store.load()

    async def keep_schedule(self) -> None:
        while True:
            self._changed = anyio.Event()
            try:
                due = [report.next_run for report in await self.reports() if report.next_run]
                nap = min((min(due) - self._clock()).total_seconds(), _LONGEST_NAP) if due else None
            except StorageFailed as error:
                log.error("routines held up", error=error)
                nap = _UNTIL_THE_STORE_IS_TRIED_AGAIN
            with anyio.move_on_after(nap):
                await self._changed.wait()

    def look_again(self) -> None:
        self._changed.set()

    async def reports(self) -> list[RoutineReport]:
        """Submits whatever is due first, so that no report shows a run in the past."""
        async with self._settling:
            routines = self._routines()
            has_broken_file = any(file.problem for file in self._files.values())
            for name in set() if has_broken_file else self._states.keys() - routines.keys():
                await self._remember(name, None)
            # So that of two that are due together, one can come after the other.
            for routine in sorted(routines.values(), key=lambda each: _depth(each, routines)):
                await self._settle(routine)
            return [self._report(routine) for routine in routines.values()]

    async def run_now(self, name: str) -> Job:
        await self.reports()
        async with self._settling:
            routines, name = self._routines(), unicodedata.normalize("NFC", name)
            if name not in routines:
                raise NotFound(no_such("routine", name, routines))
            return await self._submit(routines[name], idempotency_key=None)

    def problems(self) -> Iterator[str]:
        routines = self._routines()
        for path, file in self._files.items():
            routine = file.current()
            if file.problem:
                yield file.problem
            elif routine and routines[routine.routine.name] is not routine:
                yield f'{path} is ignored: another routine is named "{routine.routine.name}".'
        for name, routine in routines.items():
            preferred = routine.routine.model_preference
            if preferred and not self._provider_named(preferred):
                yield f'The routine "{name}" prefers "{preferred}", and there is no such provider.'
            if name in self._states and (problem := self._states[name].problem):
                yield f'The routine "{name}" did not run: {problem}'

    def _routines(self) -> dict[str, Routine]:
        self._files = {
            path: self._files.get(path) or LiveFile(path, read_routine, if_missing=None)
            for path in routine_files(self._folder)
        }
        routines: dict[str, Routine] = {}
        for routine in filter(None, (file.current() for file in self._files.values())):
            routines.setdefault(routine.routine.name, routine)
        return routines

    async def _settle(self, routine: Routine) -> None:
        settings, now = routine.routine, self._clock()
        # A routine that is new, changed or unpaused owes nothing for the time before.
        schedule = f"{settings.schedule} {settings.timezone} {settings.enabled}"
        state = self._states.get(settings.name) or RoutineState("", now)
        was_set_back = state.settled_until > after(now, _CLOCK_WAS_WRONG_BY)
        if state.schedule != schedule or was_set_back:
            await self._remember(
                settings.name, replace(state, schedule=schedule, settled_until=now)
            )
            self.look_again()
        last_run = await self._catch_up_with_its_last_run(settings.name)
        await self._give_way_to_the_node_of_its_chain(routine)
        due = self._next_run(routine)
        if due is None or due > now:
            return
        try:
            # Of several nodes that have this routine, the key lets one submit the next run.
            await self._submit(routine, idempotency_key=f"routine {settings.name} after {last_run}")
        except Conflict as overlap:
            log.info("routine skipped", routine=settings.name, why=overlap)
            await self._catch_up_with_its_last_run(settings.name)
        except StorageFailed:
            raise
        except RequestError as refusal:
            self._states[settings.name] = replace(self._states[settings.name], problem=str(refusal))
            self._notifier.send(
                Notice("failed", f"The routine {settings.name} did not run", str(refusal))
            )
        # However many runs were missed, this was the one for all of them.
        following = schedule_of(settings.schedule, settings.timezone).next_after(due)
        settled_until = due if following and following > now else now
        await self._remember(
            settings.name, replace(self._states[settings.name], settled_until=settled_until)
        )

    async def _catch_up_with_its_last_run(self, name: str) -> str | None:
        """Another node may have made it, or a crash come before it was remembered. Gives its id."""
        state, last = self._states[name], await self._queries.last_run_of(name)
        if last is None:
            return None
        is_news = last.created_at > (state.last_run or state.settled_until)
        if is_news and last.id != state.last_job_id:
            until = max(state.settled_until, last.created_at)
            await self._remember(
                name, RoutineState(state.schedule, until, last.created_at, last.id)
            )
        return last.id

    async def _give_way_to_the_node_of_its_chain(self, routine: Routine) -> None:
        """The run that it comes after left its files there, so that node gets the first go."""
        name, follows = routine.routine.name, routine.routine.after
        earlier = await self._queries.last_run_of(follows) if follows else None
        if earlier and not (earlier.shared_dir or self._placement.is_here(earlier)):
            self._held_back.add(name)
        else:
            self._held_back.discard(name)

    async def _submit(self, routine: Routine, idempotency_key: str | None) -> Job:
        name, now = routine.routine.name, self._clock()
        state = self._states.get(name) or RoutineState("", now)
        if last := await self._queries.unfinished_run_of(name):
            raise Conflict(f'The last run of "{name}", job {last.id}, is still {last.status}.')
        job = await self._jobs.submit(self._request(routine, now), idempotency_key)
        await self._remember(name, replace(state, last_run=now, last_job_id=job.id, problem=None))
        return job

    def _request(self, routine: Routine, now: datetime) -> JobRequest:
        settings = routine.routine
        today = now.astimezone(schedule_of(settings.schedule, settings.timezone).zone).date()
        options = JobOptions(
            provider=self._provider_named(settings.model_preference or ""),
            capabilities=settings.capabilities,
            max_cost_tier=settings.max_cost_tier,
            max_cost=settings.max_cost,
            max_turns=settings.max_turns,
            timeout=settings.timeout,
            max_wait=settings.max_wait,
            routine=settings.name,
            model=settings.model,
            check=settings.check,
            setup=settings.setup,
            worktree=settings.worktree,
            after=self._job_named(settings.after) if settings.after else None,
        )
        task = routine.task.prompt.replace("{date}", today.isoformat())
        return JobRequest(task, str(settings.cwd) if settings.cwd else None, options)

    def _job_named(self, name: str) -> str:
        """The last run of the routine of that name, or else a job's id."""
        state = self._states.get(unicodedata.normalize("NFC", name))
        if state and not state.last_job_id:
            raise NotFound(f'It comes after the routine "{name}", which has not run yet.')
        return (state.last_job_id if state else None) or name

    def _provider_named(self, wanted: str) -> str | None:
        names = self._provider_names()
        alike = (name for name in names if name.casefold() == wanted.strip().casefold())
        return wanted if wanted in names else next(alike, None)

    def _next_run(self, routine: Routine) -> datetime | None:
        settings = routine.routine
        if not settings.enabled:
            return None
        settled_until = self._states[settings.name].settled_until
        due = schedule_of(settings.schedule, settings.timezone).next_after(settled_until)
        return after(due, _HEAD_START) if due and settings.name in self._held_back else due

    def _report(self, routine: Routine) -> RoutineReport:
        settings, state = routine.routine, self._states[routine.routine.name]
        return RoutineReport(
            name=settings.name,
            schedule=settings.schedule,
            timezone=str(schedule_of(settings.schedule, settings.timezone).zone),
            enabled=settings.enabled,
            next_run=self._next_run(routine),
            last_run=state.last_run,
            last_job_id=state.last_job_id,
            problem=state.problem,
            cwd=str(settings.cwd) if settings.cwd else None,
        )

    async def _remember(self, name: str, state: RoutineState | None) -> None:
        await self._store.save(name, state)
        if state:
            self._states[name] = state
        else:
            del self._states[name]


def _depth(routine: Routine, routines: Mapping[str, Routine]) -> int:
    """How many others it comes after."""
    depth = 0
    while (earlier := routines.get(routine.routine.after or "")) and depth < len(routines):
        routine, depth = earlier, depth + 1
    return depth
