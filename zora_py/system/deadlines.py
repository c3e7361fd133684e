"""Ending a job's processes when its node can no longer prove that the job is its own."""

import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar

import anyio


class Deadline:
    """Each keeper is told of it, and so holds to it even if the daemon is frozen.

    It is on the wall clock, which goes on while a machine sleeps.
    """

    def __init__(self, moment: float) -> None:
        self._moment = moment
        self._lifelines: set[int] = set()
        self._moved = anyio.Event()

    def move_to(self, moment: float) -> None:
        self._moment = moment
        for lifeline in self._lifelines:
            self._tell(lifeline)
        self._moved.set()

    @asynccontextmanager
    async def kept_on(self, lifeline: int) -> AsyncIterator[None]:
        """If it has passed, this waits until it is moved."""
        while self._moment <= time.time():
            self._moved = anyio.Event() if self._moved.is_set() else self._moved
            await self._moved.wait()
        os.set_blocking(lifeline, False)
        self._lifelines.add(lifeline)
        self._tell(lifeline)
        try:
            yield
        finally:
            self._lifelines.remove(lifeline)

    def _tell(self, lifeline: int) -> None:
        with suppress(OSError):  # the keeper has ended, or is frozen too
            os.write(lifeline, b"%f\n" % self._moment)


#: That of the job which this task is working for, if the job can move to another node.
job_deadline = ContextVar[Deadline | None]("job_deadline", default=None)
