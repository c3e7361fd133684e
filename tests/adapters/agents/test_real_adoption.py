"""The manual's hooks, and the way back, on the real CLIs."""

import re
import sys
import time

import pytest

from support.by_hand import at_a_terminal, skip_first_questions, spent_plan
from support.logins import CLAUDE_LOGIN, at_home, in_two_hours
from support.real_clis import CLIS, MODEL, PROTOCOL, cli_provider, install_clis, lent_name
from support.sandbox import REPOSITORY, attempts, eventually, provider, steps, steps_known
from zora_py.testing import Call, Refuse, Say

pytestmark = pytest.mark.heavy

MANUAL = (REPOSITORY / "docs/adopting.md").read_text()
CLAUDE_HOOK, CODEX_HOOK = re.findall(r"```json\n(.*?)```", MANUAL, re.S)
OWN_SHELL = {"claude": "Bash", "codex": "exec_command", "gemini": "run_shell_command"}


@pytest.mark.parametrize("cli", ["claude", "codex"])
def test_the_manuals_hook_adopts_a_session_at_its_limit(daemon, vendor, cli):
    reset, line = in_two_hours(), "echo 1 >> steps.txt; echo finished step $((1))"
    limit = spent_plan(cli, reset)
    step = Say(calls=[Call(OWN_SHELL[cli], {"command" if cli == "claude" else "cmd": line})])
    fake = vendor(lambda asked: limit if steps_known(asked) else step, protocol=PROTOCOL[cli])
    install_clis(daemon).start(
        cli_provider(cli, fake, auth_method="login"), provider("api", vendor(steps(3)))
    )
    (daemon.bin / "zora").write_text(f'#!/bin/sh\nexec {sys.executable} -m zora_py "$@"\n')
    (daemon.bin / "zora").chmod(0o755)
    skip_first_questions(daemon)
    daemon.env["ANTHROPIC_BASE_URL"] = fake.url.removesuffix("/v1")
    if cli == "claude":
        at_home(daemon, CLAUDE_LOGIN | {".claude/settings.json": CLAUDE_HOOK})
        command = ["claude", "--allowedTools", "Bash", "--permission-mode", "dontAsk"]
    else:
        config = f'model_provider = "f"\n[model_providers.f]\nname = "f"\nbase_url = "{fake.url}"'
        at_home(daemon, {".codex/hooks.json": CODEX_HOOK, ".codex/config.toml": config})
        command = ["codex", "exec", "--skip-git-repo-check", "--dangerously-bypass-hook-trust"]
        command += ["--sandbox", "danger-full-access", "-m", MODEL[cli]]

    with at_a_terminal(daemon, *command, "Take three steps.") as screen:
        [job] = eventually(lambda: screen() and daemon.client.jobs().items, 40)

    job = daemon.finish(job)
    assert (job.task, job.result) == ("Take three steps.", "All done.")
    assert attempts(job) == [(cli, "quota"), ("api", None)]
    assert daemon.steps_taken() == [1, 2, 3]
    assert any("still open" in warning for warning in job.warnings) == (cli == "claude")
    assert daemon.provider(cli).quota.cooldown_until.timestamp() == pytest.approx(reset, abs=2)


@pytest.mark.parametrize("cli", CLIS)
def test_open_starts_the_cli_as_itself_and_it_knows_every_step(daemon, vendor, cli):
    own = steps(2, until=1, then=Refuse("quota"), tool=lent_name(cli, "shell"))
    fake = vendor(own, protocol=PROTOCOL[cli])
    install_clis(daemon).start(cli_provider(cli, fake), provider("api", vendor(steps(2))))
    job = daemon.run("Take two steps.")
    fake.script = lambda _: Say("Ready.")
    fake.requests.clear()
    skip_first_questions(daemon)

    with at_a_terminal(daemon, *daemon.command, "open", job.id) as screen:
        if cli == "gemini":  # it waits for the user's first word
            eventually(lambda: "wait for the user" in " ".join(screen().split()), 40)
            screen(b"Onwards")
            eventually(lambda: "Onwards" in screen())
            eventually(lambda: screen(b"\r") and (fake.requests or time.sleep(0.3)))
        asked = eventually(
            lambda: screen() and next((r for r in fake.requests if r.tools), None), 40
        )

    assert steps_known(asked) == 2
    assert asked.results, "it is not its own session"
    assert OWN_SHELL[cli] in asked.tools
    assert "edit_file" not in asked.system
