"""What the real CLIs bill to, what they say of their limits, and what their prompts name."""

import json
import re
from dataclasses import replace

import pytest

from support.logins import CLAUDE_LOGIN, LOGIN, at_home, claude_limits, codex_limits, in_two_hours
from support.real_clis import CLIS, PROTOCOL, cli_provider, install_clis, lent_name
from support.repositories import repository
from support.sandbox import attempts, provider, shell, steps
from zora_py.testing import Call, Raw, Say

pytestmark = pytest.mark.heavy

OVERAGE = {"status": "rejected", "overage_status": "allowed", "overage_in_use": "true"}
OWN_TOOLS = {
    "claude": r"\b(Bash|Edit|Write|Read|Glob|Grep) tool",
    "codex": r"apply_patch|`exec_command`|write_stdin|multi_tool_use|clock__|\"name\": \"sleep\"",
    "gemini": r"\b(ask_user|read_file|run_shell_command|grep_search|update_topic|write_file)\b",
}


@pytest.fixture
def zora(zora):
    return install_clis(zora)


def with_headers(script, headers):
    return lambda request: replace(script(request), headers=headers)


def subscriber(zora, cli, fake, **settings):
    if cli == "claude":
        at_home(zora, CLAUDE_LOGIN)
        return cli_provider(cli, fake, auth_method="login", **settings)
    return cli_provider(cli, fake, cost_tier="included", **settings)


@pytest.mark.parametrize(("cli", "limits"), [("claude", claude_limits), ("codex", codex_limits)])
def test_it_steps_aside_for_the_reserve_and_shows_its_windows(zora, vendor, cli, limits):
    reset = in_two_hours()
    script = with_headers(steps(4, tool=lent_name(cli, "shell")), limits(reset, 0.85))
    fake = vendor(script, protocol=PROTOCOL[cli])
    zora.start(subscriber(zora, cli, fake, reserve=0.2), provider("api", vendor(steps(4))))

    job = zora.run()

    assert attempts(job) == [(cli, "quota"), ("api", None)]
    assert zora.steps_taken() == [1, 2, 3, 4]
    assert len(fake.requests) == {"claude": 1, "codex": 2}[cli]
    report = zora.provider(cli)
    window = report.quota.windows[0]
    assert (window.name, window.used, window.resets_at.timestamp()) == ("five_hour", 0.85, reset)
    assert report.quota.cooldown_until.timestamp() == pytest.approx(reset, abs=2)
    assert "reserve keeps 20%" in report.reason
    assert re.search(r"five_hour +85%", zora.cli("providers").stdout)
    metric = f'zora_provider_window_used{{provider="{cli}",window="five_hour"}} 0.85'
    assert metric in zora.http().get("/metrics").text

    fake.requests.clear()
    zora.clock.jump(minutes=61)
    assert zora.run().provider == "api"
    assert fake.requests == [], "the hourly trial spent some of the reserve"


@pytest.mark.parametrize(
    ("allowed", "ceiling", "finisher"),
    [(False, None, "api"), (True, None, "claude"), (True, "included", "api")],
)
def test_overage_is_out_of_quota_or_else_metered(zora, vendor, allowed, ceiling, finisher):
    headers = claude_limits(in_two_hours(), 1, **OVERAGE)
    fake = vendor(with_headers(steps(2, tool="mcp__zora__shell"), headers), protocol="anthropic")
    entry = subscriber(zora, "claude", fake, allow_overage=allowed, model="claude-sonnet-4-5")
    zora.start(entry, provider("api", vendor(steps(2)), cost_tier="included"))

    job = zora.run(max_cost_tier=ceiling)

    assert (job.provider, zora.steps_taken()) == (finisher, [1, 2])
    assert len(fake.requests) == (3 if finisher == "claude" else 1)
    assert job.attempts[0].usage.cost_usd > 0
    if ceiling:
        assert "claude is now billed by the token" in zora.cli("logs", job.id).stdout
    report = zora.provider("claude")
    assert (report.cost_tier, report.available) == ("metered", allowed)
    waits = zora.client.route("Go on.", max_cost_tier="included").items[-1]
    assert (waits.name, bool(waits.available_at)) == ("claude", True)
    zora.clock.jump(hours=3)
    assert zora.provider("claude").cost_tier == "included"


def test_a_limit_on_one_model_is_reported_as_that(zora, vendor):
    limits = claude_limits(in_two_hours(), status="rejected", representative_claim="seven_day_opus")
    body = '{"type": "error", "error": {"type": "rate_limit_error", "message": "Limited"}}'
    fake = vendor(Raw(body, 429, limits), protocol="anthropic")
    zora.start(subscriber(zora, "claude", fake, model="opus"), provider("api", vendor()))

    assert attempts(zora.run()) == [("claude", "quota"), ("api", None)]
    assert "on Opus only" in zora.provider("claude").reason


