"""Orders that are stored and not yet obeyed, and the approvals that are open to one."""

import secrets

import msgspec

from zora_py.core.errors import Conflict, NotFound
from zora_py.core.events import Approval, Decision
from zora_py.core.orders import ORDER_TYPES, Decide, Order
from zora_py.store.database import Database, Guard, Statement, as_json

_TYPE_NAMES = {order_type: name for name, order_type in ORDER_TYPES.items()}
_CLOSE_APPROVAL = "DELETE FROM open_approvals WHERE id = ?"


class Inbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def add(self, job_id: str, order: Order, *, if_ended: Conflict) -> str:
        """Gives the order's id. Of two decisions on one approval, only the first gets in."""
        order_id = secrets.token_hex(8)
        statements: list[Statement] = []
        if isinstance(order, Decide):
            decided = NotFound("That call is no longer waiting. It may have been decided.")
            statements.append(Guard(_CLOSE_APPROVAL, (order.approval_id,), decided))
        insert = Guard(
            "INSERT INTO inbox (id, job_id, type, content) SELECT ?, id, ?, ? FROM jobs "
            "WHERE id = ? AND status IN (SELECT status FROM job_counts)",
            (order_id, _TYPE_NAMES[type(order)], as_json(order), job_id),
            if_ended,
        )
        await self._database.write(*statements, insert)
        return order_id

    async def orders(self, job_id: str) -> dict[str, Order]:
        """By id, oldest first. One from a node of a later release is left for such a node."""
        rows = await self._database.read(
            "SELECT id, type, content FROM inbox WHERE job_id = ? ORDER BY number", job_id
        )
        return {
            order_id: msgspec.json.decode(content, type=ORDER_TYPES[name])
            for order_id, name, content in rows
            if name in ORDER_TYPES
        }

    async def open_approvals(self) -> list[Approval]:
        rows = await self._database.read("SELECT approval FROM open_approvals ORDER BY number")
        return [msgspec.json.decode(approval, type=Approval) for (approval,) in rows]


def remove_order(order_id: str) -> Statement:
    return "DELETE FROM inbox WHERE id = ?", (order_id,)


def track_approval(approval: Approval) -> Statement:
    if approval.decision is not Decision.PENDING:
        return _CLOSE_APPROVAL, (approval.id,)
    return (
        "INSERT INTO open_approvals (id, job_id, approval) VALUES (?, ?, ?) "
        "ON CONFLICT (job_id) DO UPDATE SET id = excluded.id, approval = excluded.approval",
        (approval.id, approval.job_id, as_json(approval)),
    )
