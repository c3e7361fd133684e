"""What it costs to read each kind of outside input, at its usual size and at ten times that.

Each case lays out its input, and gives a function that has Zora read it and checks the result.
"""

import asyncio
import gc
import io
import json
import subprocess
import sys
import threading
import time
import tracemalloc
from contextlib import closing, redirect_stdout
from functools import partial
from hashlib import sha256
from itertools import cycle

import anyio
import trustme
import uvloop

from benchmark.report import Row
from support.in_process import Bench
from support.repositories import lend_programs, plant
from support.sandbox import REPOSITORY, free_port
from support.saved_sessions import save_a_long_one
from zora_py.adapters.agents.acp import bridge
from zora_py.adapters.agents.saved_sessions import read_session, session_at
from zora_py.config.credentials import Credentials
from zora_py.workspace.rules.discovery import find_rules
from zora_py.workspace.workspace import Workspace

_NO_PROVIDER = {
    "name": "unused",
    "type": "openai-compatible",
    "endpoint": "http://127.0.0.1:1",
    "model": "m",
}
_HEADINGS = ("Input, at its usual size", "CPU, ms", "Peak memory, MB", "Longest stall, ms")
_TICK = 0.002


def _rules(zora, files):
    prose = "Keep `each` line short, and ask @someone.\n" * 22
    imports = " ".join(f"@docs/{n}.md" for n in range(1, files))
    plant(zora.work, {f"docs/{n}.md": f"{n} {prose}" for n in range(1, files)})
    plant(zora.work, {"AGENTS.md": f"{imports}\n{prose}"})
    return lambda: len(find_rules(_access(zora))[0].files) == files


def _skills(zora, count):
    header = "---\nname: s{}\ndescription: {}\n---\n"
    for n in range(count):
        text = header.format(n, "Does a thing. " * 10) + "A step.\n" * 600
        plant(zora.work, {f".agents/skills/s{n}/SKILL.md": text})
    return lambda: len(find_rules(_access(zora))[0].skills) == count


def _env_file(zora, lines):
    text = "".join(f"KEY_{n}={'' if n % 10 else chr(34)}made-up-{n:032}\n" for n in range(lines))
    path = plant(zora.work, {".env": text}) / ".env"
    return lambda: len(zora.portal.call(lambda: Credentials(path, {}).skipped_lines)) == lines // 10


def _deny_rules(zora, rules):
    """Each rule fits one file."""
    names = [sha256(bytes(n)).hexdigest()[:6] for n in range(rules)]
    shapes = cycle(["**/*.{}", "x.{}", "**/x.{}*", "./**/*{}*"])
    deny = [f"Read({shape.format(name)})" for shape, name in zip(shapes, names, strict=False)]
    plant(zora.work, {f"src/{a}/module_{b}.py": "" for a in range(rules) for b in range(99)})
    plant(zora.work, {f"src/{n}/x.{name}": "private" for n, name in enumerate(names)})
    plant(zora.work, {".claude/settings.json": json.dumps({"permissions": {"deny": deny}})})
    return lambda: zora("shell", command="cat src/*/x.*").output.count("denied") == rules


def _session(cli, zora, steps):
    path = save_a_long_one(zora.env["HOME"], cli, zora.work, steps, "x" * 4000)
    in_a_thread = partial(zora.portal.call, anyio.to_thread.run_sync)
    return lambda: in_a_thread(read_session, session_at(path), str(zora.work)).task


def _proxy(zora, downloads):
    (zora.work / "package").write_bytes(bytes(1_000_000))
    port = free_port()
    zora.set_policy({"shell": {"network": [f"127.0.0.2:{port}"]}})
    site = [sys.executable, "-u", "-m", "http.server", "--bind", "127.0.0.2", str(port)]
    get = f"curl -sZ --parallel-max 4 'http://127.0.0.2:{port}/package?[1-{downloads}]' | wc -c"

    def read():
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(site, cwd=zora.work, env=zora.env, **pipes) as server:
            try:
                server.stdout.readline()
                return zora("shell", command=get).output.endswith(f"{downloads * 1_000_000}\n")
            finally:
                server.terminate()

    return read


def _snapshot(zora, files):
    rewrite = f"r=$RANDOM$RANDOM; for n in $(seq {files}); do echo $r > $n; done"
    return lambda: zora("shell", command=rewrite).files_changed


def _acp(zora, pieces):
    piece = {"sessionUpdate": "agent_message_chunk", "content": {"type": "text", "text": "x" * 50}}
    plant(zora.work, {"updates": f"{json.dumps(piece)}\n" * pieces})
    agent = [sys.executable, REPOSITORY / "tests/support/acp_agent.py", zora.work / "updates"]

    async def converse():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        process = await asyncio.create_subprocess_exec(*agent, env=zora.env, **pipes)
        with redirect_stdout(io.StringIO()):
            ending = await bridge.run_agent(process, "", "Go.")
        process.stdin.close()
        await process.wait()
        return len(ending["text"]) == 50 * pieces

    return lambda: asyncio.run(converse())


