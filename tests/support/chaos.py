"""Five-step jobs through three failing protocols, with the daemon killed along the way.

With --nodes they run on a fleet, whose nodes are also frozen and cut off, and whose database
crashes. The seed fixes the sequence of faults and the points of the kills. Which request meets
which fault still depends on scheduling.
"""

import argparse
import random
import re
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

import psutil

from support.sandbox import Sandbox, eventually, provider, shell
from zora_py.testing import Call, FakeVendor, Fault, Refuse, Say

STEPS = 5
PROTOCOLS = ("openai-chat", "anthropic", "gemini")
REFUSALS = [
    *(Refuse(kind, retry_after=0.2) for kind in ("quota", "rate_limit", "overloaded")),
    *(Refuse(kind) for kind in ("auth", "model_unavailable", "context_length")),
    *(Refuse(kind) for kind in ("bad_request", "content_filter")),
]
SLIPS = ("loop", "call_cut_short", "bad_arguments", "call_as_text", "empty_turn")
# These rightly fail a job when nobody else can help. It is then retried, as a user would.
FINAL_KINDS = ("content_filter", "bad_request", "context_length", "bad_reply", "loop")
SETTINGS = {
    "agent": {"max_parallel_jobs": 16, "heartbeat_interval": 0.3, "log_level": "error"},
    "failover": {"stall_timeout": 1.5},
}


class Model:
    """Takes the next step that a history does not show, and fails one request in ten."""

    def __init__(self, dice, protocol, faults):
        self.dice, self.faults, self.loops = dice, faults, Counter()
        # Gemini's quota is by the day, where a short wait is rightly not believed.
        self.refusals = [r for r in REFUSALS if (protocol, r.kind) != ("gemini", "quota")]

    def __call__(self, request):
        job = request.user_texts[0].split()[1]
        step = max(map(int, re.findall(r"# next (\d)", request.content.decode())), default=0)
        reply = shell(f"echo {job} {step} >> effects # next {step + 1}")
        reply = reply if step < STEPS else Say(f"Done {job}")
        if self.loops[job]:
            self.loops[job] -= 1
            return shell(f"false # next {step}")
        if self.dice.random() >= 0.1:
            return reply
        fault = self.dice.choice([*self.refusals, *Fault, *SLIPS])
        self.faults[getattr(fault, "kind", fault)] += 1
        match fault:
            case Refuse():
                return fault
            case Fault():
                return Say("Half of", reply.calls, fault=fault)
            case "loop":
                self.loops[job] = self.dice.choice([2, 8])
                return shell(f"false # next {step}")
            case "call_cut_short":
                return shell("echo cut short >> effects", hits_output_limit=True)
            case "bad_arguments":
                return Say(calls=[Call("shell", ["not", "an", "object"])])
            case "call_as_text":
                return Say('<tool_call>{"name": "shell", "arguments": {}}</tool_call>')
            case "empty_turn":
                return Say()


