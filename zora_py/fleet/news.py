"""Telling other nodes that something has changed. It only saves waiting: they also poll."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import StrEnum, auto

import anyio
import msgspec
import structlog

from zora_py.core.errors import StorageFailed
from zora_py.store.database import as_json
from zora_py.store.postgres.database import PostgresDatabase

log = structlog.get_logger(__name__)

# A NOTIFY in each commit would make all commits take turns, so news goes in batches.
_BATCH_INTERVAL = 0.2
POLL_INTERVAL = 1.0
_LEAST_PAUSE = 0.02
_CHANNEL = "zora"
_MOST_BYTES = 7500  # PostgreSQL takes 8,000


class Topic(StrEnum):
    ANSWERS = auto()
    HEALTH = auto()
    JOBS = auto()
    KEYS = auto()
    LEASES = auto()
    LIVE = auto()
    NODES = auto()
    ORDERS = auto()
    PROVIDERS = auto()
    QUESTIONS = auto()
    QUEUES = auto()
    TOKENS = auto()
    WATCHED = auto()


@contextmanager
def carrying_on(what: str) -> Iterator[None]:
    """For work that is tried again. One row that cannot be read must not take a node down."""
    try:
        yield
    except StorageFailed:
        pass  # another node got in first, or the heartbeat tells of an outage
    except Exception:
        log.exception("fleet's work failed", what=what)


class News:
    def __init__(self, database: PostgresDatabase, node: str) -> None:
        self._database = database
        self._node = node
        self._untold: dict[tuple[Topic, str], None] = {}
        self._has_untold = anyio.Event()
        self._listeners: dict[str, list[Callable[[str], None]]] = defaultdict(list)
        self._nudged: dict[str, anyio.Event] = defaultdict(anyio.Event)

    def tell(self, topic: Topic, item: str = "") -> None:
        """The other nodes. What is told twice in one batch is heard once."""
        self._untold[topic, item] = None
        self._has_untold.set()

    def on(self, topic: Topic, listener: Callable[[str], None]) -> None:
        self._listeners[topic].append(listener)

    def nudge(self, topic: str) -> None:
        """As if this node had heard news of it."""
        if nudged := self._nudged.pop(topic, None):
            nudged.set()

    def next_on(self, topic: Topic) -> anyio.Event:
        return self._nudged[topic]

    async def follow(self, topic: Topic, catch_up: Callable[[], Awaitable[None]]) -> None:
        """Calls `catch_up` whenever there is news, and every so often in case some was lost."""
        while True:
            news = self.next_on(topic)
            with carrying_on(topic):
                await catch_up()
            await anyio.sleep(_LEAST_PAUSE)
            with anyio.move_on_after(POLL_INTERVAL):
                await news.wait()

    async def keep_telling(self) -> None:
        while True:
            await self._has_untold.wait()
            await anyio.sleep(0.002)  # for whatever else the same change has to tell
            self._has_untold = anyio.Event()
            await self.flush()
            await anyio.sleep(_BATCH_INTERVAL)

    async def flush(self) -> None:
        items, self._untold = list(self._untold), {}
        with suppress(StorageFailed):
            for batch in _batches(items):
                await self._database.notify(_CHANNEL, as_json((self._node, batch)))

    async def keep_listening(self) -> None:
        while True:
            with suppress(StorageFailed):
                async for payload in self._database.notifications(_CHANNEL):
                    self._hear(payload)
            await anyio.sleep(POLL_INTERVAL)

    def _hear(self, payload: str) -> None:
        try:
            sender, items = msgspec.json.decode(payload, type=tuple[str, list[tuple[str, str]]])
        except msgspec.DecodeError:
            log.warning("news not understood")
            return
        for topic, item in items if sender != self._node else ():
            self.nudge(topic)
            for listener in self._listeners.get(topic, ()):
                with carrying_on(topic):
                    listener(item)


def _batches(items: Sequence[tuple[Topic, str]]) -> Iterator[list[tuple[Topic, str]]]:
    """An item that could never fit is dropped."""
    batch: list[tuple[Topic, str]] = []
    room = _MOST_BYTES
    for item in items:
        if (size := len(msgspec.json.encode(item)) + 1) > _MOST_BYTES:
            continue
        if size > room:
            yield batch
            batch, room = [], _MOST_BYTES
        batch.append(item)
        room -= size
    if batch:
        yield batch
