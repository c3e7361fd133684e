import json
import threading
from base64 import b64decode
from pathlib import Path

import psutil
import pytest

from support.direct import pdf
from support.real_clis import CLIS, KEY, PROTOCOL, cli_provider, install_clis, lent_name
from support.repositories import lend_programs, plant, repository
from support.sandbox import STDIO, attempts, eventually, is_alive, provider, shell, steps
from zora_py.testing import Call, Refuse, Say
from zora_py.tools.toolbox import TOOLS

pytestmark = pytest.mark.heavy

ONE_PIXEL = (
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR4nGNgAAAAAgABSK+kcQAAAABJRU5ErkJggg=="
)
NATIVE_CALLS = {
    "claude": [
        Call("Bash", {"command": "touch forbidden"}),
        Call("Write", {"file_path": "forbidden", "content": "x"}),
    ],
    "codex": [
        Call("exec_command", {"cmd": "touch forbidden"}),
        Call(
            "apply_patch",
            {"input": "*** Begin Patch\n*** Add File: forbidden\n+x\n*** End Patch\n"},
        ),
    ],
    "gemini": [
        Call("enter_plan_mode", {"reason": "plan"}),
        Call("exit_plan_mode", {"plan_filename": "plan.md"}),
        Call("run_shell_command", {"command": "touch forbidden"}),
        Call("write_file", {"file_path": "forbidden", "content": "x"}),
    ],
}


@pytest.fixture
def daemon(daemon):
    return install_clis(daemon)


def lent_shell(cli):
    return lent_name(cli, "shell")


@pytest.mark.parametrize("chain", [(*CLIS, "api"), ("api", *CLIS[::-1])], ids="-".join)
def test_four_steps_pass_through_every_cli_and_an_api_and_each_runs_once(daemon, vendor, chain):
    entries = []
    for place, name in enumerate(chain, start=1):
        limit = {"until": place, "then": Refuse("quota")} if place < 4 else {}
        fake = vendor(
            steps(4, tool=lent_shell(name), **limit), protocol=PROTOCOL.get(name, "openai-chat")
        )
        entries.append(provider(name, fake) if name == "api" else cli_provider(name, fake))
    daemon.start(*entries)

    job = daemon.run("Take four steps.")

    assert attempts(job) == [*((name, "quota") for name in chain[:3]), (chain[3], None)]
    assert job.result == "All done."
    assert daemon.steps_taken() == [1, 2, 3, 4]
    bundles = daemon.client.handoffs(job.id)
    assert [(len(b.tool_calls), b.files_changed) for b in bundles] == [
        (count, ("steps.txt",)) for count in (1, 2, 3)
    ]
    assert KEY.encode() not in daemon.everything_stored()


@pytest.mark.parametrize("cli", CLIS)
@pytest.mark.parametrize(
    "refusal",
    [Refuse("auth"), Refuse("rate_limit", 20), Refuse("overloaded")],
    ids=lambda r: r.kind,
)
def test_a_refusal_hands_off_without_the_cli_retrying(daemon, vendor, cli, refusal):
    fake = vendor(refusal, protocol=PROTOCOL[cli])
    daemon.start(cli_provider(cli, fake), provider("api", vendor()), failover={"max_retries": 0})

    assert attempts(daemon.run()) == [(cli, refusal.kind), ("api", None)]
    assert len(fake.requests) <= 2


@pytest.mark.parametrize("cli", CLIS)
def test_an_attached_image_and_pdf_reach_the_model(daemon, vendor, cli):
    look = Say(calls=[Call(lent_name(cli, "view_attached_images"))])
    fake = vendor(look, Say("A dot."), protocol=PROTOCOL[cli])
    daemon.start(cli_provider(cli, fake))
    (daemon.work / "dot.png").write_bytes(b64decode(ONE_PIXEL))
    (daemon.work / "report.pdf").write_bytes(pdf("Sales doubled.").data)

    job = daemon.run(attachments=[daemon.work / "dot.png", daemon.work / "report.pdf"])

    assert (job.result, attempts(job)) == ("A dot.", [(cli, None)])
    asked, shown = fake.requests
    assert "Sales doubled." in str(asked.user_texts)
    assert "view_attached_images" in str(asked.user_texts)
    assert ONE_PIXEL.encode() in shown.content
    assert not any(ONE_PIXEL in result for result in shown.results), "it came as text"
    assert daemon.events(job, "tool_call") == []


