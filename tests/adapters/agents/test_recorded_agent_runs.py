"""Real output of the CLIs, played back by a program that stands in for each."""

import json
from datetime import UTC, datetime

import pytest

from support.recorded_runs import RECORDINGS
from support.sandbox import attempts, provider
from zora_py.core.timing import utc_now

RECORDED_AT = datetime(2026, 12, 20, 0, 25, tzinfo=UTC)
THREE_AM = datetime(2026, 12, 20, 3)  # noqa: DTZ001 - Codex names no zone

# Each failing scenario's kind, and its wait: seconds, or the reset (naive if it is local time).
FAILURES = {
    **dict.fromkeys(
        [
            *("claude/auth_401", "claude/auth_401_no_retry", "claude/auth_401_subscription"),
            *("claude/not_logged_in", "codex/auth_401", "codex/auth_401_no_retry"),
            *("codex/missing_env_key", "codex/not_logged_in", "gemini/auth_401"),
            *("gemini/auth_bad_key_400", "gemini/not_logged_in", "gemini/not_logged_in_no_key"),
            "gemini/not_logged_in_oauth",
        ],
        ("auth", None),
    ),
    **dict.fromkeys(
        [
            *("claude/credit_low", "codex/credit_low", "gemini/credit_low"),
            *("gemini/credit_low_no_retry", "gemini/usage_limit", "gemini/quota_after_tool"),
        ],
        ("quota", None),
    ),
    **dict.fromkeys(
        ["claude/usage_limit", "claude/usage_limit_no_retry", "claude/quota_after_tool"],
        ("quota", THREE_AM.replace(tzinfo=UTC)),
    ),
    **dict.fromkeys(["codex/usage_limit", "codex/quota_after_tool"], ("quota", THREE_AM)),
    "codex/usage_limit_subscription": ("quota", THREE_AM.replace(day=23)),
    **dict.fromkeys(
        [
            *("claude/rate_limit_429_no_retry", "claude/usage_limit_api_key"),
            *("codex/rate_limit_429", "codex/rate_limit_429_no_retry"),
        ],
        ("rate_limit", None),
    ),
    **dict.fromkeys(
        [
            *("claude/rate_limit_429", "codex/rate_limit_in_stream", "gemini/rate_limit_429"),
            *("codex/rate_limit_in_stream_no_retry", "gemini/rate_limit_429_no_retry"),
        ],
        ("rate_limit", 20),
    ),
    **dict.fromkeys(
        [
            *(f"{cli}/{scenario}" for cli in ("claude", "codex", "gemini") for scenario in (
                "overloaded", "overloaded_no_retry", "stream_cut", "stream_cut_no_retry",
                "connection_refused", "sigterm", "resume_unknown",
            )),
            *("codex/connection_refused_no_retry", "codex/server_error"),
            "codex/server_error_no_retry",
        ],
        ("overloaded", None),
    ),
    **dict.fromkeys(
        [
            *("claude/context_too_long", "codex/context_too_long", "codex/context_too_long_400"),
            "gemini/context_too_long",
        ],
        ("context_length", None),
    ),
    "claude/model_not_found": ("model_unavailable", None),
    **dict.fromkeys(["claude/max_turns", "gemini/max_turns"], ("max_turns", None)),
}  # fmt: skip

PLAYER = """
    import json, os, sys, time
    if "debug" in sys.argv:
        sys.exit(2)
    prompt = sys.stdin.read()
    with open({log!r}, "a+") as log:
        log.write(json.dumps(dict(argv=sys.argv[1:], env=dict(os.environ), prompt=prompt)) + "\\n")
        log.seek(0)
        runs = {runs!r}
        run = runs[min(len(log.readlines()), len(runs)) - 1]
    print("A line that is not JSON.", '["nor an event"]', '{{"type": "new"}}', sep="\\n")
    print(*map(json.dumps, run["stdout"]), sep="\\n", flush=True)
    print(*run["stderr"], sep="\\n", file=sys.stderr, flush=True)
    time.sleep(300) if run["exit_code"] is None else sys.exit(run["exit_code"])
"""


def play(zora, *names, **settings):
    cli = names[0].partition("/")[0]
    runs = [RECORDINGS[name] for name in names]
    zora.install(cli, PLAYER.format(log=str(zora.directory / "runs.jsonl"), runs=runs))
    return {"name": cli, "type": f"{cli}-cli"} | settings


def launches(zora):
    return [json.loads(line) for line in (zora.directory / "runs.jsonl").read_text().splitlines()]


def test_every_recorded_failure_has_an_expectation():
    assert {name for name, run in RECORDINGS.items() if run["exit_code"] != 0} == set(FAILURES)


@pytest.mark.parametrize("name", FAILURES)
@pytest.mark.heavy
def test_a_recorded_failure_replays_to_its_kind_and_reset(zora, name):
    kind, wait = FAILURES[name]
    began = RECORDED_AT
    if isinstance(wait, datetime):
        began = RECORDED_AT.replace(tzinfo=wait.tzinfo).astimezone()
        wait = (wait.astimezone() - began).total_seconds()
    zora.start(play(zora, name), failover={"enabled": False, "max_retries": 0})
    zora.clock.offset = began - utc_now()

    [attempt] = zora.run().attempts

    assert attempt.error.kind == kind
    assert attempt.error.retry_after == pytest.approx(wait, abs=1 if wait == 20 else 30)


