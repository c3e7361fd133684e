"""What the nodes of a fleet know of one another."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from zora_py.core.provider import CostTier
from zora_py.core.reports import NodeStatus


@dataclass(frozen=True, slots=True)
class Offer:
    """A provider that a node has. Two with one `setup` are the same, so in the same health.

    `problem` is why it cannot be used now.
    """

    name: str
    setup: str
    capabilities: frozenset[str]
    cost_tier: CostTier
    is_free: bool
    supports_tools: bool
    reports_its_steps: bool
    problem: str | None = None


@dataclass(frozen=True, slots=True)
class Profile:
    """What a node says of itself. `settings` are those on which nodes should agree, by name."""

    version: str = ""
    workspace: str = ""
    max_parallel_jobs: int = 0
    busy_jobs: int = 0
    shared_dirs: tuple[str, ...] = ()
    offers: tuple[Offer, ...] = ()
    settings: Mapping[str, str] = field(default_factory=dict)
    pass_key: str = field(default="", repr=False)


@dataclass(frozen=True, slots=True)
class Node:
    """One that has stopped keeps its jobs until its lease ends, so that a restart moves none."""

    name: str
    last_seen: datetime
    has_lease: bool
    has_stopped: bool
    profile: Profile

    @property
    def is_up(self) -> bool:
        return self.status is NodeStatus.UP

    @property
    def status(self) -> NodeStatus:
        if self.has_stopped:
            return NodeStatus.STOPPED
        return NodeStatus.UP if self.has_lease else NodeStatus.DOWN
