"""Telling watchers which jobs have changed, so that they need not poll."""

from collections.abc import AsyncGenerator
from dataclasses import dataclass, field

import anyio

from zora_py.core.reports import ChangedJobs

# A busy daemon commits hundreds of times a second, which is more than anyone can watch.
_LEAST_INTERVAL = 0.2


@dataclass(eq=False)
class _Watcher:
    changed: set[str] = field(default_factory=set)
    news: anyio.Event = field(default_factory=anyio.Event)


class ChangeFeed:
    def __init__(self) -> None:
        self._watchers: set[_Watcher] = set()

    def observe(self, job_id: str) -> None:
        for watcher in self._watchers:
            watcher.changed.add(job_id)
            watcher.news.set()

    async def follow(self) -> AsyncGenerator[ChangedJobs]:
        """The first notice is empty, and means that no change will be missed from then on."""
        watcher = _Watcher()
        self._watchers.add(watcher)
        try:
            while True:
                changed, watcher.changed, watcher.news = watcher.changed, set(), anyio.Event()
                yield ChangedJobs(tuple(sorted(changed)))
                await anyio.sleep(_LEAST_INTERVAL)
                await watcher.news.wait()
        finally:
            self._watchers.remove(watcher)
