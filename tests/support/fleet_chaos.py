"""The same jobs and vendors as in `chaos`, on a fleet that keeps losing nodes and its database."""

import random
import re
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from itertools import cycle

import psutil

from support.chaos import FINAL_KINDS, SETTINGS, Chaos, start_vendors
from support.fleet import Fleet
from support.postgres import Postgres
from support.sandbox import A_DOLLAR_A_TURN, eventually, provider
from zora_py import DaemonUnavailable, RequestError
from zora_py.testing import Say

LEASE = 4
TROUBLES = ("kill", "freeze", "cut", "database crash")
_DOLLARS_A_JOB = 1.5


class Till:
    """Counts the replies that a vendor would bill in full, whether or not anyone was listening."""

    def __init__(self, model):
        self.model, self.dollars = model, 0

    def __call__(self, request):
        reply = self.model(request)
        self.dollars += isinstance(reply, Say) and reply.fault is None
        return reply


class FleetChaos(Chaos):
    """One trouble at a time. `zora` is a node that it has spared, and takes the user's requests."""

    def __init__(self, fleet, nodes, vendors, dice, jobs, kills):
        super().__init__(nodes[0], vendors, dice, jobs, kills)
        self.fleet, self.nodes, self.dice, self.work = fleet, nodes, dice, fleet.shared
        self.troubles, self._next_trouble = Counter(), cycle(TROUBLES)
        self._cure, self._cure_at = None, 0

    def run(self, time_limit):
        super().run(time_limit)
        self._end_the_trouble()
        for node in self.nodes:
            eventually(lambda node=node: self._is_up(node), 60)

    def moves(self):
        query = """SELECT count(*) FROM events WHERE instr(entry, 'stopped answering"') > 0"""
        return self.zora.sql(query)[0][0]

    def _is_up(self, node):
        with suppress(RequestError):
            return node.sees(node).status == "up"

    def _tick(self):
        if time.monotonic() > self._cure_at:
            self._end_the_trouble()
        try:
            super()._tick()
        except DaemonUnavailable:
            assert self.zora.daemon.poll() is None, "a node that was left alone has died"
        except RequestError as error:  # the database is away, or a retry had landed after all
            if error.status not in (409, 507):
                raise

    def _collect(self):
        """A job that has ruled out both other providers rightly waits a month for the paid one."""
        super()._collect()
        for job in self.zora.client.jobs(status="waiting").items:
            reasons = dict(re.findall(r"^(\w+): (\w+)", job.reason, re.M))
            if {reasons.get("limited"), reasons.get("free")} <= set(FINAL_KINDS):
                with suppress(RequestError):  # it may be out just now
                    self.zora.client.handoff(job.id, "free")
                    self.retries += 1

    def _submit(self, task):
        """One in five is tied to a node. A request whose reply was lost is made again."""
        number = len(self.acknowledged)
        on = self.nodes[number % len(self.nodes)].name if number % 5 == 0 else None
        return self.zora.submit_shared(task, on=on, idempotency_key=task)

    def _strike(self):
        if self._cure:
            return False
        trouble, victim = next(self._next_trouble), self.dice.choice(self.nodes)
        self.troubles[trouble] += 1
        if len(self.nodes) > 1:
            self.zora = self.dice.choice([node for node in self.nodes if node is not victim])
        strike, self._cure, seconds = {
            "kill": (victim.kill, victim.start, self.dice.choice([0, 2 * LEASE])),
            "freeze": (victim.freeze, victim.thaw, self.dice.uniform(1.3, 2) * LEASE),
            "cut": (victim.cable.cut, victim.cable.mend, self.dice.uniform(1.3, 2) * LEASE),
            "database crash": (
                self.fleet.postgres.crash,
                self.fleet.postgres.start,
                self.dice.uniform(0, 1.5) * LEASE,
            ),
        }[trouble]
        strike()
        self._cure_at = time.monotonic() + seconds
        return True

    def _end_the_trouble(self):
        if cure := self._cure:
            self._cure = None
            cure()

    def _leaks(self):
        with suppress(AssertionError):
            eventually(lambda: not self._strays(), timeout=5)
        yield from (f"leaked process: {pid}" for pid in self._strays())
        leftovers = {
            "lease": "SELECT count(*) FROM leases",
            "hold": "SELECT count(*) FROM holds WHERE cost > 0",
            "workflow": "SELECT count(*) FROM dbos.workflow_status WHERE status != 'SUCCESS'",
        }
        for what, query in leftovers.items():
            with suppress(AssertionError):
                eventually(lambda query=query: self.zora.sql(query) == [(0,)], timeout=60)
            if count := self.zora.sql(query)[0][0]:
                yield f"{count} of {what} left over"
        for node in self.nodes:
            if (count := psutil.Process(node.daemon.pid).num_fds()) > 150:
                yield f"node {node.name} has {count} descriptors open"
            for line in node.home.log_file.read_text().splitlines():
                if '"job crashed"' in line or '"job abandoned"' in line:
                    yield f"node {node.name} logged {line}"


def unleash(directory, *, nodes, seed, jobs, kills, time_limit):
    """Gives a summary, and every broken promise."""
    faults, cap = Counter(), round(jobs * _DOLLARS_A_JOB)
    with ExitStack() as stack:
        postgres = stack.enter_context(closing(Postgres()))
        fleet = stack.enter_context(closing(Fleet(directory, postgres, LEASE)))
        paid, limited, free = vendors = start_vendors(stack, seed, faults)
        till = paid.script = Till(paid.script)
        providers = (
            provider("paid", paid, max_cost_per_month=cap, **A_DOLLAR_A_TURN),
            provider("limited", limited, max_concurrent_jobs=6),
            provider("free", free),
        )
        settings = SETTINGS | {"agent": SETTINGS["agent"] | {"max_parallel_jobs": 6}}
        members = [fleet.node(f"n{n}").on_a_cable() for n in range(1, nodes + 1)]
        fleet.start_together(*(node.configure(*providers, **settings) for node in members))
        chaos = FleetChaos(fleet, members, vendors, random.Random(seed), jobs, kills)
        chaos.run(time_limit)
        violations = list(chaos.violations())
        if till.dollars > cap:
            violations.append(f"${till.dollars} was spent under a cap of ${cap}")
        requests, moves = sum(len(fake.requests) for fake in vendors), chaos.moves()
        counted = chaos.zora.provider("paid").cost_this_month_usd
    troubles = ", ".join(f"{count} of {name}" for name, count in chaos.troubles.items())
    summary = (
        f"{len(chaos.acknowledged)} jobs on {nodes} nodes, {len(chaos.effects())} tool calls, "
        f"{faults.total()} of {requests} requests failed in {len(faults)} ways, "
        f"{chaos.retries} retries by hand\n{troubles}; {moves} moves off a silent node\n"
        f"${till.dollars} billed and ${counted} counted, under a cap of ${cap}"
    )
    return summary, violations
