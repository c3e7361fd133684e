import json
import socket
import subprocess
import sys

import pytest

from support.sandbox import (
    MCP_SERVER,
    OPEN_SHELL,
    STDIO,
    eventually,
    free_port,
    is_alive,
    provider,
    stuck,
)
from zora_py.testing import Call, Say
from zora_py.tools.mcp import servers as mcp_servers
from zora_py.tools.mcp.specs import plain_object


def call(tool, **arguments):
    return Say(calls=[Call(tool, arguments)])


@pytest.mark.heavy
def test_a_stdio_servers_tools_are_offered_and_it_ends_with_the_daemon(daemon, vendor):
    def script(request):
        who = next(tool for tool in request.tools if tool.startswith("calc__who"))
        return [call("calc__add", a=2, b=3), call(who), Say("Done.")][len(request.results)]

    model = vendor(script, protocol="anthropic")
    daemon.env |= {"OPENAI_API_KEY": "made-up-key", "WORD": "hello"}
    servers = {"calc": STDIO | {"env": {"GREETING": "${WORD}"}}, "absent": {"command": "no-such"}}
    daemon.start(provider("a", model), mcp={"servers": servers})

    assert daemon.run().status == "done"
    total, identity = model.requests[-1].results
    pid, greeting, key = identity.split()
    assert (total, greeting, key) == ("5", "hello", "None")
    assert 'The MCP server "absent" is down' in daemon.client.health().warnings[0]
    daemon.kill()
    eventually(lambda: not is_alive(int(pid)))


@pytest.mark.heavy
def test_doctor_tries_each_server_before_any_job_needs_it(daemon, vendor):
    servers = {"calc": STDIO, "broken": {"command": "sh", "args": ["-c", "echo no licence >&2"]}}
    daemon.configure(provider("a", vendor()), mcp={"servers": servers})

    done = daemon.cli("doctor", "--json")

    checks = {check["name"]: check for check in json.loads(done.stdout)["items"]}
    assert (done.returncode, checks["mcp calc"]["detail"]) == (1, "offers 5 tools")
    assert checks["mcp broken"]["verdict"] == "failed"
    assert "no licence" in checks["mcp broken"]["detail"]


@pytest.mark.heavy
def test_a_server_that_dies_fails_only_that_call(zora, vendor):
    model = vendor(call("calc__die"), call("list_files"), call("calc__add", a=1, b=1), Say("Done."))
    zora.start(provider("a", model), mcp={"servers": {"calc": STDIO}})

    job = zora.run()

    assert [result.is_error for result in zora.events(job, "tool_result")] == [True, False, False]
    assert (job.status, job.attempts[0].error) == ("done", None)


@pytest.mark.heavy
def test_an_http_servers_tools_are_under_the_policy(zora, vendor):
    port = free_port()

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([sys.executable, MCP_SERVER, str(port)], env=zora.env) as server:
        try:
            eventually(is_listening, timeout=60)
            zora.start(
                provider("a", vendor(call("web__add", a=4, b=4), Say("Done."))),
                mcp={"servers": {"web": {"type": "http", "url": f"http://127.0.0.1:{port}/mcp"}}},
                policy=OPEN_SHELL | {"actions": {"always_flag": ["mcp"]}},
            )
            job = zora.await_status(zora.submit(), "needs_approval")
            zora.client.decide(job.id, approve=True)

            assert zora.events(zora.finish(job), "tool_result")[0].output == "8"
            zora.stop()
        finally:
            server.kill()


@pytest.mark.heavy
async def test_another_agent_can_submit_follow_and_undo_a_job(daemon, vendor):
    import mcp

    fake = vendor(Say("Hello."), stuck(), Say("Steered."))
    daemon.start(provider("a", fake))
    program, *arguments = (*daemon.command, "mcp")
    server = mcp.StdioServerParameters(
        command=program, args=arguments, env=daemon.env, cwd=daemon.work
    )

    async with mcp.Client(server) as agent:

        async def ask(tool, **arguments):
            return json.loads((await agent.call_tool(tool, arguments)).content[0].text)

        job = await ask("submit_job", task="Say hello.", setup="echo hi > a", check="test -e a")

        assert (await ask("get_job", job_id=job["id"], wait_seconds=30))["result"] == "Hello."
        assert "a is working" in (await ask("get_job_log", job_id=job["id"]))["log"]
        assert "+hi" in (await ask("get_job_diff", job_id=job["id"]))["patch"]
        assert (await ask("undo_job", job_id=job["id"]))["files"] == ["a"]
        assert (await agent.call_tool("apply_job", {"job_id": job["id"]})).is_error
        second = await ask("submit_job", task="Think.")
        eventually(lambda: len(fake.requests) == 2)
        await ask("steer_job", job_id=second["id"], text="Be brief.")
        assert (await ask("get_job", job_id=second["id"], wait_seconds=30))["result"] == "Steered."
        assert [each["id"] for each in (await ask("list_jobs"))["items"]] == [
            second["id"],
            job["id"],
        ]
        missing = await agent.call_tool("cancel_job", {"job_id": "nothing"})
        assert (missing.is_error, "There is no job" in missing.content[0].text) == (True, True)
        assert not any("approve" in tool.name for tool in (await agent.list_tools()).tools)


