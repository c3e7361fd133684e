"""What all jobs share."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import anyio

from zora_py.config.settings import Config
from zora_py.core.events import Entry
from zora_py.core.job import Job
from zora_py.core.timing import Clock
from zora_py.jobs.identity import Identity
from zora_py.routing.registry import Registry
from zora_py.store.store import Store
from zora_py.tools.workshop import Workshop

Observer = Callable[[Job, Sequence[Entry]], None]


@dataclass(kw_only=True)
class Shared:
    """`config` is replaced when the file changes. `observers` are told of each commit."""

    config: Config
    store: Store
    registry: Registry
    workshop: Workshop
    identity: Identity
    clock: Clock
    slots: anyio.CapacityLimiter = field(default_factory=lambda: anyio.CapacityLimiter(1))
    observers: list[Observer] = field(default_factory=list)


class Slot:
    """One job's place among `max_parallel_jobs`. Its time limit runs only while it has one."""

    def __init__(self, slots: anyio.CapacityLimiter) -> None:
        self._slots = slots
        self._is_held = False
        self._limit: anyio.CancelScope | None = None
        self._time_left = math.inf

    @contextmanager
    def timing(self, seconds: float) -> Iterator[None]:
        """Moves on after `seconds` of holding the slot."""
        try:
            with anyio.move_on_after(seconds) as self._limit:
                yield
        finally:
            self._limit = None

    @property
    def is_free(self) -> bool:
        return self._is_held or self._slots.available_tokens > 0

    async def acquire(self) -> None:
        if self._is_held:
            return
        try:
            self._slots.acquire_on_behalf_of_nowait(self)  # with no pause for others to slip in
        except anyio.WouldBlock:
            await self._slots.acquire_on_behalf_of(self)
        self._is_held = True
        if self._limit:
            self._limit.deadline = anyio.current_time() + self._time_left

    def release(self) -> None:
        if self._is_held:
            self._is_held = False
            self._slots.release_on_behalf_of(self)
            if self._limit:
                self._time_left = self._limit.deadline - anyio.current_time()
                self._limit.deadline = math.inf
