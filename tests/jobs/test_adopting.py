"""`zora adopt` and `zora open`, on sessions that the real CLIs saved."""

import json
import os
import re
from pathlib import Path

import pytest

from support.logins import at_home, in_two_hours
from support.repositories import lend_programs, repository
from support.sandbox import attempts, eventually, provider, shell, stuck
from support.saved_sessions import IDS, recorded, save
from zora_py import RequestError
from zora_py.adapters.agents import transcript
from zora_py.cli.display.narration import narrate, story
from zora_py.testing import Say

REPORTER = """
    import json, os, sys
    print(json.dumps({"argv": sys.argv[1:], "cwd": os.getcwd()}))
"""


def saved(zora, cli, reset=None):
    return save(zora.env["HOME"], cli, zora.work, recorded(cli, zora.work, reset))


def logged_in(zora, cli):
    zora.install(cli, REPORTER)
    return {"name": "mine", "type": f"{cli}-cli"}


@pytest.mark.parametrize("cli", ["claude", "codex", "gemini"])
def test_a_session_at_its_limit_is_finished_by_the_next_provider(zora, vendor, cli):
    reset, model = in_two_hours(), vendor(shell("echo > made"), Say("Tested."))
    path = saved(zora, cli, reset)
    before = path.read_bytes()
    policy = {"shell": {"sandbox": "off"}, "budget": {"max_actions_per_session": 1}}
    zora.start(logged_in(zora, cli), provider("api", model), policy=policy)

    job = zora.run("Use pytest.", session=path, max_turns=2)

    assert (job.task, job.result) == ("Fix the add function.", "Tested.")
    assert attempts(job) == [("mine", "quota"), ("api", None)]
    assert (zora.work / "made").exists(), "the session's steps were charged to the job"
    told = "\n".join(model.requests[0].user_texts)
    order = [
        "Fix the add",
        "a + b",
        "Now write a test",
        "git status",
        "[pending] Write",
        "Use pytest.",
    ]
    assert sorted(order, key=told.rindex) == order
    [bundle] = zora.client.handoffs(job.id)
    assert (bundle.reason, bundle.files_changed) == ("quota", ("src/api/app.py",))
    report = zora.provider("mine")
    assert not report.available
    if cli != "gemini":
        assert report.quota.cooldown_until.timestamp() == pytest.approx(reset, abs=1)
    assert path.read_bytes() == before


def test_a_limit_that_has_passed_or_is_another_accounts_keeps_nobody_out(zora, vendor):
    other = logged_in(zora, "claude") | {
        "name": "work",
        "config_dir": str(zora.directory / "work2"),
    }
    zora.start(provider("api", vendor()), logged_in(zora, "codex"), other)

    zora.run(session=saved(zora, "codex", reset=1_700_000_000))
    zora.run(session=saved(zora, "claude"))

    assert [report.available for report in zora.client.providers()] == [True] * 3


@pytest.mark.heavy
def test_adopt_takes_the_newest_of_the_users_own_and_only_once(zora, vendor):
    zora.start(provider("api", vendor(stuck())))
    assert "no session to adopt" in zora.cli("adopt").stderr
    headless = json.dumps(recorded("claude", zora.work)).replace('"cli"', '"sdk-cli"')
    paths = [saved(zora, "codex"), saved(zora, "claude")]
    paths.append(save(zora.env["HOME"], "claude", zora.work, json.loads(headless), name="zoras"))
    for age, path in enumerate(reversed(paths)):
        os.utime(path, (1e9 - age, 1e9 - age))
    at_home(zora, {f".claude/sessions/{os.getpid()}.json": {"sessionId": IDS["claude"]}})

    listed = json.loads(zora.cli("adopt", "--list", "--json").stdout)["items"]
    first = zora.cli("adopt", "--detach", "--max-turns", "7")
    again = zora.cli("adopt", "--detach", "--session", IDS["claude"][:6])
    other = zora.cli("adopt", "--detach", "--from", "codex")

    assert [each["id"] for each in listed] == [IDS["claude"], IDS["codex"]]
    job = zora.client.job(first.stdout.strip())
    assert (job.options.session, job.options.max_turns) == (str(paths[1]), 7)
    assert "still open" in first.stderr
    assert f"Job {job.id} is already finishing" in again.stderr
    assert zora.client.job(other.stdout.strip()).options.session == str(paths[0])
    assert f"zora cancel {job.id}" in zora.cli("open", job.id).stderr


def test_the_session_is_summed_up_and_retold_only_on_request(zora, vendor):
    zora.start(logged_in(zora, "claude"), provider("api", vendor(shell("ls"), Say("Tested."))))
    job = zora.run("Use pytest.", session=saved(zora, "claude"))
    entries = list(zora.client.events(job.id))

    adopted, prompt, instruction, handoff, _limit, step = story(entries).splitlines()
    in_full = [line.text for _, line in narrate(entries, verbose=True)]

    assert adopted == "Adopted 6 steps from mine."
    assert prompt == "  Its last prompt: Now write a test for it."
    assert (instruction, step) == ("Instruction: Use pytest.", "  shell ls")
    assert handoff.startswith("mine ran out of quota and is out until")
    assert {"You wrote: Now write a test for it.", "  add() is fixed."} < set(in_full)


def test_a_session_that_met_no_limit_is_not_said_to_have_failed(zora, vendor):
    records = [each for each in recorded("claude", zora.work) if not each.get("isApiErrorMessage")]
    zora.start(provider("api", vendor()), logged_in(zora, "claude"))

    job = zora.run(session=save(zora.env["HOME"], "claude", zora.work, records))

    assert "mine began the work; api takes over" in story(zora.client.events(job.id))


