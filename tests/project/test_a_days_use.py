"""One user's day, through the real CLIs, under the default policy and sandbox, and not as root."""

import os
import re
import signal
import sys

import pytest

from support.by_hand import at_a_terminal, skip_first_questions, spent_plan
from support.changes import obedient, state_of
from support.logins import CLAUDE_LOGIN, at_home, in_two_hours
from support.real_clis import PROTOCOL, cli_provider, install_clis, lent_name
from support.repositories import git, lend_programs, repository
from support.sandbox import attempts, eventually, provider, shell
from support.unprivileged import unprivileged_sandbox
from zora_py.testing import Call, Say

pytestmark = [pytest.mark.heavy, pytest.mark.timeout(400)]

PROJECT = {
    "dates.py": "def is_leap(year):\n    return year % 4 == 0\n",
    "test_dates.py": "from dates import is_leap\n\nassert is_leap(2024)\n",
    "NEWS": "",
}
CHECK = "python -B test_dates.py"
FIRST_TRY = "sed -i 's/== 0$/== 0 and year % 100 != 0/' dates.py"
TEST = "echo 'assert is_leap(2000) and not is_leap(1900)' >> test_dates.py"
NEWS = "echo 'Centuries are right.' >> NEWS"
FIX = "sed -i 's/!= 0$/!= 0 or year % 400 == 0/' dates.py"


@pytest.fixture
def user():
    with unprivileged_sandbox() as sandbox:
        install_clis(sandbox).allow_bubblewrap()
        lend_programs(sandbox, "git", "sed")
        (sandbox.bin / "python").symlink_to(os.path.realpath(sys.executable))
        repository(sandbox.work, PROJECT)
        skip_first_questions(sandbox)
        at_home(sandbox, CLAUDE_LOGIN)
        yield sandbox


def one_step_then_a_limit(cli, step):
    limit = spent_plan(cli, in_two_hours())

    def script(request):
        if not request.tools:  # it asks for a title
            return Say("Leap years")
        return limit if request.results else step

    return script


def test_a_session_is_adopted_undone_done_again_in_worktrees_and_opened(user, vendor):
    first_try = Say(calls=[Call("Bash", {"command": FIRST_TRY})])
    claude = vendor(one_step_then_a_limit("claude", first_try), protocol=PROTOCOL["claude"])
    test = shell(TEST, lent_name("codex", "shell"))
    codex = vendor(one_step_then_a_limit("codex", test), protocol=PROTOCOL["codex"])
    api = vendor(shell(f"{NEWS}; sleep 300"), Say("That is all."), shell(FIX), Say("Fixed."))
    user.configure(
        cli_provider("claude", claude, auth_method="login"),
        cli_provider("codex", codex),
        provider("api", api),
        policy=None,
    )
    user.env["ANTHROPIC_BASE_URL"] = claude.url
    user.hand_over()

    work_in_claude_code_until_its_limit(user)
    as_claude_left_it = state_of(user.work)
    job = adopt_and_kill_the_daemon_on_the_way(user)
    read_the_diff_and_undo(user, job)
    assert state_of(user.work) == as_claude_left_it
    api.script = obedient
    do_it_again_in_worktrees(user)
    told = go_back(user, job, claude)

    assert "Fixed." in told
    assert f'check, "{CHECK}", passed' in told
    assert FIRST_TRY not in told, "its own session has that"


def work_in_claude_code_until_its_limit(user):
    def has_saved_the_limit():
        sessions = user.directory.glob("user/.claude/projects/*/*.jsonl")
        return any(b'"error":"rate_limit"' in each.read_bytes() for each in sessions)

    command = ["claude", "--allowedTools", "Bash", "--permission-mode", "dontAsk"]
    with at_a_terminal(user, *user.as_the_user, *command, "Fix the leap year bug.") as screen:
        eventually(lambda: screen() and has_saved_the_limit(), 90)
    assert "% 100" in (user.work / "dates.py").read_text()


def adopt_and_kill_the_daemon_on_the_way(user):
    with user.spawn("adopt", "--check", CHECK) as adopting:
        eventually(lambda: (user.work / "NEWS").read_text() or adopting.poll() is not None, 90)
        os.kill(user.client.health().pid, signal.SIGKILL)
        eventually(lambda: "is running" in user.cli("start").stdout)
        answer, progress = adopting.communicate(timeout=90)

    job = user.client.job("last")
    assert (adopting.returncode, answer) == (0, "Fixed.\n"), progress
    assert attempts(job) == [("claude", "quota"), ("codex", "quota"), *[("api", None)] * 2]
    assert (user.work / "NEWS").read_text() == "Centuries are right.\n"
    story = [
        "Adopted 1 step from claude.",
        "codex takes over with 1 finished step.",
        "api takes over with 2 finished steps.",
        "The daemon stopped",
        f"Check failed: {CHECK}",
        "3 files changed, +3 -1",
        f"Check passed: {CHECK}",
    ]
    assert re.search(".*".join(map(re.escape, story)), progress, re.S), progress
    assert "Steered" not in progress
    return job


def read_the_diff_and_undo(user, job):
    patch = user.cli("diff", job.id).stdout
    assert re.findall(r"^\+\+\+ b/(.*)", patch, re.M) == ["NEWS", "dates.py", "test_dates.py"]
    assert "-    return year % 4 == 0 and year % 100 != 0\n" in patch

    assert "Put back 3 files" in user.cli("undo", job.id).stdout
    assert "has been undone" in user.cli("diff", job.id).stderr


def do_it_again_in_worktrees(user):
    def detach(task, *flags):
        return user.cli("run", task, "--detach", "--worktree", "--check", CHECK, *flags).stdout

    git(user.work, "commit", "-am", "Keep what Claude Code did")
    user.hand_over()
    jobs = [detach(task).strip() for task in (NEWS, "write README Dates.", FIX)]
    jobs.append(detach(TEST, "--after", "last").strip())  # it passes only on top of the fix
    news, readme, fix, test = jobs

    assert all(f"Check passed: {CHECK}" in user.cli("logs", "-f", each).stdout for each in jobs)
    assert git(user.work, "status", "--short") == ""
    assert f"zora diff {fix}" in user.cli("diff", test).stderr
    assert [user.cli("apply", each).returncode for each in (news, readme, test)] == [0, 0, 0]
    changed = git(user.work, "status", "--short").split()[1::2]
    assert changed == ["NEWS", "dates.py", "test_dates.py", "README"]
    assert "% 400" in (user.work / "dates.py").read_text()


def go_back(user, job, claude):
    claude.script = lambda _: Say("Ready.")
    claude.requests.clear()
    with at_a_terminal(user, *user.command, "open", job.id) as screen:
        asked = eventually(
            lambda: screen() and next((r for r in claude.requests if r.tools), None), 90
        )
    assert ("Bash" in asked.tools, len(asked.results)) == (True, 1)
    return next(text for text in asked.user_texts if "come back" in text).partition("come back")[2]
