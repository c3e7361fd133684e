"""What one caller's later requests need from its earlier ones: signatures, and stored responses."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import structlog

from zora_py.core.errors import NotFound, StorageFailed
from zora_py.core.messages import Json, Message, ToolCall, Turn, turns_in
from zora_py.core.redaction import Redactor
from zora_py.core.text import one_line
from zora_py.core.timing import Clock, after
from zora_py.store.gateway import GatewayStore, Thread
from zora_py.wire.clients import signatures
from zora_py.wire.clients.writing import Transcript
from zora_py.wire.request import ModelRequest
from zora_py.wire.vendors.codec import Reply
from zora_py.wire.vendors.decoding import new_call_id

log = structlog.get_logger(__name__)


class StoredTurns:
    """A full disk never costs the caller an answer that has been paid for."""

    def __init__(
        self, store: GatewayStore, owner: str, keep_for: float, redactor: Redactor, clock: Clock
    ) -> None:
        self._store = store
        self._owner = owner
        self._keep_for = keep_for
        self._scrub = redactor.scrub
        self._clock = clock

    async def thread(self, response_id: str) -> Thread:
        if thread := await self._store.thread(self._owner, response_id, self._clock()):
            return thread
        advice = "Or one that it follows was deleted. Send the whole input instead."
        raise _missing("response", response_id, "previous_response_not_found", advice)

    async def response(self, response_id: str) -> Json:
        if response := await self._store.response(self._owner, response_id, self._clock()):
            return response
        raise _missing("response", response_id, "not_found")

    async def delete_response(self, response_id: str) -> None:
        await self.response(response_id)
        await self._store.delete_response(self._owner, response_id)

    async def items(self, item_ids: Sequence[str]) -> dict[str, Json]:
        if not item_ids:
            return {}
        # Here, so that a daemon which only runs jobs never loads the codec.
        from zora_py.wire.clients.openai_responses.replies import response_holding

        now, holders = self._clock(), list(filter(None, map(response_holding, item_ids)))
        found = _by_id(await self._store.items_of(self._owner, holders, now))
        for item_id in item_ids:
            if item_id not in found:
                found |= _by_id(await self._store.items_beside(self._owner, item_id, now))
            if item_id not in found:
                raise _missing("item", item_id, "item_not_found", "Send the item in full instead.")
        return found

    async def signed_history(self, request: ModelRequest) -> list[Message]:
        history = list(request.history)
        if not await self._store.may_have_signatures():
            return history
        labels = {
            position: label
            for position, message in enumerate(history)
            if isinstance(message, Turn) and (label := signatures.label_of(message))
        }
        if not labels:
            return history
        found = await self._store.signatures(self._owner, [*labels.values()], self._clock())
        for position, label in labels.items():
            if label in found and isinstance(turn := history[position], Turn):
                history[position] = signatures.restored(turn, found[label])
        return history

    async def keep_signatures(self, reply: Reply) -> None:
        turn = Turn(reply.parts)
        if (label := signatures.label_of(turn)) and (signed := signatures.lifted(turn)):
            try:
                await self._store.add_signatures(
                    self._owner, label, self._scrub(signed), self._expiry()
                )
            except StorageFailed as error:
                log.warning("signatures not saved", error=error)

    async def keep_response(self, transcript: Transcript, on: Thread | None) -> None:
        try:
            await self._store.add_response(self._owner, self._scrub(transcript), on, self._expiry())
        except StorageFailed as error:
            log.warning("response not saved", error=error)

    def _expiry(self) -> datetime:
        return after(self._clock(), self._keep_for)


def _by_id(items: Sequence[Json]) -> dict[str, Json]:
    return {str(item["id"]): item for item in items if "id" in item}


def _missing(what: str, its_id: str, code: str, advice: str = "") -> NotFound:
    cause = "It has expired or been deleted, was made with another key, or was not stored."
    message = f'There is no {what} "{one_line(its_id, 100)}". {cause} {advice}'
    return NotFound(message.strip(), code=code)


def with_unused_ids(reply: Reply, request: ModelRequest) -> Reply:
    """Some servers number each turn's calls from zero, and clients take a repeat for a copy."""
    if not Turn(reply.parts).calls:
        return reply
    used = {call.id for turn in turns_in(request.history) for call in turn.calls}
    parts = tuple(
        replace(part, id=new_call_id()) if isinstance(part, ToolCall) and part.id in used else part
        for part in reply.parts
    )
    return replace(reply, parts=parts)