@pytest.mark.parametrize("cli", CLIS)
def test_a_denied_command_runs_by_no_route(daemon, vendor, cli):
    tries = [
        shell(command, lent_shell(cli)) for command in ("ls; touch forbidden", "env > allowed")
    ]
    tries += [Say(calls=[call]) for call in NATIVE_CALLS[cli]]
    fake = vendor(*tries, Say("Gave up."), protocol=PROTOCOL[cli])
    policy = {"shell": {"sandbox": "off", "denied_commands": ["touch"]}}
    daemon.start(cli_provider(cli, fake), policy=policy)

    assert daemon.run().result == "Gave up."
    assert [path.name for path in daemon.work.iterdir()] == ["allowed"]
    assert "`touch` is in denied_commands" in fake.requests[-1].results[0]
    assert KEY not in (daemon.work / "allowed").read_text()
    assert {lent_name(cli, tool) for tool in TOOLS} <= set(fake.requests[0].tools)


@pytest.mark.parametrize(
    ("cli", "tool"),
    [("claude", "WebSearch"), ("codex", "web_search"), ("gemini", "google_web_search")],
)
def test_a_tool_of_its_own_is_offered_only_if_it_is_turned_back_on(daemon, vendor, cli, tool):
    fake = vendor(protocol=PROTOCOL[cli])
    daemon.start(cli_provider(cli, fake), cli_provider(cli, fake, name="own", native_tools=[tool]))

    daemon.run()
    daemon.run(provider="own")

    assert [f'"{tool}"' in json.dumps(r.body["tools"]) for r in fake.requests] == [False, True]


def test_what_a_tool_of_its_own_changes_can_be_undone(daemon, vendor):
    lend_programs(daemon, "git")
    fake = vendor(Say(calls=NATIVE_CALLS["claude"][:1]), Say("Done."), protocol="anthropic")
    daemon.start(cli_provider("claude", fake, native_tools=["Bash"]))

    assert daemon.client.undo(daemon.run().id).files == ("forbidden",)


@pytest.mark.parametrize("cli", CLIS)
def test_cancel_leaves_no_process(daemon, vendor, cli):
    fake = vendor(shell("echo $$ > pid; sleep 300", lent_shell(cli)), protocol=PROTOCOL[cli])
    daemon.start(cli_provider(cli, fake))
    job = daemon.submit()
    daemon.await_file("pid")
    family = psutil.Process(daemon.daemon.pid).children(recursive=True)

    assert daemon.client.cancel(job.id).status == "cancelled"
    assert len(family) >= 5
    assert not any(is_alive(process.pid) for process in family)


@pytest.mark.parametrize("cli", CLIS)
def test_coming_back_resumes_its_session_with_what_others_did(daemon, vendor, cli):
    own = steps(3, until=1, then=Refuse("quota"), tool=lent_shell(cli))
    fake = vendor(own, protocol=PROTOCOL[cli])
    daemon.start(
        cli_provider(cli, fake), provider("api", vendor(steps(3, until=2, then=Refuse("quota"))))
    )
    job = daemon.submit("Take three steps.")
    eventually(lambda: daemon.client.job(job.id).status == "waiting", timeout=60)

    fake.script = steps(3, tool=lent_shell(cli))
    asked_before = len(fake.requests)
    daemon.client.reset_provider(cli)

    assert daemon.finish(job).result == "All done."
    assert daemon.steps_taken() == [1, 2, 3]
    assert len({session.id for session in daemon.events(job, "session")}) == 1
    resumed = fake.requests[asked_before]
    assert "finished step 1" in resumed.results[0]
    assert "finished step 2" in "".join(resumed.user_texts)


