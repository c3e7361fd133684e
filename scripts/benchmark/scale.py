"""The figures that Zora is held to by itself: many jobs, a long history, a quick command."""

import asyncio
import json
import sys
import threading
from contextlib import AsyncExitStack, aclosing
from dataclasses import replace
from pathlib import Path
from statistics import mean

import anyio

from benchmark import contenders, load
from benchmark.report import Row
from zora_py.store.jobs import JobRecord
from zora_py.store.sqlite.database import SqliteDatabase
from zora_py.store.store import Store
from zora_py.testing import Call, Say


async def rows(new_sandbox, first, second):
    return [
        await _a_thousand_streams(new_sandbox(), first, second),
        await _status(new_sandbox(), first, second),
        *await _many_stored_jobs(new_sandbox, first, second),
        await _a_long_job(new_sandbox(), first, second),
    ]


async def _a_thousand_streams(sandbox, first, second):
    everyone_streams = threading.Event()
    first.script = [Say(load.ANSWER, gate=everyone_streams, seconds_between_pieces=0.05)]
    with contenders.zora(sandbox, first, second) as zora:
        async with load.session_for(zora, over_socket=True) as session:
            jobs = asyncio.gather(*(load.job(session) for _ in range(1000)))
            peak = 0
            while not jobs.done():
                if first.open_streams == 1000:
                    everyone_streams.set()
                peak = max(peak, zora.megabytes())
                await asyncio.sleep(0.1)
            await jobs
    return Row("Peak memory, 1,000 jobs streaming at once", "MB", peak, "the limit", 250, 1)


async def _status(sandbox, first, second):
    async def run(command):
        await anyio.run_process(command, env=sandbox.env)

    commands = [
        [Path(sys.executable).with_name("zora"), "status"],
        [sys.executable, "-c", "import httpx, click"],
    ]
    with contenders.zora(sandbox, first, second):
        status, imports = await load.alternating_ms(load.timed(run), commands, 21)
    return Row("`zora status`", "ms", status, "importing httpx and click", imports, 1.5)


async def _many_stored_jobs(new_sandbox, first, second):
    first.script = [Say(load.ANSWER)]
    homes = [await _with_stored(count, new_sandbox(), first, second) for count in (100, 100_000)]

    async def start_seconds(sandbox):
        with contenders.zora(sandbox, first, second) as zora:
            return zora.start_seconds

    async def list_jobs(session):
        async with session.get("/api/jobs") as reply:
            await reply.read()

    figures = {"Start-up": await load.alternating_ms(start_seconds, homes, 7)}
    async with AsyncExitStack() as stack:
        sessions = []
        for sandbox in homes:
            zora = stack.enter_context(contenders.zora(sandbox, first, second))
            session = load.session_for(zora, over_socket=True)
            sessions.append(await stack.enter_async_context(session))
        for what, send in {"A whole job": load.job, "Listing": list_jobs}.items():
            figures[what] = await load.alternating_ms(load.timed(send), sessions, 200)
    return [
        Row(f"{what}, with 100,000 stored jobs", "ms", many, "with 100", few, 1.5)
        for what, (few, many) in figures.items()
    ]


async def _with_stored(count, sandbox, first, second):
    with contenders.zora(sandbox, first, second):
        model = sandbox.run()
        entries = list(sandbox.client.events(model.id))
    async with aclosing(Store(SqliteDatabase(sandbox.home.database))) as store:
        for start in range(0, count, 100):
            # Spread like real ids, so that they fall all over the index.
            ids = (
                f"{number * 2654435761**2 % 16**12:012x}" for number in range(start, start + 100)
            )
            await asyncio.gather(
                *(store.jobs.add(JobRecord(replace(model, id=i), entries)) for i in ids)
            )
    return sandbox


async def _a_long_job(sandbox, first, second, turns=500):
    """Compares how the CPU of a turn grows with how its request does."""
    (sandbox.work / "page.txt").write_text("A line of an ordinary file.\n" * 40)
    samples = []
    with contenders.zora(sandbox, first, second) as zora:

        def script(request):
            samples.append((zora.cpu_seconds(), len(json.dumps(request.body))))
            first.requests.clear()
            if len(request.results) == turns:
                return Say(load.ANSWER)
            return Say(calls=[Call("read_file", {"path": "page.txt", "limit": 40 + len(samples)})])

        first.script = script
        async with load.session_for(zora, over_socket=True) as session:
            await load.job(session, cwd=str(sandbox.work), max_turns=turns + 1)

    def per_kilobyte(stretch):
        cpu = (stretch[-1][0] - stretch[0][0]) / (len(stretch) - 1)
        return cpu * 1e6 / mean(size / 1000 for _, size in stretch)

    late, early = per_kilobyte(samples[400:500]), per_kilobyte(samples[100:200])
    return Row("CPU per kB of request, turns 400 to 500", "µs", late, "turns 100 to 200", early, 1)
