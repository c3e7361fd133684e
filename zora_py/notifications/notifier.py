"""Delivering notices, each on a task of its own, so that a dead target delays nothing."""

import logging
import subprocess
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial

import anyio
import anyio.to_thread
import msgspec
import structlog
from anyio.abc import TaskGroup

from zora_py.config.credentials import Credentials
from zora_py.config.integrations import with_variables
from zora_py.config.settings import Config
from zora_py.core.errors import StorageFailed, ZoraError
from zora_py.core.events import Entry
from zora_py.core.job import Job
from zora_py.core.timing import DAY, HOUR, Clock, after
from zora_py.notifications.notices import Notice, is_wanted, notice_of
from zora_py.system.processes import supervised

log = structlog.get_logger(__name__)

DELIVERY_TIMEOUT = 30.0
_MAX_UNDELIVERED = 100  # for each target; past this, a notice is dropped
# These come again and again for one cause, such as a hundred jobs that meet one limit.
_QUIET_FOR = {"waiting": HOUR, "auth": DAY}

# Begins a quiet period for a cause, from a moment until another. False if a node has already.
BeginQuiet = Callable[[str, datetime, datetime], Awaitable[bool]]


class Notifier:
    def __init__(
        self,
        config: Callable[[], Config],
        credentials: Credentials,
        command_environment: Callable[[], Mapping[str, str]],
        clock: Clock,
        tasks: TaskGroup,
        begin_quiet: BeginQuiet | None = None,
    ) -> None:
        self._config = config
        self._command_environment = command_environment
        self._clock = clock
        self._credentials = credentials
        self._tasks = tasks
        self._begin_quiet = begin_quiet
        self._quiet_until: dict[tuple[str, str], datetime] = {}
        self._lanes: dict[str, anyio.CapacityLimiter] = {}
        self._problems: dict[str, str] = {}

    def observe(self, job: Job, entries: Sequence[Entry]) -> None:
        settings = self._config().notifications
        if settings.urls or settings.command:
            for notice in filter(None, (notice_of(job, entry) for entry in entries)):
                self.send(notice)

    def send(self, notice: Notice) -> None:
        config, now = self._config(), self._clock()
        cause = (notice.event, notice.title)
        if not is_wanted(notice, config) or now < self._quiet_until.get(cause, now):
            return
        if notice.event in _QUIET_FOR:
            until = self._quiet_until[cause] = after(now, _QUIET_FOR[notice.event])
            if self._begin_quiet:
                is_first = partial(self._begin_quiet, " ".join(cause), now, until)
                self._tasks.start_soon(self._send_if, is_first, notice)
                return
        self._send_to_all(notice)

    def problems(self) -> Iterator[str]:
        for target, problem in self._problems.items():
            yield f"The last notification by {target} was not delivered: {problem}"

    async def _send_if(self, is_first: Callable[[], Awaitable[bool]], notice: Notice) -> None:
        with suppress(StorageFailed):  # better told twice than never
            if not await is_first():
                return
        self._send_to_all(notice)

    def _send_to_all(self, notice: Notice) -> None:
        notice, settings = self._credentials.redactor.scrub(notice), self._config().notifications
        if settings.command:
            self._tasks.start_soon(
                self._deliver, "command", lambda: self._run(settings.command, notice)
            )
        for number, url in enumerate(settings.urls, start=1):
            self._tasks.start_soon(self._deliver, f"URL {number}", self._poster(url, notice))

    async def _deliver(self, target: str, send: Callable[[], Awaitable[None]]) -> None:
        lane = self._lanes.setdefault(target, anyio.CapacityLimiter(1))
        if lane.statistics().tasks_waiting >= _MAX_UNDELIVERED:
            return
        try:
            async with lane:
                with anyio.fail_after(DELIVERY_TIMEOUT):
                    await send()
            self._problems.pop(target, None)
        except Exception as error:
            self._problems[target] = self._credentials.redactor.scrub(str(error) or "it timed out.")
            log.warning("notification not delivered", target=target, why=self._problems[target])

    async def _run(self, command: Sequence[str], notice: Notice) -> None:
        """The notice goes in on stdin and in variables, never into the command line."""
        fields = msgspec.to_builtins(notice)
        variables = {
            f"ZORA_{name.upper()}": (value or "").replace("\0", "")
            for name, value in fields.items()
        }
        env = {**self._command_environment(), **variables}
        async with supervised(command, env=env, stdin=subprocess.PIPE) as process:
            assert process.stdin
            assert process.stdout
            with suppress(anyio.BrokenResourceError, OSError):
                await process.stdin.send(msgspec.json.encode(fields) + b"\n")
                await process.stdin.aclose()
            async for _ in process.stdout:
                pass
            if status := await process.wait():
                raise ZoraError(f"{command[0]} exited with status {status}.")

    def _poster(self, url: str, notice: Notice) -> Callable[[], Awaitable[None]]:
        async def post() -> None:
            filled = with_variables(url, self._credentials.lookup)
            await anyio.to_thread.run_sync(_post, filled, notice, abandon_on_cancel=True)

        return post


def _post(url: str, notice: Notice) -> None:
    import apprise

    logging.getLogger("apprise").disabled = True  # its complaints quote the URL, which is a secret
    target = apprise.Apprise()
    if not target.add(url):
        raise ZoraError("it is not an Apprise URL.")
    if not target.notify(
        title=notice.title, body=notice.message, body_format=apprise.NotifyFormat.TEXT
    ):
        raise ZoraError("the service refused it or could not be reached.")
