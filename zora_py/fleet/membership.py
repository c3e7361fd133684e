"""This node's lease, and what it knows of the others'."""

import secrets
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress

import structlog

from zora_py.config.home import Home
from zora_py.core.errors import ConfigError, StorageFailed
from zora_py.core.nodes import Node, Profile
from zora_py.store.postgres.nodes import Identity, NodeStore

log = structlog.get_logger(__name__)


def identity_of(home: Home, name: str) -> Identity:
    """Neither a host's name nor a path would do: machines made from one image share both."""
    home.create()
    if not (home.id_file.exists() and home.id_file.read_bytes()):
        home.id_file.write_text(secrets.token_hex(16))
    return Identity(name, home.id_file.read_text().strip(), start=secrets.token_hex(8))


class Membership:
    """No other node takes a job from this one before `safe_until`, which is a Unix time."""

    def __init__(
        self, for_heartbeats: NodeStore, store: NodeStore, identity: Identity, lease: float
    ) -> None:
        self.name = identity.name
        self.lease = lease
        self.nodes: Mapping[str, Node] = {}
        self.safe_until = 0.0
        self.problem: str | None = None
        self._for_heartbeats = for_heartbeats
        self._store = store
        self._identity = identity
        self._connected_since: float | None = None
        self._last_beat = 0.0

    @property
    def others(self) -> list[Node]:
        return [node for node in self.nodes.values() if node.name != self.name]

    def is_up(self, name: str) -> bool:
        return name == self.name or (name in self.nodes and self.nodes[name].is_up)

    def up_with(self, shared_dir: str | None) -> list[str]:
        """The nodes that could take a job in it now."""
        listing = (node for node in self.nodes.values() if shared_dir in node.profile.shared_dirs)
        return [node.name for node in listing if self.is_up(node.name)]

    def is_away(self, name: str) -> bool:
        """For certain. After an outage every lease has ended, so it first waits out a whole one."""
        node, since = self.nodes.get(name), self._connected_since
        if node is None or name == self.name or node.is_up:
            return False
        is_connected = since is not None and time.time() - self._last_beat < self.lease / 2
        return node.has_stopped or (is_connected and self._last_beat - (since or 0) > self.lease)

    async def enter(self) -> None:
        await self._store.enter(self._identity, self.lease)

    async def leave(self) -> None:
        with suppress(StorageFailed):
            await self._store.leave(self._identity)

    async def refresh(self) -> None:
        self.nodes = await self._store.all()

    async def beat(self, profile: Profile, after_a_lapse: Callable[[], Awaitable[None]]) -> None:
        """`after_a_lapse` finds out what was taken while the lease may have been over."""
        sent_at = time.time()
        try:
            await self._for_heartbeats.renew(self._identity, self.lease, profile)
            if time.time() >= self.safe_until:
                await after_a_lapse()
            self.nodes = await self._for_heartbeats.all()
        except ConfigError as error:
            log.error("stopping, as another daemon has taken this node's name", why=error)
            raise
        except StorageFailed as error:
            if self.problem is None:
                log.error("out of touch with the fleet", error=error)
            self.problem, self._connected_since = str(error), None
            return
        if self.problem:
            log.info("in touch with the fleet again")
        if self._connected_since is None or time.time() - self._last_beat > self.lease / 2:
            self._connected_since = time.time()
        self._last_beat, self.problem = time.time(), None
        # A little early, so that a job's commands have ended by the time that it can be taken.
        self.safe_until = sent_at + 0.9 * self.lease
