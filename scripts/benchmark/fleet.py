"""A fleet on one machine: how soon a dead node's job resumes, and what more nodes give."""

import threading
import time
from contextlib import closing, contextmanager

from benchmark.report import Row
from support.fleet import Fleet
from support.postgres import Postgres
from support.sandbox import eventually, provider, stuck
from zora_py.testing import Say

LEASE = 30
VENDORS_SECONDS = 2
JOBS_A_NODE = 40


async def rows(new_sandbox, first, _second):
    with closing(Postgres(is_durable=True)) as postgres:

        @contextmanager
        def nodes(count):
            with closing(Fleet(new_sandbox().directory, postgres, LEASE)) as fleet:
                yield fleet.start("abcd"[:count], provider("main", first))

        resumed = _seconds_to_resume(nodes, first)
        one, two, four = (_jobs_a_second(nodes, count, first) for count in (1, 2, 4))
    return [
        Row(
            "From a node's death to its job's next request",
            "s",
            resumed,
            "the lease and 5 s",
            LEASE + 5,
            1,
        ),
        Row("Jobs a second, two nodes", "", two, "one node", one, 1.5, is_a_floor=True),
        Row("Jobs a second, four nodes", "", four, "one node", one, 3, is_a_floor=True),
    ]


def _seconds_to_resume(nodes, vendor):
    """The slowest of four jobs."""
    asked_at = []
    vendor.script = lambda _: asked_at.append(time.monotonic()) or stuck()
    with nodes(2) as (doomed, _):
        for _ in range(4):
            doomed.begin_shared()
        eventually(lambda: len(asked_at) == 4)
        doomed.kill()
        killed_at = time.monotonic()
        eventually(lambda: len(asked_at) == 8, timeout=3 * LEASE)
    return asked_at[-1] - killed_at


def _jobs_a_second(nodes, count, vendor):
    def after_a_while(_request):
        gate = threading.Event()
        threading.Timer(VENDORS_SECONDS, gate.set).start()
        return Say("Done.", gate=gate)

    vendor.script = after_a_while
    with nodes(count) as (entrance, *_):
        for job in [entrance.submit_shared() for _ in range(4 * count)]:  # to warm every node up
            entrance.finish(job)
        began = time.monotonic()
        jobs = [entrance.submit_shared() for _ in range(JOBS_A_NODE * count)]
        assert {entrance.finish(job).result for job in reversed(jobs)} == {"Done."}
        return len(jobs) / (time.monotonic() - began)
