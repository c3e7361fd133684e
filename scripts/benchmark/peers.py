"""The figures that are compared with LiteLLM's and Portkey's."""

import asyncio
from functools import partial

from benchmark import contenders, load
from benchmark.report import Row
from zora_py.testing import Say

# Enough requests for a round to take a second or more of CPU.
PLAIN_REQUESTS = {"zora": 960, "portkey": 320, "litellm": 128}


async def measure(name, new_sandbox, first, second):
    start, sandbox = getattr(contenders, name), new_sandbox()
    with start(sandbox, first, second):
        pass  # the first start compiles and caches
    with start(sandbox, first, second) as contender:
        await asyncio.sleep(1)
        figures = {"start": contender.start_seconds, "memory": contender.megabytes()}
        figures["wakeups"] = await _wakeups(contender)
        async with load.session_for(contender) as session:
            chat = partial(load.chat, session, contender)
            first.script = [Say(load.ANSWER)]
            figures["plain"] = await load.cpu_ms_each(contender, chat, PLAIN_REQUESTS[name])
            first.script = [Say(load.ANSWER, seconds_between_pieces=0.01)]
            figures["streamed"] = await load.cpu_ms_each(contender, partial(chat, stream=True), 64)
            if name == "zora":
                return figures | await _jobs(contender, first, second)
            return figures | {"failover": await load.failover_ms(first, second, chat)}


async def _wakeups(contender, seconds=5):
    """How often any thread of an idle process ran."""

    def switches():
        threads = (type(contender.process)(thread.id) for thread in contender.process.threads())
        return sum(thread.num_ctx_switches().voluntary for thread in threads)

    before = switches()
    await asyncio.sleep(seconds)
    return switches() - before


async def _jobs(zora, first, second):
    async with load.session_for(zora, over_socket=True) as session:

        async def job_from_the_top():
            async with session.post("/api/providers/a/reset") as reply:
                await reply.read()
            await load.job(session)

        first.script = [Say(load.ANSWER)]
        return {
            "job": await load.cpu_ms_each(zora, partial(load.job, session), 320),
            "failover": await load.failover_ms(first, second, job_from_the_top),
        }


async def rows(new_sandbox, first, second):
    zora, litellm, portkey = [
        await measure(name, new_sandbox, first, second) for name in ("zora", "litellm", "portkey")
    ]

    def against(title, unit, key, peer, limit, theirs=None):
        figures = litellm if peer == "LiteLLM" else portkey
        return Row(title, unit, zora[key], peer, figures[theirs or key], limit)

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
