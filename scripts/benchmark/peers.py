"""The figures that are compared with LiteLLM's and Portkey's."""

import asyncio
from contextlib import AsyncExitStack
from functools import partial

from benchmark import contenders, load
from benchmark.load import Load
from benchmark.report import Row
from zora_py.testing import Say

# Enough requests for a round to take a second or more of CPU.
PLAIN_REQUESTS = {"zora": 960, "portkey": 320, "litellm": 128}


async def measure(new_sandbox, first, second):
    """The figures of each contender, by its name."""
    figures, chats, running = {}, {}, {}
    async with AsyncExitStack() as stack:
        for name in PLAIN_REQUESTS:
            start = partial(getattr(contenders, name), new_sandbox(), first, second)
            with start():
                pass  # the first start compiles and caches
            contender = running[name] = stack.enter_context(start())
            figures[name] = await _at_rest(contender)
            session = await stack.enter_async_context(load.session_for(contender))
            chats[name] = partial(load.chat, session, contender)
        socket = await stack.enter_async_context(
            load.session_for(running["zora"], over_socket=True)
        )

        first.script = [Say(load.ANSWER)]
        plain = [Load(running[name], chats[name], count) for name, count in PLAIN_REQUESTS.items()]
        jobs = Load(running["zora"], partial(load.job, socket), 320)
        *plain_ms, figures["zora"]["job"] = await load.cpu_ms_each([*plain, jobs])

        first.script = [Say(load.ANSWER, seconds_between_pieces=0.01)]
        streams = [Load(running[name], partial(chats[name], stream=True), 64) for name in running]
        streamed_ms = await load.cpu_ms_each(streams)
        for name, plain_cost, streamed_cost in zip(running, plain_ms, streamed_ms, strict=True):
            figures[name] |= {"plain": plain_cost, "streamed": streamed_cost}

        failing_over = {"zora": partial(_job_from_the_top, socket), "litellm": chats["litellm"]}
        for name, send in failing_over.items():
            figures[name]["failover"] = await load.failover_ms(first, second, send)
    return figures


async def _at_rest(contender):
    await asyncio.sleep(1)
    figures = {"start": contender.start_seconds, "memory": contender.megabytes()}
    return figures | {"wakeups": await _wakeups(contender)}


async def _wakeups(contender, seconds=5):
    """How often any thread of an idle process ran."""

    def switches():
        threads = (type(contender.process)(thread.id) for thread in contender.process.threads())
        return sum(thread.num_ctx_switches().voluntary for thread in threads)

    before = switches()
    await asyncio.sleep(seconds)
    return switches() - before


async def _job_from_the_top(session):
    async with session.post("/api/providers/a/reset") as reply:
        await reply.read()
    await load.job(session)


async def rows(new_sandbox, first, second):
    figures = await measure(new_sandbox, first, second)

    def against(title, unit, key, peer, limit, theirs=None):
        ours, peers = figures["zora"][key], figures[peer.lower()][theirs or key]
        return Row(title, unit, ours, peer, peers, limit)

    return [
        against("Gateway CPU, plain request", "ms", "plain", "LiteLLM", 1 / 10),
        against("Gateway CPU, plain request", "ms", "plain", "Portkey", 1),
        against("Gateway CPU, streamed request", "ms", "streamed", "LiteLLM", 1 / 8),
        against("Gateway CPU, streamed request", "ms", "streamed", "Portkey", 1),
        against(
            "CPU of a one-turn job, to a plain request", "ms", "job", "LiteLLM", 1 / 3, "plain"
        ),
        against("From an error to the next provider", "ms", "failover", "LiteLLM", 1 / 2),
        against("Start-up", "s", "start", "LiteLLM", 1 / 10),
        against("Idle memory", "MB", "memory", "LiteLLM", 1 / 4),
        against("Wake-ups in five idle seconds", "", "wakeups", "LiteLLM", 0),
    ]
