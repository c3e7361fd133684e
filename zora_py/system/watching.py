"""Hearing that a file was saved, without polling."""

import asyncio
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import structlog
from watchdog import events
from watchdog.observers import Observer

log = structlog.get_logger(__name__)

# Not modifications: the database is in the same folder, and each commit would be one.
_SAVES: list[type[events.FileSystemEvent]] = [
    *(events.FileClosedEvent, events.FileCreatedEvent),
    *(events.FileMovedEvent, events.FileDeletedEvent),
]
if sys.platform == "darwin":  # which does not report that a file was closed
    _SAVES.append(events.FileModifiedEvent)


@contextmanager
def watching(folders: Iterable[Path], on_save: Callable[[], None]) -> Iterator[None]:
    """Calls `on_save` on the event loop when a TOML or .env file in a folder changes."""
    loop = asyncio.get_running_loop()

    class Handler(events.FileSystemEventHandler):
        def on_any_event(self, event: events.FileSystemEvent) -> None:
            paths = (str(event.src_path).lower(), str(event.dest_path).lower())
            if any(path.endswith((".toml", ".env")) for path in paths):
                loop.call_soon_threadsafe(on_save)

    observer = Observer()
    observer.start()
    try:
        for folder in set(filter(Path.is_dir, folders)):
            try:
                observer.schedule(Handler(), str(folder), event_filter=_SAVES)
            except OSError as error:  # changes are still noticed at the next request
                log.warning("cannot watch for changes", folder=folder, error=error)
        yield
    finally:
        observer.stop()
        observer.join()