@pytest.mark.parametrize("kind", ["claude key", "bedrock", "codex vendor", "gemini key"])
def test_a_set_up_that_is_no_subscription_works_as_metered(zora, vendor, kind):
    cli = "claude" if kind == "bedrock" else kind.split()[0]
    fake = vendor(protocol=PROTOCOL[cli], api_key=None if kind == "bedrock" else LOGIN)
    entry = cli_provider(cli, fake, auth_method="login")
    if kind == "claude key":
        at_home(zora, {".claude/settings.json": {"env": {"ANTHROPIC_API_KEY": LOGIN}}})
    elif kind == "gemini key":
        at_home(zora, {".gemini/.env": f"GEMINI_API_KEY={LOGIN}"})
    elif kind == "codex vendor":
        table = f'name = "Mine"\nbase_url = "{fake.url}"\nenv_key = "MY_KEY"'
        config = f'model_provider = "mine"\n[model_providers.mine]\n{table}'
        at_home(zora, {".codex/config.toml": config})
        zora.env["MY_KEY"] = LOGIN
        del entry["endpoint"]
    else:
        zora.env |= {"CLAUDE_CODE_USE_BEDROCK": "1", "AWS_BEARER_TOKEN_BEDROCK": LOGIN}
        zora.env |= {"ANTHROPIC_BEDROCK_BASE_URL": fake.url, "AWS_REGION": "us-east-1"}
        zora.env["AWS_EC2_METADATA_DISABLED"] = "true"
    zora.start(entry)

    doctor = zora.cli("doctor")

    assert (doctor.returncode, "metered" in doctor.stdout) == (0, True), doctor.stdout
    assert zora.client.route("Hello.", max_cost_tier="included").provider is None
    if kind != "bedrock":  # no fake speaks its invoke route
        job = zora.run(max_wait=0)
        assert (job.result, job.usage.cost_usd != 0) == ("Hello.", True)


@pytest.mark.parametrize(
    ("cli", "model"), [*((cli, None) for cli in CLIS), ("codex", "gpt-5.5"), ("codex", "unlisted")]
)
def test_no_prompt_names_a_tool_that_would_fail(zora, vendor, cli, model):
    fake = vendor(protocol=PROTOCOL[cli])
    entry = cli_provider(cli, fake, model=model)
    zora.start({key: value for key, value in entry.items() if value})

    assert zora.run().result == "Hello."

    [request] = fake.requests
    sent = request.system if cli == "gemini" else json.dumps(request.body)
    assert re.findall(OWN_TOOLS[cli], sent) == []
    assert "edit_file" in sent
    assert "MEMORY.md" not in sent, "Claude Code's auto memory needs its own tools"


def test_codexs_default_model_calls_lent_tools_from_javascript(zora, vendor):
    code = 'text(await tools.mcp__zora__write_file({path: "made.txt", content: "x"}))'
    item = {"type": "custom_tool_call", "call_id": "call_1", "name": "exec", "input": code}
    events = [
        {"type": "response.created", "response": {"id": "resp_1"}},
        {"type": "response.output_item.done", "item": item},
        {"type": "response.completed", "response": {"id": "resp_1"}},
    ]
    stream = "".join(f"event: {each['type']}\ndata: {json.dumps(each)}\n\n" for each in events)
    call = Raw(stream, headers={"content-type": "text/event-stream"})
    entry = cli_provider("codex", vendor(call, Say("Done."), protocol="openai-responses"))
    del entry["model"]
    zora.start(entry)

    job = zora.run()

    assert (job.result, (zora.work / "made.txt").read_text()) == ("Done.", "x")
    assert [call.tool for call in zora.events(job, "tool_call")] == ["write_file"]


def test_a_denied_file_does_not_reach_the_vendor_under_the_default_policy(zora, vendor):
    zora.allow_bubblewrap()
    rules = json.dumps({"permissions": {"deny": ["Read(./.env)"]}})
    repository(zora.work, {".env": "private words", ".claude/settings.json": rules})
    read = Say(calls=[Call("mcp__zora__read_file", {"path": ".env"})])
    fake = vendor(read, shell("cat .e*", "mcp__zora__shell"), Say("Done."), protocol="anthropic")
    zora.start(cli_provider("claude", fake), policy=None)

    assert zora.run().result == "Done."
    assert "denied by Read(./.env)" in fake.requests[-1].results[0]
    assert "private words" not in str(fake.requests[-1].body)
