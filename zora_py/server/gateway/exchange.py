"""One request for a turn, from its body to its reply."""

import secrets
from dataclasses import replace

from zora_py.adapters.endpoint import VIA_HEADER
from zora_py.core.errors import RequestError
from zora_py.core.messages import Json
from zora_py.jobs.shared import Shared
from zora_py.server.gateway.callers import Caller, Callers
from zora_py.server.gateway.delivery import Delivery
from zora_py.server.gateway.outlet import Outlet
from zora_py.server.gateway.recall import Recall, with_unused_ids
from zora_py.server.gateway.relay import Relay
from zora_py.server.gateway.targets import target_of
from zora_py.store.gateway import Thread
from zora_py.wire.codec import Reply
from zora_py.wire.inbound import Asked, Inbound


class Exchange:
    def __init__(self, shared: Shared, callers: Callers, caller: Caller, outlet: Outlet) -> None:
        self._shared = shared
        self._callers = callers
        self._caller = caller
        self._outlet = outlet
        self._recall = Recall(shared, caller)

    async def serve(self, inbound: Inbound, body: Json) -> None:
        """Raises `RequestError`, unless a stream has begun: that ends in an error event."""
        previous = inbound.continues(body)
        thread = await self._recall.thread(previous) if previous else None
        asked = inbound.read(body, self._outlet.headers, thread.items if thread else ())
        relay = await self._relay_for(asked)
        with self._outlet.while_the_caller_waits():
            try:
                await self._reply(asked, await relay.run(), thread)
            except RequestError as error:
                if not self._outlet.is_streaming:
                    raise
                await self._outlet.end_stream(asked.writer.broken(error))

    async def _relay_for(self, asked: Asked) -> Relay:
        shared, outlet = self._shared, self._outlet
        settings = shared.config.gateway
        target = target_of(asked.model, self._caller, settings, shared.registry.providers)
        request = replace(
            asked.request,
            history=await self._recall.signed_history(asked.request),
            stream=asked.wants_stream or shared.workshop.hooks.wants("on_chunk"),
            is_relayed=True,
            via=outlet.headers.get(VIA_HEADER, ""),
        )
        reply_id = outlet.notes["x-request-id"] = asked.writer.id_prefix + secrets.token_hex(12)
        created = int(shared.clock().timestamp())
        delivery = Delivery(outlet, asked, reply_id, created, buffers=settings.buffer)
        return Relay(shared, self._callers, target, request, reply_id, delivery)

    async def _reply(self, asked: Asked, reply: Reply, thread: Thread | None) -> None:
        """What the caller's next request may need is stored before this one ends."""
        writer, reply = asked.writer, with_unused_ids(reply, asked.request)
        await self._recall.keep_signatures(reply)
        written = writer.finish(reply) if asked.wants_stream else writer.whole(reply)
        if items := writer.transcript():
            await self._recall.keep_response(writer.heading.id, items, thread)
        if isinstance(written, bytes):
            await self._outlet.end_stream(written)
        else:
            await self._outlet.whole(written)