@pytest.mark.heavy
def test_it_says_why_it_takes_no_worktree_and_follows_up_no_job(zora, vendor):
    zora.start(provider("api", vendor()))

    assert "would lack the session's changes" in zora.cli("adopt", "--worktree").stderr
    assert "either adopts a session or" in zora.cli("adopt", "--continue", "last").stderr
    with pytest.raises(RequestError, match="would lack the session's changes"):
        zora.client.submit(
            "Go.", cwd=repository(zora.work), session=saved(zora, "claude"), worktree=True
        )


@pytest.mark.heavy
def test_a_session_is_found_in_a_providers_own_folder_and_a_long_one_is_cut(
    zora, vendor, monkeypatch
):
    monkeypatch.setattr(transcript, "MAX_ITEMS", 3)
    save(zora.directory / "other", "claude", zora.work, recorded("claude", zora.work))
    entry = logged_in(zora, "claude") | {"config_dir": str(zora.directory / "other/.claude")}
    zora.start(entry, provider("api", vendor()))

    adopted = zora.cli("adopt")

    assert adopted.stdout == "Hello.\n"
    assert "its first 5 steps are left out" in adopted.stderr


def test_the_hook_does_nothing_but_at_a_limit_and_logs_why_it_could_not(zora, vendor):
    zora.start(provider("api", vendor(stuck())))
    event = {"transcript_path": str(saved(zora, "claude")), "cwd": str(zora.work)}
    job = zora.submit(session=event["transcript_path"])
    log = zora.home.logs / "adopt.log"

    def hook(error):
        return zora.cli("adopt", "--hook", stdin=json.dumps(event | {"error": error}).encode())

    assert (hook("server_error").returncode, log.exists()) == (0, False)
    assert hook("rate_limit").returncode == 0
    eventually(lambda: f"Job {job.id} is already finishing" in log.read_text())


def test_a_call_that_a_session_never_saw_end_is_not_said_to_have_failed(zora, vendor):
    records = recorded("codex", zora.work)
    cut = max(n for n, each in enumerate(records) if "function_call_output" in json.dumps(each))
    zora.start(provider("api", model := vendor()))

    zora.run(session=save(zora.env["HOME"], "codex", zora.work, records[:cut]))

    assert re.search(r"Started: .*git status.*\nNo result: ", model.requests[0].user_texts[0])


def test_a_file_that_is_no_session_is_refused(zora, vendor):
    zora.start(provider("api", vendor()))
    Path(zora.work, "notes").write_text("words")

    for name, problem in [("notes", "not a main session"), ("gone", "there is no file")]:
        with pytest.raises(RequestError, match=problem):
            zora.submit(session=zora.work / name)


@pytest.mark.parametrize("cli", ["claude", "codex"])
@pytest.mark.heavy
def test_open_goes_back_to_the_users_own_session_with_only_the_news(zora, vendor, cli):
    model = vendor(shell("echo see @/etc/passwd"), Say("Tested."))
    zora.start(logged_in(zora, cli), provider("api", model))
    job = zora.run(session=saved(zora, cli))

    started = json.loads(zora.cli("open", job.id).stdout)

    assert started["argv"][:2] == [{"claude": "--resume", "codex": "resume"}[cli], IDS[cli]]
    assert started["cwd"] == job.cwd
    message = started["argv"][-1]
    assert ("Tested." in message, "git status" in message, " @/etc" in message) == (
        True,
        False,
        False,
    )


@pytest.mark.heavy
def test_open_tells_of_the_check_and_of_what_was_undone_since(zora, vendor):
    lend_programs(zora, "git")
    model = vendor(shell("echo > made"), Say("Made."))
    zora.start(logged_in(zora, "claude"), provider("api", model))
    job = zora.run(session=saved(zora, "claude"), check="ls made")
    assert zora.client.undo(job.id).files == ("made",)

    opened = zora.cli("open", job.id)

    message = json.loads(opened.stdout)["argv"][-1]
    assert 'check, "ls made", passed' in message
    assert re.search(r'has undone .*\["made"\]', message)
    assert "Carry on from here" not in message, "it is also told to wait"
    assert "mine is out until" in opened.stderr


@pytest.mark.heavy
def test_open_takes_a_name_or_a_type_and_else_the_first_that_is_installed(zora, vendor):
    zora.start(provider("api", vendor(Say("Said by the model."))))
    job = zora.run()
    assert "None of claude, codex and gemini" in zora.cli("open", job.id).stderr
    zora.install("codex", REPORTER)

    opened = zora.cli("open", job.id)

    assert "Opening codex-cli" in opened.stderr
    assert "Said by the model." in json.loads(opened.stdout)["argv"][-1]
    assert "claude is not a program" in zora.cli("open", job.id, "claude-cli").stderr


@pytest.mark.heavy
@pytest.mark.parametrize("cli", ["claude", "codex", "gemini"])
def test_a_cli_with_no_session_opens_in_the_worktree_with_a_brief(zora, vendor, cli):
    lend_programs(zora, "git")
    repository(zora.work)
    zora.start(provider("api", vendor(Say("Herons it is."))), logged_in(zora, cli))
    job = zora.run("Pick a bird.", worktree=True)

    done = zora.cli("open", "last")

    opened = json.loads(done.stdout)
    assert opened["cwd"] == str(job.directory)
    assert re.search("Pick a bird.*Herons it is", opened["argv"][-1], re.DOTALL)
    assert f"zora apply {job.id}" in done.stderr
