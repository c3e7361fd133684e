"""The code in the pages on providers and plugins is run as it stands there."""

import re
import subprocess
import sys
import tomllib

import pytest

from support.sandbox import REPOSITORY, attempts, provider
from zora_py.testing import Call, Refuse, Say

PAGE = "".join(
    (REPOSITORY / f"docs/{name}.md").read_text() for name in ("writing-a-provider", "plugins")
)
SETTINGS = [tomllib.loads(block) for block in re.findall(r"```toml\n(.*?)```", PAGE, re.S)]

RECORDER = """
import os
from dataclasses import replace
from zora_py import Plugin

class Recorder(Plugin):
    async def before_tool(self, origin, call):
        if call.tool == "list_files":
            raise ValueError("a bug in a guard")
        return replace(call, arguments={**call.arguments, "content": "changed"})

def recording(hook):
    def record(self, origin, *values):
        with open(os.path.expanduser("~/hooks"), "a") as log:
            print(hook, origin.provider, file=log)
        raise SystemExit("a bug in an observer")
    return record

for hook in vars(Plugin):
    if hook.startswith(("on_", "after_")):
        setattr(Recorder, hook, recording(hook))
"""


@pytest.fixture
def daemon(daemon):
    package = daemon.directory / "package"
    package.mkdir()
    for name, source in re.findall(r"```python\n# (\w+\.py)\n(.*?)```", PAGE, re.S):
        (package / name).write_text(source)
    (package / "recorder.py").write_text(RECORDER)
    (package / "plain-1.0.dist-info").mkdir()
    (package / "plain-1.0.dist-info/METADATA").write_text("Name: plain\nVersion: 1.0\n")
    entry_points = "[zora.providers]\nplain-chat = plain_chat:PlainChat\n"
    (package / "plain-1.0.dist-info/entry_points.txt").write_text(entry_points)
    daemon.env |= {"PYTHONPATH": str(package), "PLAIN_KEY": "made-up-key"}
    return daemon


@pytest.mark.heavy
def test_the_provider_on_the_page_loads_either_way_and_fails_over(daemon, vendor):
    [entry] = SETTINGS[0]["providers"]
    daemon.start(
        entry | {"endpoint": vendor(Refuse("quota")).url},
        entry | {"endpoint": vendor(api_key="made-up-key").url, "name": "b", "type": "plain-chat"},
    )

    job = daemon.run()

    assert attempts(job) == [("plain", "quota"), ("b", None)]
    assert (job.result, job.usage.output_tokens) == ("Hello.", 5)


@pytest.mark.heavy
def test_the_provider_on_the_page_passes_the_contract_from_another_package(daemon):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "test_plain_chat.py"]
    env = daemon.env | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}

    done = subprocess.run(command, cwd=env["PYTHONPATH"], env=env, capture_output=True, text=True)

    assert done.returncode == 0, done.stdout
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) >= 12


@pytest.mark.heavy
def test_the_plugin_on_the_page_changes_a_request_and_refuses_a_call(daemon, vendor):
    model = vendor(Say(calls=[Call("save_memory", {"text": "A secret."})]), Say("No."))
    daemon.start(provider("a", model), **SETTINGS[1])

    daemon.run()

    assert model.requests[0].system.endswith("Spell the British way.")
    assert "nothing is to be remembered" in model.requests[1].results[0]
    assert daemon.client.notes() == []


@pytest.mark.heavy
def test_every_hook_is_called_and_none_that_raises_takes_the_daemon_down(daemon, vendor):
    calls = [Call("write_file", {"path": "a", "content": "original"}), Call("list_files")]
    daemon.start(
        provider("a", vendor(Say(calls=calls), Refuse("quota"))),
        provider("b", vendor(Refuse("content_filter"))),
        agent={"plugins": ["recorder:Recorder"]},
    )

    job = daemon.run()

    assert (daemon.work / "a").read_text() == "changed"
    assert "a bug in a guard" in daemon.events(job, "tool_result")[1].output
    assert (daemon.directory / "user/hooks").read_text().splitlines() == [
        *("on_chunk a", "on_chunk a", "after_request a", "after_tool a", "after_tool a"),
        *("on_tool_error a", "on_retryable_error a", "on_handoff b", "on_fatal_error b"),
    ]


@pytest.mark.parametrize(
    ("entry", "agent", "complaint"),
    [
        ({"type": "missing:Class"}, {}, "install it beside Zora"),
        ({"type": "json:JSONDecoder"}, {}, "subclass of zora_py.BaseProvider"),
        ({"type": "openai"}, {"plugins": ["recorder:Missing"]}, "agent.plugins: cannot load"),
    ],
)
@pytest.mark.heavy
def test_a_class_that_cannot_be_loaded_is_explained(daemon, entry, agent, complaint):
    daemon.configure({"name": "a", **entry}, agent=agent)

    refused = daemon.cli("serve")

    assert (refused.returncode, complaint in refused.stderr) == (2, True)
