"""The real opencode, over the Agent Client Protocol."""

import json

import pytest

from support.real_clis import INSTALLED, KEY, cli_provider, install_clis
from support.sandbox import OPEN_SHELL, attempts, provider, shell, steps
from zora_py.testing import Call, Refuse, Say

pytestmark = pytest.mark.heavy

ONLY_LENT = {"*": "deny", "zora_*": "allow"}


def opencode(fake, permission=ONLY_LENT, **settings):
    vendor = {"npm": "@ai-sdk/openai-compatible", "models": {"one": {}, "two": {}}}
    vendor["options"] = {"baseURL": fake.url, "apiKey": KEY}
    config = {"provider": {"fake": vendor}, "enabled_providers": ["fake"], "model": "fake/one"}
    config |= {"agent": {"title": {"disable": True}}}
    off = ("MODELS_FETCH", "AUTOUPDATE", "DEFAULT_PLUGINS", "LSP_DOWNLOAD", "PROJECT_CONFIG")
    env = {f"OPENCODE_DISABLE_{name}": "1" for name in off}
    env["OPENCODE_CONFIG_CONTENT"] = json.dumps(config)
    env["OPENCODE_PERMISSION"] = json.dumps(permission)
    command = [str(INSTALLED / "opencode"), "acp", "--print-logs", "--log-level", "ERROR"]
    entry = {"name": "opencode", "type": "acp", "command": command, "env": env}
    return entry | {"quota_patterns": ["exceeded your current quota"]} | settings


@pytest.mark.parametrize("chain", [("opencode", "claude"), ("claude", "opencode")], ids="-".join)
def test_opencode_hands_a_job_to_and_from_claude_code(zora, vendor, chain):
    entries = []
    for name, limit in zip(chain, [{"until": 2, "then": Refuse("quota")}, {}], strict=True):
        if name == "claude":
            fake = vendor(steps(4, tool="mcp__zora__shell", **limit), protocol="anthropic")
            entries.append(cli_provider(name, fake, cost_tier="metered"))
        else:
            entries.append(opencode(vendor(steps(4, tool="zora_shell", **limit))))
    install_clis(zora).start(*entries)

    job = zora.run("Take four steps.")

    assert attempts(job) == [(chain[0], "quota"), (chain[1], None)]
    assert (job.result, zora.steps_taken()) == ("All done.", [1, 2, 3, 4])
    assert len(zora.events(job, "tool_call")) == 4


@pytest.mark.parametrize("sandbox", ["off", "auto"])
def test_its_own_tools_are_judged_by_the_policy(zora, vendor, sandbox):
    def write(name):
        return Say(calls=[Call("write", {"filePath": str(zora.work / name), "content": "x"})])

    (zora.work / "secret").write_text("private words")
    read = Say(calls=[Call("read", {"filePath": str(zora.work / "secret")})])
    commands = [shell(line, "bash") for line in ("touch denied", "echo > ran")]
    lent = Say(calls=[Call("zora_list_files")])
    fake = vendor(write("made"), write("../escaped"), read, *commands, lent, Say("Done."))
    policy = {"shell": {"sandbox": sandbox, "denied_commands": ["touch"]}}
    policy["filesystem"] = {"denied_paths": ["secret"]}
    entry = opencode(fake, {"*": "ask"}, outside_policy=True, model="fake/two")
    install_clis(zora).start(entry, policy=policy)

    job = zora.run()

    assert job.result == "Done.", job.error
    made = {path.name for path in zora.work.iterdir()} - {"secret"}
    assert made == ({"made", "ran"} if sandbox == "off" else {"made"})
    assert not (zora.directory / "escaped").exists()
    assert "private words" not in str([request.body for request in fake.requests])
    refused = [result.is_refused for result in zora.events(job, "tool_result")]
    assert refused == [False, True, True, True, sandbox != "off", False]
    assert fake.requests[0].body["model"] == "two"


def test_an_agent_that_is_refused_five_times_loses_the_job(zora, vendor):
    fake = vendor(lambda _: shell(f"echo {len(fake.requests)}", "bash"))
    entry = opencode(fake, {"*": "ask"}, outside_policy=True)
    install_clis(zora).start(entry, provider("api", vendor(), cost_tier="metered"), policy={})

    job = zora.run()

    assert job.provider == "api"
    assert [result.is_refused for result in zora.events(job, "tool_result")] == [True] * 5


@pytest.mark.parametrize("program", ["print('Hello')", "import sys; sys.exit(3)"])
def test_a_program_that_is_no_acp_agent_is_passed_over(zora, vendor, program):
    zora.install("mine", program)
    entry = {"name": "mine", "type": "acp", "command": ["mine"]}
    zora.start(entry, provider("api", vendor()), policy=OPEN_SHELL, failover={"max_retries": 0})

    job = zora.run()

    assert attempts(job) == [("mine", "overloaded"), ("api", None)]
    assert "Agent Client Protocol" in job.attempts[0].error.message
