import os
import pty
import subprocess
import tomllib

import pytest

from support.sandbox import provider

CONFIG = """\
# My providers.

# The first is for everyday work.
[[providers]]
name = "first"  # short
type = "openai"

# The second is the spare.
[[providers]]
name = "second"
type = "anthropic"
rank = 7

# Keep it calm.
[agent]
max_parallel_jobs = 1
"""


@pytest.fixture
def config(daemon):
    daemon.home.create()
    daemon.home.config.write_text(CONFIG)
    return daemon.home.config


@pytest.mark.heavy
def test_edits_keep_the_comments_the_encoding_and_the_line_ends(daemon, config):
    config.write_bytes(CONFIG.replace("\n", "\r\n").encode("utf-16"))

    added = daemon.cli("providers", "add", "groq", "--set", "max_turns=5")
    daemon.cli("providers", "disable", "second")
    daemon.cli("providers", "remove", "first")

    text = config.read_bytes().decode("utf-16")
    assert all(line in text for line in CONFIG.splitlines() if line.startswith("#"))
    assert text.count("\n") == text.count("\r\n")
    assert tomllib.loads(text) == {
        "providers": [
            {"name": "second", "type": "anthropic", "rank": 7, "enabled": False},
            {"name": "groq", "type": "groq", "max_turns": 5, "rank": 8},
        ],
        "agent": {"max_parallel_jobs": 1},
    }
    assert "add the line GROQ_API_KEY=..." in added.stdout


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("add groqq", 'Did you mean "groq"?'),
        ("add openai --name first", "used 2 times"),
        ("add azure-openai", "endpoint"),
        ("remove frist", 'Did you mean "first"?'),
    ],
)
@pytest.mark.heavy
def test_an_edit_that_would_break_the_config_changes_nothing(daemon, config, arguments, complaint):
    refused = daemon.cli("providers", *arguments.split())

    assert (refused.returncode, complaint in refused.stderr) == (2, True)
    assert config.read_text() == CONFIG
    assert not list(config.parent.glob("*.draft"))


def test_at_a_terminal_the_spec_decides_what_is_asked(daemon, config):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"https://mine.openai.azure.com\nmy-deployment\n\n\n")

    command = [*daemon.command, "providers", "add", "azure-openai"]
    done = subprocess.run(command, env=daemon.env, stdin=terminal, capture_output=True, text=True)

    assert "The name of the Azure deployment" in done.stdout
    assert tomllib.loads(config.read_text())["providers"][-1]["deployment"] == "my-deployment"
    os.close(keyboard)
    os.close(terminal)


@pytest.mark.heavy
def test_the_running_daemon_follows(zora, vendor):
    zora.start(provider("a", vendor()), provider("b", vendor()))

    zora.cli("providers", "disable", "a")
    assert zora.run().provider == "b"
    zora.cli("providers", "enable", "a")
    assert zora.run().provider == "a"


@pytest.mark.heavy
def test_an_edit_leaves_each_comment_above_what_it_is_about(daemon, config):
    daemon.cli("providers", "disable", "first")
    daemon.cli("providers", "add", "groq", "--rank", "7")

    text = config.read_text()
    assert '# The second is the spare.\n[[providers]]\nname = "second"' in text
    assert tomllib.loads(text)["providers"][0]["enabled"] is False


def test_a_provider_added_with_a_rank_goes_ahead_of_the_one_that_had_it(zora, vendor):
    zora.start(provider("a", vendor()), provider("b", vendor()))
    place = ("--endpoint", vendor().url, "--model", "m", "--rank", "1")

    zora.cli("providers", "add", "openai-compatible", "--name", "new", *place)

    assert [each.name for each in zora.client.providers()] == ["new", "a", "b"]


@pytest.mark.heavy
def test_edits_and_models_follow_the_config_that_the_daemon_runs_with(daemon, vendor):
    daemon.configure(provider("a", vendor()), provider("b", vendor()))
    chosen = daemon.home.config.rename(daemon.directory / "chosen.toml")
    daemon.env["ZORA_CONFIG"] = str(chosen)
    daemon.start()
    del daemon.env["ZORA_CONFIG"]

    daemon.cli("providers", "add", "ollama", "--model", "m", "--set", "enabled=false")
    daemon.cli("providers", "remove", "b")
    listed = daemon.cli("models")
    daemon.cli("providers", "disable", "a")

    assert "fake-model" in listed.stdout
    reports = daemon.client.providers()
    assert [(each.name, each.enabled) for each in reports] == [("a", False), ("ollama", False)]
    assert not daemon.home.config.exists()
