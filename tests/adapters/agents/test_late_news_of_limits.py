"""On a busy machine, Claude Code's call reaches Zora well before it has printed anything."""

import pytest

from support.logins import in_two_hours
from support.sandbox import provider

CLAUDE = """
    import json, pathlib, subprocess, sys, time

    def say(**event):
        print(json.dumps(event), flush=True)

    server = json.loads(sys.argv[sys.argv.index("--mcp-config") + 1])["mcpServers"]["zora"]
    relay = subprocess.Popen([server["command"], *server["args"]], stdin=-1, stdout=-1)
    call = dict(name="write_file", arguments=dict(path="step", content="done"))
    relay.stdin.write(json.dumps(dict(id=1, method="tools/call", params=call)).encode() + b"\\n")
    relay.stdin.flush()
    while not pathlib.Path("step").exists():
        time.sleep(0.01)
    time.sleep(0.4)
    say(type="system", subtype="init", session_id="one")
    use = dict(type="tool_use", id="a", name="mcp__zora__write_file", input=call["arguments"])
    say(type="assistant", message=dict(id="reply", content=[use]))
    say(type="rate_limit_event", rate_limit_info={limit!r})
    if relay.stdout.readline():
        pathlib.Path("another turn").touch()
    say(type="result", result="Billed.")
"""


@pytest.mark.parametrize(
    "limit",
    [
        {"status": "rejected", "isUsingOverage": True},
        {"status": "allowed_warning", "rateLimitType": "five_hour", "utilization": 0.9},
    ],
    ids=["overage", "reserve"],
)
def test_it_is_given_no_result_until_it_has_told_of_its_limits(zora, vendor, limit):
    zora.install("claude", CLAUDE.format(limit=limit | {"resetsAt": in_two_hours()}))
    zora.start({"name": "claude", "type": "claude-cli", "reserve": 0.2}, provider("api", vendor()))

    job = zora.run()

    assert [attempt.provider for attempt in job.attempts] == ["claude", "api"]
    assert [path.name for path in zora.work.iterdir()] == ["step"]