@pytest.mark.heavy
def test_a_server_that_does_not_start_says_why(daemon, vendor):
    daemon.start(provider("a", vendor()), mcp={"servers": {"gone": {"command": "nosuch"}}})

    daemon.run()

    assert "Cannot run nosuch" in daemon.cli("status").stderr


def test_a_job_does_not_wait_for_ever_for_a_server_that_says_nothing(zora, vendor, monkeypatch):
    monkeypatch.setattr(mcp_servers, "CONNECT_TIMEOUT", 0.2)
    silent = {"command": sys.executable, "args": ["-c", "import sys; sys.stdin.read()"]}
    zora.start(provider("a", vendor()), mcp={"servers": {"silent": silent}})

    assert zora.run().status == "done"
    assert "did not answer in 0.2 s" in " ".join(zora.client.health().warnings)


def test_instructions_structure_links_images_and_new_tools_all_reach_the_model(zora, vendor):
    model = vendor(call("test__report"), call("test__learn"), Say("Done."))
    zora.start(provider("a", model, vision=True), mcp={"servers": {"test": STDIO}})

    zora.run()
    zora.run()

    request = model.requests[2]
    assert "Add small numbers only." in request.system
    assert request.results == (
        'Two rows.\n[Link: https://example.com/full The rest]\n[image 1]\n{"rows": [1, 2]}',
        "Learned.",
    )
    assert request.attachments == ("image/png",)
    assert "test__learned" in model.requests[3].tools


TEXT, NUMBER = {"type": "string"}, {"type": "integer"}
BY_ID = {"properties": {"kind": TEXT, "id": NUMBER}, "required": ["kind", "id"]}
BY_NAME = {"properties": {"kind": TEXT, "id": TEXT, "name": TEXT}, "required": ["kind", "name"]}
EITHER = {"kind": TEXT, "id": {"anyOf": [NUMBER, TEXT]}, "name": TEXT}


@pytest.mark.parametrize(
    ("schema", "properties", "required"),
    [
        ({"anyOf": [BY_ID, BY_NAME]}, EITHER, ["kind"]),
        ({"type": "object", "oneOf": [BY_ID, BY_NAME]}, EITHER, ["kind"]),
        ({"allOf": [BY_ID, {"required": ["x"]}]}, BY_ID["properties"], ["kind", "id", "x"]),
        ({"$ref": "#/$defs/a", "$defs": {"a": BY_ID}}, BY_ID["properties"], ["kind", "id"]),
        ({"$ref": "#/$defs/a", "$defs": {"a": {"$ref": "#/$defs/a"}}}, {}, None),
        ({}, {}, None),
    ],
)
def test_a_tools_schema_is_a_plain_object_at_the_top(schema, properties, required):
    plain = plain_object(schema)

    assert plain.keys() <= {"type", "properties", "required", "$defs"}
    assert (plain["type"], plain["properties"], plain.get("required")) == (
        "object",
        properties,
        required,
    )


@pytest.mark.heavy
def test_an_edit_to_a_server_replaces_it_and_a_secret_in_its_entry_is_never_stored(zora, vendor):
    def script(request):
        who = next(tool for tool in request.tools if tool.startswith("calc__who"))
        return Say(request.results[0]) if request.results else call(who)

    def with_a_server(**env):
        return zora.configure(entry, mcp={"servers": {"calc": STDIO | {"env": env}}})

    entry, secret = provider("a", vendor(script)), "made-up-token-0123456789"
    with_a_server(GREETING="hello").start()
    pid, greeting, _ = zora.run().result.split()

    with_a_server(GREETING="again", OPENAI_API_KEY=secret)

    assert greeting == "hello"
    assert zora.run().result.endswith("again [secret removed by Zora]")
    assert secret.encode() not in zora.everything_stored()
    eventually(lambda: not is_alive(int(pid)))