def _remote(zora, requests):
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(zora.work / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        both := zora.directory / "both.pem"
    )
    zora.stop()
    zora.start(_NO_PROVIDER, server={"port": port, "tls_cert": str(both), "tls_key": str(both)})
    *_, token = (zora.client.add_token(f"t{n}", "viewer") for n in range(requests // 5))
    url = f"https://127.0.0.1:{port}/api/jobs#[1-{requests}]"
    curl = [zora.bin / "curl", "-s", "--cacert", "ca.pem", "--capath", ".", url]
    curl += ["-H", "connection: close", "-H", f"x-api-key: {token.secret}"]
    run = partial(subprocess.run, curl, cwd=zora.work, env=zora.env, capture_output=True)
    return lambda: run().stdout.count(b'"items"') == requests


CASES = (
    ("Rules: 4 files of 1 kB", _rules, 4),
    ("Skills: 10 of 5 kB", _skills, 10),
    ("`.env`: 30 lines, 3 of them broken", _env_file, 30),
    ("A command under 15 deny rules, among 1,500 files", _deny_rules, 15),
    ("A session of Claude Code: 500 steps, 2 MB", partial(_session, "claude"), 500),
    ("The same, of Codex", partial(_session, "codex"), 500),
    ("The same, of Gemini CLI", partial(_session, "gemini"), 500),
    ("The proxy: 10 downloads of 1 MB", _proxy, 10),
    ("Snapshots of a command that writes 200 files", _snapshot, 200),
    ("An ACP answer in 500 pieces", _acp, 500),
    ("10 requests, each on a new TLS connection, with 2 tokens stored", _remote, 10),
)


async def rows(new_sandbox, _first, _second):
    print(f"| {' | '.join(_HEADINGS)} |\n|{'---|' * len(_HEADINGS)}")
    figures, policy = [], asyncio.get_event_loop_policy()
    asyncio.set_event_loop_policy(uvloop.EventLoopPolicy())  # as `zora serve` has it
    for title, case, usual in CASES:
        sizes = [(case, size, new_sandbox().directory) for size in (usual, usual * 10)]
        measured = [await asyncio.to_thread(_measure, *each) for each in sizes]
        figures.append(list(zip(*measured, strict=True)))
        cells = (f"{_rounded(small)} → {_rounded(large)}" for small, large in figures[-1])
        print(f"| {title} | {' | '.join(cells)} |", flush=True)
    asyncio.set_event_loop_policy(policy)
    print()
    cpu, memory, stalls = zip(*figures, strict=True)
    growth = [max(large / small for small, large in column) for column in (cpu, memory)]
    longest = max(large for _, large in stalls)
    return [
        Row("Worst growth of CPU, at ten times an input", "times", growth[0], "linear", 10, 1.5),
        Row("Worst growth of memory, likewise", "times", growth[1], "linear", 10, 1.5),
        Row("Longest stall of the event loop, likewise", "ms", longest, "the limit", 100, 1),
    ]


def _measure(case, size, directory):
    """Each figure has runs of its own, since watching for one disturbs the others."""
    (directory / "inputs").mkdir()
    with closing(Bench(directory / "inputs")) as zora:
        zora.allow_bubblewrap()
        lend_programs(zora, "curl", "git", "wc")
        zora.start(_NO_PROVIDER, policy=None)
        read = case(zora, size)
        gc.freeze()  # as `zora serve` does
        cpu = min(_cpu_ms(read) for _ in range(3))
        return cpu, _peak_megabytes(read), _longest_stall_ms(zora, read)


def _cpu_ms(read):
    began = time.process_time()
    assert read(), "the input was not read as it should be"
    return (time.process_time() - began) * 1000


def _peak_megabytes(read):
    tracemalloc.start()
    read()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def _longest_stall_ms(zora, read):
    """The most CPU that the daemon's event loop spends between two ticks of a timer."""
    is_watching, is_over = threading.Event(), threading.Event()

    async def watch():
        longest = 0
        while not is_over.is_set():
            before = time.thread_time()
            is_watching.set()
            await anyio.sleep(_TICK)
            longest = max(longest, time.thread_time() - before)
        return longest * 1000

    watcher = zora.portal.start_task_soon(watch)
    is_watching.wait()
    read()
    is_over.set()
    return watcher.result()


def _access(zora):
    return zora.portal.call(Workspace("job", zora.work, zora.engine.machine).access)


def _rounded(value):
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 0.1 else f"{value:.2f}"
