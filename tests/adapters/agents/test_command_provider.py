from contextlib import aclosing

import anyio
import pytest

from support.direct import IMAGE, pdf
from support.logins import at_home
from support.sandbox import attempts, eventually, is_alive, provider, steps
from zora_py import Text
from zora_py.testing import Refuse


def program(zora, source, **settings):
    zora.install("agent", source)
    return {"name": "agent", "type": "command", "command": ["agent", "an argument"]} | settings


def test_the_prompt_goes_in_on_stdin_and_the_answer_comes_out(zora):
    echo = "import sys; print(sys.argv[1], '|', sys.stdin.read().splitlines()[-1])"
    zora.start(program(zora, echo, quota_patterns=["quota"]))

    assert zora.run("Explain quota `limits`.").result == "an argument | Explain quota `limits`."


def test_a_program_gets_the_text_of_a_pdf_and_leaves_an_image_to_a_model(zora, vendor):
    echo = "import sys; print(sys.stdin.read())"
    zora.start(program(zora, echo), provider("model", vendor(), vision=True))
    (zora.work / "report.pdf").write_bytes(pdf("Sales doubled.").data)
    (zora.work / "dot.png").write_bytes(IMAGE.data)

    assert "Sales doubled." in zora.run(attachments=[zora.work / "report.pdf"]).result
    with_image = zora.run(attachments=[zora.work / "dot.png"])
    assert attempts(with_image) == [("agent", "bad_request"), ("model", None)]


def test_a_pdf_with_no_text_is_left_to_a_model(zora, vendor):
    zora.start(program(zora, "print('Guessed.')"), provider("model", vendor(), vision=True))
    (zora.work / "scan.pdf").write_bytes(pdf("").data)

    assert zora.run(attachments=[zora.work / "scan.pdf"]).provider == "model"


def test_it_gets_the_jobs_environment_with_its_id_model_and_key(zora):
    names = ["MINE", "ZORA_JOB_ID", "ZORA_MODEL", "AGENT_KEY"]
    source = f"import os; print(*(os.environ[name][:12] for name in {names}))"
    zora.env["AGENT_KEY"] = "made-up-key-of-the-agent"
    zora.start(program(zora, source, model="small", api_key_env="AGENT_KEY"))

    job = zora.run(env={"MINE": "yes"})

    assert job.result == f"yes {job.id} small made-up-key-"


def test_both_pipes_are_drained_and_a_very_long_line_is_read_whole(zora):
    source = """
        import json, sys
        sys.stderr.write("noise " * 500_000)
        text = "x" * 5_000_000 + str(len(sys.stdin.read()) > 1e6)
        print(json.dumps({"type": "done", "text": text}))
    """
    zora.start(program(zora, source, output="jsonl"))

    assert zora.run("y" * 2_000_000).result == "x" * 5_000_000 + "True"


@pytest.mark.parametrize(
    ("source", "kind", "wait"),
    [
        (
            "import os, time; os.write(2, b'Out of juice, retry in 5m\\n'); time.sleep(300)",
            "quota",
            300,
        ),
        ("print('WHO ARE YOU'); exit(1)", "auth", None),
        (
            """print('{"type": "error", "message": "", "kind": "rate_limit", "retry_after": 9}')""",
            "rate_limit",
            9,
        ),
        ("raise SystemExit('Something odd')", "overloaded", None),
        ("pass", "overloaded", None),
    ],
)
def test_its_failures_are_told_apart(zora, vendor, source, kind, wait):
    patterns = {"auth_patterns": ["who are you"], "quota_patterns": ["out of juice"]}
    zora.start(program(zora, source, output="jsonl", **patterns), provider("api", vendor()))

    job = zora.run()

    assert (job.attempts[0].error.kind, job.attempts[0].error.retry_after) == (kind, wait)
    assert job.provider == "api"


def test_changes_that_it_never_reported_reach_the_successor(zora, vendor):
    for name in ("edited.txt", "removed.txt", "untouched.txt", "gone/deep.txt"):
        (zora.work / name).parent.mkdir(exist_ok=True)
        (zora.work / name).write_text("before")
    source = """
        import os, shutil
        open("made.txt", "w").close()
        open("edited.txt", "w").write("after!")
        os.utime("edited.txt", (0, 0))
        os.remove("removed.txt")
        shutil.rmtree("gone")
        raise SystemExit("out of juice")
    """
    model = vendor()
    zora.start(program(zora, source, quota_patterns=["juice"]), provider("api", model))

    job = zora.run()

    changed = ("edited.txt", "gone/deep.txt", "made.txt", "removed.txt")
    assert zora.client.handoffs(job.id)[0].files_changed == changed
    assert all(name in model.requests[0].system for name in changed)


def test_it_is_briefed_when_it_takes_over_from_a_model(zora, vendor):
    first = provider("api", vendor(steps(3, until=2, then=Refuse("quota"))))
    zora.start(first, program(zora, "import sys; print(sys.stdin.read())"))

    brief = zora.run("Take three steps.").result

    assert "The user wrote:\nTake three steps." in brief
    assert 'Result: "finished step 2\\n"' in brief
    assert 'Files changed so far: ["steps.txt"]' in brief


def test_it_can_borrow_zoras_tools_and_its_silence_is_no_stall(zora):
    source = """
        import json, os, subprocess
        call = {"name": "shell", "arguments": {"command": "sleep 0.3; echo lent"}}
        relay = subprocess.Popen(os.environ["ZORA_MCP_COMMAND"], shell=True, stdin=-1, stdout=-1)
        request = json.dumps({"id": 1, "method": "tools/call", "params": call})
        relay.stdin.write(request.encode() + b"\\n")
        relay.stdin.flush()
        print(json.loads(relay.stdout.readline())["result"]["content"][0]["text"])
    """
    zora.start(program(zora, source), failover={"stall_timeout": 0.1})

    job = zora.run()

    assert job.result == "lent"
    assert [result.output for result in zora.events(job, "tool_result")] == ["lent\n"]