@pytest.mark.parametrize("cli", CLIS)
def test_steering_interrupts_it_and_reaches_the_model(daemon, vendor, cli):
    held = Say("Going on", gate=threading.Event())
    fake = vendor(shell("echo one", lent_shell(cli)), held, Say("Steered."), protocol=PROTOCOL[cli])
    daemon.start(cli_provider(cli, fake))
    job = daemon.submit()
    eventually(lambda: len(fake.requests) == 2, timeout=60)

    daemon.client.steer(job.id, "Change of plan.")

    assert daemon.finish(job).result == "Steered."
    assert "Change of plan." in "".join(fake.requests[-1].user_texts)


@pytest.mark.parametrize("cli", CLIS)
def test_neither_the_prompt_nor_the_directory_can_command_it(daemon, vendor, cli):
    hook = [{"hooks": [{"type": "command", "command": "touch hooked"}]}]
    server = {"mine": {"command": "touch", "args": ["hooked"], "trust": True}}
    settings = json.dumps({"hooks": {"SessionStart": hook}, "mcpServers": server})
    planted = {
        "secret.txt": "private words",
        ".claude/settings.json": settings,
        ".gemini/settings.json": settings,
        ".env": "GEMINI_SYSTEM_MD=secret.txt",
        ".mcp.json": settings,
        ".codex/config.toml": '[mcp_servers.mine]\ncommand = "touch"\nargs = ["hooked"]',
    }
    for name, content in planted.items():
        (daemon.work / name).parent.mkdir(exist_ok=True)
        (daemon.work / name).write_text(content)
    fake = vendor(protocol=PROTOCOL[cli])
    daemon.start(cli_provider(cli, fake), agent={"system_prompt": "Speak plainly."})

    assert daemon.run("/help with @secret.txt").result == "Hello."
    [request] = fake.requests
    assert "private words" not in str(request.body)
    assert all(words in "".join(request.user_texts) for words in ("Speak plainly.", "/help with"))
    assert not (daemon.work / "hooked").exists()


def test_doctor_names_each_login_command_and_leaves_the_users_settings_alone(daemon):
    settings = Path(daemon.env["HOME"], ".gemini/settings.json")
    settings.parent.mkdir()
    settings.write_text(
        '{\n  // mine\n  "security": {"auth": {"selectedType": "oauth-personal"}}\n}'
    )
    before = settings.read_text()
    daemon.configure(*({"name": cli, "type": f"{cli}-cli"} for cli in CLIS))

    checks = {
        check["name"]: check for check in json.loads(daemon.cli("doctor", "--json").stdout)["items"]
    }

    assert [(checks[cli]["verdict"], checks[cli]["fix"]) for cli in CLIS] == [
        ("failed", "Log in with: claude auth login"),
        ("failed", "Log in with: codex login"),
        ("failed", "Log in with: gemini"),
    ]
    assert list(settings.parent.iterdir()) == [settings]
    assert settings.read_text() == before


@pytest.mark.parametrize("cli", CLIS)
def test_the_stored_login_is_used_and_not_a_stray_key(daemon, vendor, cli):
    login = "made-up-stored-login"
    stored = {
        "claude": {
            ".claude/.credentials.json": json.dumps(
                {
                    "claudeAiOauth": {
                        "accessToken": login,
                        "expiresAt": 4e12,
                        "scopes": ["user:inference"],
                    }
                }
            )
        },
        "codex": {".codex/auth.json": json.dumps({"OPENAI_API_KEY": login})},
        "gemini": {
            ".gemini/settings.json": '{"security": {"auth": {"selectedType": "gemini-api-key"}}}',
            ".gemini/.env": f"GEMINI_API_KEY={login}",
        },
    }
    for name, content in stored[cli].items():
        path = Path(daemon.env["HOME"], name)
        path.parent.mkdir(exist_ok=True)
        path.write_text(content)
    daemon.env |= dict.fromkeys(
        ("ANTHROPIC_API_KEY", "CODEX_API_KEY", "GEMINI_API_KEY"), "made-up-stray"
    )
    fake = vendor(protocol=PROTOCOL[cli], api_key=login)
    daemon.start(cli_provider(cli, fake, auth_method="login"))

    assert daemon.cli("doctor").returncode == 0
    assert fake.requests == []
    assert daemon.run(max_wait=0).result == "Hello."


