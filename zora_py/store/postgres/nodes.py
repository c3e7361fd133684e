"""The nodes of a fleet. Leases go by the database's clock, so by one clock."""

from datetime import datetime

import msgspec

from zora_py.core.errors import ConfigError, Superseded
from zora_py.core.nodes import Node, Profile
from zora_py.store.database import Database, Guard, Statement, as_json

_LEASE_END = "clock_timestamp() + make_interval(secs => ?)"


class NodeStore:
    """`home` tells apart two daemons that have been given one name."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def enter(self, name: str, home: str, lease: float) -> None:
        await self._database.write(
            Guard(
                f"INSERT INTO nodes VALUES (?, ?, clock_timestamp(), {_LEASE_END}, false, '{{}}') "
                "ON CONFLICT (name) DO UPDATE SET home = excluded.home, has_stopped = false, "
                "seen_at = excluded.seen_at, lease_ends_at = excluded.lease_ends_at "
                "WHERE nodes.home = excluded.home OR nodes.has_stopped "
                "OR nodes.lease_ends_at < clock_timestamp()",
                (name, home, lease),
                _name_is_taken(name),
            )
        )

    async def require_free(self, name: str, home: str) -> None:
        """For a newcomer. A node that is away will want its name when it is back."""
        if await self._database.read(
            "SELECT 1 FROM nodes WHERE name = ? AND home != ?", name, home
        ):
            raise _name_is_taken(name)

    async def renew(self, name: str, home: str, lease: float, profile: Profile) -> None:
        await self._database.write(
            Guard(
                f"INSERT INTO nodes VALUES (?, ?, clock_timestamp(), {_LEASE_END}, false, ?) "
                "ON CONFLICT (name) DO UPDATE SET profile = excluded.profile, has_stopped = false, "
                "seen_at = excluded.seen_at, lease_ends_at = excluded.lease_ends_at "
                "WHERE nodes.home = excluded.home",
                (name, home, lease, as_json(profile)),
                _name_is_taken(name),
            )
        )

    async def leave(self, name: str, home: str) -> None:
        query = "UPDATE nodes SET has_stopped = true WHERE name = ? AND home = ?"
        await self._database.write((query, (name, home)))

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
        "with `node` under [fleet], or `zora fleet join --node NAME`."
    )