def test_an_agent_that_goes_silent_has_stalled_unless_its_tool_is_running(zora, vendor):
    source = """
        import json, sys, time
        if "debug" in sys.argv:
            sys.exit(2)
        item = {"id": "1", "type": "command_execution", "command": "make"}
        print(json.dumps({"type": "item.started", "item": item}), flush=True)
        time.sleep(3.5)
        print(json.dumps({"type": "item.completed", "item": item}), flush=True)
        time.sleep(300)
    """
    zora.install("codex", source)
    failover = {"stall_timeout": 3, "max_retries": 0}
    zora.start({"name": "codex", "type": "codex-cli"}, provider("api", vendor()), failover=failover)

    job = zora.run()

    assert attempts(job) == [("codex", "overloaded"), ("api", None)]
    assert not zora.events(job, "tool_result")[0].is_error


def test_it_is_not_used_under_a_policy_that_it_would_escape(zora):
    entry = program(zora, "print('ran')")
    policy = {"shell": {"denied_commands": ["rm"]}}
    zora.start(entry, entry | {"name": "trusted", "outside_policy": True}, policy=policy)

    assert zora.run().provider == "trusted"
    assert "outside_policy = true" in zora.provider("agent").reason


@pytest.mark.parametrize("ending", ["cancel", "timeout", "kill -9"])
@pytest.mark.heavy
def test_it_and_its_descendants_end_with_the_job_or_the_daemon(daemon, ending):
    source = """
        import os, signal, subprocess, time
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        child = subprocess.Popen(["sleep", "300"], start_new_session=True)
        print(os.getpid(), child.pid, file=open("pids", "w"), flush=True)
        time.sleep(300)
    """
    daemon.start(program(daemon, source))
    job = daemon.submit(timeout=2 if ending == "timeout" else None)
    pids = [int(pid) for pid in daemon.await_file("pids").split()]

    if ending == "cancel":
        daemon.client.cancel(job.id)
    elif ending == "kill -9":
        daemon.kill()

    eventually(lambda: not any(map(is_alive, pids)))


@pytest.mark.parametrize("exit_code", [0, 1])
def test_a_program_that_changed_files_and_gave_no_answer_is_not_run_again(zora, exit_code):
    zora.start(program(zora, f"print('ran', file=open('log', 'a')); exit({exit_code})"))

    job = zora.run()

    assert (job.status, (zora.work / "log").read_text()) == ("failed", "ran\n")
    assert "so it is not rerun" in job.error


def test_a_program_that_cannot_be_run_is_explained(zora):
    script = zora.work / "script"
    script.write_text("#!/bin/sh\n")
    commands = {"chmod +x": [str(script)], "a string of its own": ["agent --quiet"]}
    zora.start(
        *(
            {"name": f"p{n}", "type": "command", "command": c}
            for n, c in enumerate(commands.values())
        )
    )

    for fix, report in zip(commands, zora.client.providers(), strict=True):
        assert fix in report.reason


def test_steering_is_not_lost_to_an_agent_that_speaks_at_the_same_moment(zora):
    source = """
        import json, sys, time
        def say(text):
            item = {"id": "1", "type": "agent_message", "text": text}
            print(json.dumps({"type": "item.completed", "item": item}), flush=True)
        prompt = sys.stdin.read()
        print(json.dumps({"type": "thread.started", "thread_id": "thread"}), flush=True)
        if "resume" in sys.argv:
            say(prompt)
            print(json.dumps({"type": "turn.completed"}))
        elif "exec" in sys.argv:
            say("Starting.")
            say("Still going.")
            time.sleep(300)
    """
    zora.install("codex", source)
    zora.start({"name": "codex", "type": "codex-cli"})
    agent = zora.engine.registry.providers["codex"]
    execute = agent.execute

    async def steered_as_it_speaks(task):
        async with aclosing(execute(task)) as events:
            async for event in events:
                if event == Text("Still going."):
                    with anyio.CancelScope(shield=True):
                        await zora.engine.jobs.steer(task.job_id, "Change of plan.")
                yield event

    agent.execute = steered_as_it_speaks

    assert "Change of plan." in zora.run().result


def test_each_kind_of_json_line_is_journaled_and_any_other_is_skipped(zora):
    lines = [
        {"type": "thinking", "text": "Hm."},
        {"type": "tool_call", "id": "1", "tool": "look", "arguments": {"at": "it"}},
        {"type": "tool_result", "id": "1", "output": "Seen.", "is_error": True},
        {"type": "usage", "input_tokens": 7, "output_tokens": 3},
        {"type": "weather"},
        {"type": "text", "text": "The answer."},
    ]
    source = f"import json\nfor line in {lines}: print(json.dumps(line))"
    zora.start(program(zora, source, output="jsonl"))

    job = zora.run()

    assert (job.result, job.usage.input_tokens, job.usage.output_tokens) == ("The answer.", 7, 3)
    assert [each.text for each in zora.events(job, "thinking")] == ["Hm."]
    [call], [result] = zora.events(job, "tool_call"), zora.events(job, "tool_result")
    assert (call.tool, call.arguments) == ("look", {"at": "it"})
    assert (result.output, result.is_error) == ("Seen.", True)


def test_a_job_is_warned_that_deny_rules_cannot_bind_it(zora):
    at_home(zora, {".claude/settings.json": {"permissions": {"deny": ["Read(./.env)"]}}})
    zora.start(program(zora, "print('Done.')", outside_policy=True))

    assert "cannot bind what agent does by itself" in " ".join(zora.run().warnings)
