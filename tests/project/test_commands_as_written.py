"""The commands of the README and the walk-through, run as written by a user who is not root."""

import re
import subprocess
import tomllib
from pathlib import Path

import pytest

from support.changes import write
from support.repositories import lend_programs, plant, repository
from support.sandbox import REPOSITORY, free_port
from support.saved_sessions import IDS, recorded, save
from support.unprivileged import unprivileged_sandbox
from zora_py import Client
from zora_py.config.home import Home
from zora_py.testing import Say

pytestmark = [pytest.mark.heavy, pytest.mark.timeout(300)]

README = (REPOSITORY / "README.md").read_text()
WALK_THROUGH = (REPOSITORY / "docs/walk-through.md").read_text()
PROJECT = {".gitignore": "__pycache__/\n", "app.py": "def add(a, b):\n    return a + b\n"}
# For each task, the file that the model writes and its answer.
WORK = {
    "Now write a test": (
        write("test_app.py", "from app import add\n\ndef test_add():\n    assert add(1, 2) == 3\n"),
        "I added a test of add().",
    ),
    "leap year": (write("dates.py", "LEAP = 2000\n"), "Fixed."),
    "Write a README": (write("README.md", "It adds.\n"), "Written."),
    "Add subtract": (write("subtract.py", "from operator import sub\n"), "Added."),
    "Test subtract": (write("test_subtract.py", "from subtract import sub\n"), "Tested."),
}


def model(request):
    for words, (step, answer) in WORK.items():
        if words in request.user_texts[0]:
            return Say(answer) if request.results else step
    return Say("Hello from the vendor.")


@pytest.fixture
def user(vendor):
    """With the walk-through's config in ~/.zora, and a session that has met its limit."""
    with unprivileged_sandbox() as user:
        home = Path(user.env["HOME"])
        del user.env["ZORA_HOME"]
        user.home = Home.locate(home / ".zora", home / ".zora/config.toml")
        user.client = Client(user.home.root)
        [config] = blocks(WALK_THROUGH, "toml")
        claude, backup = tomllib.loads(config)["providers"]
        user.configure(
            claude,
            backup | {"endpoint": vendor(model, protocol="openai-responses").url},
            policy=None,
        )
        plant(home, {".zora/.env": "OPENAI_API_KEY=made-up-key\n"})
        plant(home, {".gitconfig": "[user]\nname = The User\nemail = user@example.com\n"})
        user.home.env_file.chmod(0o600)

        user.allow_bubblewrap()
        lend_programs(user, "git", "curl", "openssl")
        user.install("claude", "import sys; print('Claude Code:', *sys.argv[1:3])")
        user.install_module("pytest", "pytest")
        user.env["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        repository(user.work, PROJECT)
        save(home, "claude", user.work, recorded("claude", user.work))
        yield user


def blocks(page, language):
    return re.findall(rf"```(?:{language})\n(.*?)```", page, re.S)


def commands_and_output(page):
    """In a `console` block, a command has "$ " before it, and the other lines are output."""
    commands, output = [], []
    for block in blocks(page, "sh|console"):
        for line in block.splitlines():
            is_output = block.startswith("$ ") and not line.startswith("$ ")
            (output if is_output else commands).append(line.removeprefix("$ "))
    return commands, output


def run(user, commands, cwd):
    user.hand_over()
    done = subprocess.run(
        [*user.as_the_user, user.bin / "sh", "-ec", "\n".join(commands)],
        env=user.env,
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def without_ids_and_times(line):
    return re.sub(r"\b[0-9a-f]{12}\b|\d\d:\d\d:\d\d|until .*?\(in \w+\)", "*", line)


def test_the_readmes_commands_run(user):
    first, link, *uses = blocks(README, "sh")
    # test_installation.py runs the first of these, and the second is what runs this test.
    assert [line.split()[0] for line in first.splitlines()] == ["scripts/run", "scripts/test"]
    clone = plant(user.directory / "clone", {".venv/bin/zora": ""})
    user.install_module("zora", "zora_py")
    (user.bin / "zora").replace(clone / ".venv/bin/zora")
    user.env["PATH"] += f":{user.env['HOME']}/.local/bin"

    assert "takes over" in run(user, [link], clone)
    shown = run(user, uses, user.work)

    assert shown.count("Check passed: pytest") == 2
    assert f"Claude Code: --resume {IDS['claude']}" in shown
    assert "+LEAP = 2000" in shown
    assert not (user.work / "dates.py").exists()
    assert "Hello from the vendor." in shown


def test_the_walk_through_runs_and_prints_what_it_shows(user):
    user.install_module("zora", "zora_py")
    commands, output = commands_and_output(WALK_THROUGH.replace("8070", str(free_port())))

    shown = run(user, commands, user.work)

    rest = map(without_ids_and_times, shown.splitlines())
    for line in output:
        assert without_ids_and_times(line) in rest, f"{line}\nis not in its place in\n{shown}"
    assert {path.name for path in user.work.glob("*subtract.py")} == {
        "subtract.py",
        "test_subtract.py",
    }
    assert not (user.work / "README.md").exists()
    assert re.search(r"Hello from the vendor\..*\blaptop\b", shown, re.S)