class Chaos:
    def __init__(self, zora, vendors, dice, jobs, kills):
        self.zora, self.vendors, self.count, self.work = zora, vendors, jobs, zora.work
        self.kill_points = sorted(dice.sample(range(1, jobs * STEPS * 9 // 10), kills))
        self.acknowledged, self.unfinished = {}, set()
        self.kills = self.retries = 0

    def run(self, time_limit):
        deadline = time.monotonic() + time_limit
        while len(self.acknowledged) < self.count or self.unfinished:
            if time.monotonic() > deadline:
                return
            self._tick()
            time.sleep(0.05)

    def _tick(self):
        self._submit_some()
        self._kill_if_due()
        self._collect()

    def _submit_some(self):
        while len(self.unfinished) < 40 and (number := len(self.acknowledged)) < self.count:
            job = self._submit(f"Job {number}")
            self.acknowledged[job.id] = number
            self.unfinished.add(job.id)

    def _submit(self, task):
        return self.zora.submit(task)

    def _kill_if_due(self):
        if (
            self.kills < len(self.kill_points)
            and len(self.effects()) >= self.kill_points[self.kills]
        ):
            self.kills += self._strike()

    def _strike(self):
        self.zora.kill()
        self.zora.start()
        return True

    def _collect(self):
        for job in self.zora.client.jobs(status="failed").items:
            if job.id in self.unfinished and any(kind in job.error for kind in FINAL_KINDS):
                self.retries += 1
                self.zora.client.retry(job.id)
        self.unfinished -= {job.id for job in self.zora.client.jobs(status="done", limit=100).items}
        if oldest := min(self.unfinished, key=self.acknowledged.get, default=None):
            self.unfinished -= {oldest} if self.zora.client.job(oldest).status == "done" else set()

    def effects(self):
        with suppress(FileNotFoundError):
            return (self.work / "effects").read_text().splitlines()
        return []

    def violations(self):
        effects = Counter(self.effects())
        yield from (
            f"ran {times} times: step {step}" for step, times in effects.items() if times > 1
        )
        yield from (f"illegal history: {why}" for fake in self.vendors for why in fake.illegal)
        for job_id, number in self.acknowledged.items():
            job = self.zora.client.job(job_id)
            if job.result != f"Done {number}":
                yield f"job {number} is {job.status}: {job.error or job.reason or job.result}"
            results = self.zora.events(job, "tool_result")
            calls = self.zora.events(job, "tool_call")
            steps = [
                r for c, r in zip(calls, results, strict=True) if "echo" in c.arguments["command"]
            ]
            if len(steps) != STEPS:
                yield f"job {number} took {len(steps)} steps"
            for step, result in enumerate(steps):
                was_cut_off = "interrupted" in result.output or "lost touch" in result.output
                if not was_cut_off and f"{number} {step}" not in effects:
                    yield f"job {number} reports step {step}, which never ran"
        yield from self._leaks()

    def _leaks(self):
        with suppress(AssertionError):
            eventually(lambda: not self._strays(), timeout=5)
        yield from (f"leaked process: {pid}" for pid in self._strays())
        after_work = self._descriptors()
        self.zora.stop()
        self.zora.start()
        if after_work > (when_fresh := self._descriptors()) + 2:
            yield f"leaked descriptors: {after_work} are open, and a fresh daemon has {when_fresh}"

    def _strays(self):
        found = psutil.process_iter(["cwd", "status"])
        return [
            process.pid
            for process in found
            if process.info["cwd"] == str(self.work) and process.pid != self.zora.daemon.pid
        ]

    def _descriptors(self):
        """Not counting the connections that the pool keeps open to the vendors."""
        daemon = psutil.Process(self.zora.daemon.pid)
        pooled = [c for c in daemon.net_connections("tcp") if c.status == psutil.CONN_ESTABLISHED]
        return daemon.num_fds() - min(len(pooled), 16 * len(self.vendors))


def start_vendors(stack, seed, faults):
    models = {name: Model(random.Random(f"{seed} {name}"), name, faults) for name in PROTOCOLS}
    return [stack.enter_context(FakeVendor(name, model)) for name, model in models.items()]


def unleash(directory, *, seed, jobs, kills, time_limit):
    """Gives a summary, and every broken promise."""
    faults = Counter()
    with ExitStack() as stack:
        zora = stack.enter_context(closing(Sandbox(directory)))
        vendors = start_vendors(stack, seed, faults)
        zora.start(*(provider(fake.protocol, fake) for fake in vendors), **SETTINGS)
        chaos = Chaos(zora, vendors, random.Random(seed), jobs, kills)
        chaos.run(time_limit)
        violations = list(chaos.violations())
        requests = sum(len(fake.requests) for fake in vendors)
    summary = (
        f"{len(chaos.acknowledged)} jobs, {len(chaos.effects())} tool calls, {chaos.kills} kills, "
        f"{faults.total()} of {requests} requests failed in {len(faults)} ways, "
        f"{chaos.retries} retries by hand"
    )
    return summary, violations


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--kills", type=int, default=20, help="or in a fleet, all troubles")
    parser.add_argument("--time-limit", type=float, default=1800, metavar="SECONDS")
    parser.add_argument("--nodes", type=int, help="run a fleet of this many, on PostgreSQL")
    options, run = vars(parser.parse_args()), unleash
    if nodes := options.pop("nodes"):
        from support import fleet_chaos

        run = partial(fleet_chaos.unleash, nodes=nodes)
    with tempfile.TemporaryDirectory() as folder:
        summary, violations = run(Path(folder).resolve(), **options)
    print(summary, *violations or ["Every promise held."], sep="\n")
    sys.exit(bool(violations))