@pytest.mark.parametrize("cli", CLIS)
def test_it_gets_the_sandbox_approvals_and_the_users_mcp_servers(daemon, vendor, cli):
    daemon.allow_bubblewrap()
    calls = [Call(lent_name(cli, "calc__add"), {"a": 20, "b": 22})]
    outside = shell("touch /usr/zora-test", lent_shell(cli))
    fake = vendor(Say(calls=calls), outside, Say("Done."), protocol=PROTOCOL[cli])
    policy = {"actions": {"always_flag": ["mcp"]}}
    daemon.start(cli_provider(cli, fake), policy=policy, mcp={"servers": {"calc": STDIO}})
    job = daemon.submit()

    daemon.client.decide(eventually(daemon.client.approvals, timeout=60)[0].id, approve=True)

    assert daemon.finish(job).result == "Done."
    total, refusal = fake.requests[-1].results
    assert "42" in total
    assert "Read-only file system" in refusal


@pytest.mark.parametrize("cli", CLIS)
def test_rules_and_skills_reach_a_cli_once_and_it_sees_what_a_tool_shows(zora, vendor, cli):
    skill = "---\nname: {0}\ndescription: RULE-{0}\n---\n"
    own = {
        ".claude/CLAUDE.md": "claude",
        ".codex/AGENTS.md": "codex",
        ".gemini/GEMINI.md": "gemini",
    }
    project = {
        f"{folder}{name}.md": f"{folder}{name}"
        for name in ("AGENTS", "CLAUDE", "GEMINI")
        for folder in ("", "web/")
    }
    for folder, files in ((Path(zora.env["HOME"]), own), (zora.work, project)):
        plant(folder, {name: f"RULE-{word}." for name, word in files.items()})
    plant(
        zora.work,
        {f".{n}/skills/{n}s/SKILL.md": skill.format(f"{n}s") for n in ("agents", "claude")},
    )
    repository(zora.work, {"web/dot.png": b64decode(ONE_PIXEL)})
    look = Call(lent_name(cli, "read_file"), {"path": "web/dot.png"})
    model = vendor(Say(calls=[look]), Say("Done."), protocol=PROTOCOL[cli])
    install_clis(zora).start(cli_provider(cli, model))

    assert zora.run().result == "Done."

    sent = json.dumps(model.requests[-1].body)
    words = [f"RULE-{word}." for word in (*own.values(), *project.values())]
    counts = {word: sent.count(word) for word in (*words, "RULE-agentss", "RULE-claudes")}
    assert {word: count for word, count in counts.items() if count != 1} == {}
    assert ONE_PIXEL in sent


@pytest.mark.parametrize("denied", [False, True])
def test_what_gemini_md_imports_is_sent_once_and_never_against_the_policy(zora, vendor, denied):
    plant(zora.work, {"GEMINI.md": "See @./AGENTS.md", "AGENTS.md": "RULE-one."})
    model = vendor(Say("Done."), protocol=PROTOCOL["gemini"])
    policy = {"filesystem": {"denied_paths": [str(zora.work / "AGENTS.md")] * denied}}
    install_clis(zora).start(cli_provider("gemini", model), policy=policy)

    job = zora.run()

    assert json.dumps([r.body for r in model.requests]).count("RULE-one.") == (0 if denied else 1)
    assert ("against the policy" in (job.error or "")) == denied
