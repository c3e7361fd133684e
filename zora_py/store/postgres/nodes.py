"""The nodes of a fleet. Leases go by the database's clock, so by one clock."""

from dataclasses import astuple, dataclass
from datetime import datetime

import msgspec

from zora_py.core.errors import ConfigError, Superseded
from zora_py.core.nodes import Node, Profile
from zora_py.store.database import Database, Guard, Statement, as_json
from zora_py.store.postgres.placements import UNFINISHED_PLACED

_INSERT = (
    "INSERT INTO nodes VALUES "
    "(?, ?, ?, clock_timestamp(), clock_timestamp() + make_interval(secs => ?), false, ?)"
)
_RENEWED = "seen_at = excluded.seen_at, lease_ends_at = excluded.lease_ends_at, has_stopped = false"


@dataclass(frozen=True, slots=True)
class Identity:
    """`home` tells apart two homes that have one name, and `start` two copies of one home."""

    name: str
    home: str
    start: str


class NodeStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def enter(self, node: Identity, lease: float) -> None:
        """Another home gets the name only if its holder is away, and no job is tied to that."""
        await self._database.write(
            Guard(
                f"{_INSERT} ON CONFLICT (name) DO UPDATE SET {_RENEWED}, "
                "home = excluded.home, start = excluded.start WHERE nodes.home = excluded.home "
                "OR (nodes.has_stopped OR nodes.lease_ends_at < clock_timestamp()) AND NOT EXISTS "
                f"(SELECT 1 FROM {UNFINISHED_PLACED} AND node = nodes.name AND shared_dir IS NULL)",
                (*astuple(node), lease, as_json(Profile())),
                _name_is_taken(node.name),
            )
        )

    async def require_free(self, node: Identity) -> None:
        """For a home that joins. A node that is away will want its name when it is back."""
        query = "SELECT name, home FROM nodes WHERE (name = ?) != (home = ?)"
        for name, _ in await self._database.read(query, node.name, node.home):
            if name == node.name:
                raise _name_is_taken(name)
            raise ConfigError(
                f'This home is the node "{name}" already, and its jobs are kept under that name.'
            )

    async def renew(self, node: Identity, lease: float, profile: Profile) -> None:
        await self._database.write(
            Guard(
                f"{_INSERT} ON CONFLICT (name) DO UPDATE SET {_RENEWED}, "
                "profile = excluded.profile WHERE nodes.start = excluded.start",
                (*astuple(node), lease, as_json(profile)),
                _name_is_taken(node.name),
            )
        )

    async def leave(self, node: Identity) -> None:
        query = "UPDATE nodes SET has_stopped = true WHERE name = ? AND start = ?"
        await self._database.write((query, (node.name, node.start)))

    async def all(self) -> dict[str, Node]:
        rows = await self._database.read(
            "SELECT name, seen_at, lease_ends_at > clock_timestamp(), has_stopped, profile "
            "FROM nodes ORDER BY name"
        )
        return {
            name: Node(name, seen, has_lease, stopped, msgspec.json.decode(profile, type=Profile))
            for name, seen, has_lease, stopped, profile in rows
        }

    async def forget(self, unseen_since: datetime) -> None:
        await self._database.write(
            (
                "DELETE FROM nodes WHERE seen_at < ? AND name NOT IN (SELECT name FROM live_nodes) "
                "AND NOT EXISTS (SELECT 1 FROM placements WHERE node = nodes.name)",
                (unseen_since,),
            )
        )


def only_while_away(node: str) -> Statement:
    """It locks the node's row, so a heartbeat comes wholly before the write or after it."""
    return Guard(
        "UPDATE nodes SET name = name WHERE name = ? "
        "AND (has_stopped OR lease_ends_at < clock_timestamp())",
        (node,),
        Superseded(f"Node {node} is back."),
    )


def _name_is_taken(name: str) -> ConfigError:
    return ConfigError(
        f'Another daemon is the node "{name}" of this fleet. Give this one a name of its own, '
        "with `node` under [fleet], or `zora fleet join --node NAME`. If that one is gone "
        "for good, its name is free once its lease has ended and its jobs are cancelled."
    )