@pytest.mark.parametrize("cli", ["claude", "codex", "gemini"])
def test_an_answer_comes_with_its_calls_and_its_usage(zora, cli):
    zora.start(play(zora, f"{cli}/tool_write"))

    job = zora.run()

    assert (job.result, job.usage.input_tokens, job.usage.output_tokens) == ("Done.", 240, 30)
    [call], [result] = zora.events(job, "tool_call"), zora.events(job, "tool_result")
    assert (result.id, result.files_changed) == (call.id, ("/workspace/hello.txt",))


@pytest.mark.parametrize(
    "name",
    [
        "claude/usage_warning",
        "claude/text_partial",
        "claude/tool_shell_fails",
        "codex/tool_shell_fails",
    ],
)
def test_a_warning_or_a_failing_tool_is_no_failure(zora, name):
    zora.start(play(zora, name))

    assert zora.run().attempts[0].error is None


@pytest.mark.parametrize("cli", ["claude", "codex", "gemini"])
def test_a_model_that_takes_over_gets_a_brief_and_no_foreign_calls(zora, vendor, cli):
    model = vendor(protocol="anthropic")
    zora.start(play(zora, f"{cli}/quota_after_tool"), provider("api", model))

    assert attempts(zora.run("Write a greeting.")) == [(cli, "quota"), ("api", None)]
    [request] = model.requests
    [brief] = request.user_texts
    assert request.results == ()
    assert all(part in brief for part in ("Write a greeting.", "hello.txt", "Do not repeat"))


@pytest.mark.parametrize("cli", ["claude", "codex", "gemini"])
def test_a_follow_up_resumes_the_session_and_falls_back_on_a_brief(zora, cli):
    zora.start(play(zora, f"{cli}/tool_write", f"{cli}/resume_unknown", f"{cli}/text"))
    first = zora.run("First task.")

    assert attempts(zora.run("Second task.", continue_from=first.id)) == [(cli, None)]
    _, resumed, briefed = launches(zora)
    session = zora.events(first, "session")[0].id
    assert session in resumed["argv"]
    assert "Second task." in resumed["prompt"]
    assert "First task." not in resumed["prompt"]
    assert session not in briefed["argv"]
    assert all(part in briefed["prompt"] for part in ("First task.", "hello.txt", "Second task."))


@pytest.mark.parametrize(
    ("cli", "variable"),
    [("claude", "ANTHROPIC_API_KEY"), ("codex", "CODEX_API_KEY"), ("gemini", "GEMINI_API_KEY")],
)
def test_a_stray_key_is_withheld_unless_the_entry_asks_for_it(zora, cli, variable):
    strays = ("ANTHROPIC_API_KEY", "OPENAI_API_KEY", "CODEX_API_KEY", "GEMINI_API_KEY", "OTHER")
    zora.env |= dict.fromkeys(strays, "made-up-stray")
    entry = play(zora, f"{cli}/text")
    zora.start(entry, entry | {"name": "keyed", "auth_method": "api_key"})

    zora.run("/help; $(touch x) --yolo")
    zora.run(provider="keyed")

    with_login, with_key = launches(zora)
    assert "made-up-stray" not in str(with_login)
    assert [name for name in strays if name in with_key["env"]] == [variable]
    assert [zora.provider(name).cost_tier for name in (cli, "keyed")] == ["included", "metered"]
    assert with_login["prompt"].endswith("\n/help; $(touch x) --yolo")
    assert "--yolo" not in str(with_login["argv"])


def test_config_dir_selects_an_account_and_logging_in_there_resumes_the_job(zora):
    account = zora.directory / "second account"
    account.mkdir()
    entry = play(zora, "claude/not_logged_in", "claude/text", config_dir=str(account))
    zora.start(entry | {"type": "claude-sdk"})
    job = zora.await_status(zora.submit(), "waiting")

    (account / ".credentials.json").write_text("{}")

    assert zora.finish(job).status == "done"
    assert launches(zora)[0]["env"]["CLAUDE_CONFIG_DIR"] == str(account)


@pytest.mark.heavy
def test_init_finds_the_clis_and_names_their_login_commands(zora):
    for cli in ("claude", "codex", "gemini"):
        play(zora, f"{cli}/text")
    zora.env["OPENAI_API_KEY"] = "made-up-key"

    said = zora.cli("init").stdout

    assert said.index("claude auth login") < said.index("codex login") < said.index("openai:")
    assert 'type = "gemini-cli"' in zora.home.config.read_text()


def test_a_cli_that_is_not_installed_says_how_to_install_it(zora):
    zora.start({"name": "codex", "type": "codex-cli"})

    assert "npm install -g @openai/codex" in zora.provider("codex").reason


def test_gemini_is_not_run_where_it_would_load_settings_that_a_job_can_write(zora):
    (zora.work / ".gemini").mkdir()
    (zora.work / ".gemini/.env").write_text("NODE_OPTIONS=--require=./anything.js")
    zora.start(play(zora, "gemini/text"))

    assert ".gemini/.env" in zora.run().error
    assert not (zora.directory / "runs.jsonl").exists()
