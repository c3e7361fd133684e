import subprocess
import sys

import psutil
import pytest
from sandbox import attempts, eventually, is_alive

from zora_py.adapters import llama_server
from zora_py.adapters.local import tiny_model_path

pytestmark = pytest.mark.heavy

KEY = "made-up-llama-key"
QUESTION = "What is the capital of France?"


@pytest.fixture(scope="module")
def llama_url():
    command = [sys.executable, "-m", llama_server.__name__, tiny_model_path(), "2048", "--tiny"]
    env = {llama_server.KEY_VARIABLE: KEY}
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as server:
        ready = next(line for line in server.stdout if llama_server.READY in line)
        yield ready.split()[-1]
        server.kill()


@pytest.mark.parametrize(
    ("first", "second"), [("openai-chat", "anthropic"), ("anthropic", "openai-chat")]
)
def test_a_wrong_key_hands_off_to_a_provider_that_answers(daemon, llama_url, first, second):
    entry = {"type": "openai-compatible", "endpoint": llama_url, "model": "smol", "tools": False}
    entry |= {"temperature": 0, "max_output_tokens": 300}
    daemon.env |= {"WRONG_KEY": "made-up-wrong-key", "RIGHT_KEY": KEY}
    daemon.start(
        entry | {"name": "wrong", "protocol": first, "api_key_env": "WRONG_KEY"},
        entry | {"name": "right", "protocol": second, "api_key_env": "RIGHT_KEY"},
    )

    job = daemon.run(QUESTION)

    assert attempts(job) == [("wrong", "auth"), ("right", None)]
    assert "Paris" in job.result
    assert job.usage.output_tokens > 0


def test_with_no_provider_the_tiny_model_answers_and_dies_with_the_daemon(daemon):
    daemon.env["HTTP_PROXY"] = "http://127.0.0.1:1"

    done = daemon.cli("run", QUESTION)

    assert done.stdout == "The capital of France is Paris.\n"
    assert "is tiny" in done.stderr
    assert "To add a real one" in done.stderr
    process = psutil.Process(daemon.client.health().pid)
    children = process.children(recursive=True)
    assert children
    process.kill()
    eventually(lambda: not any(is_alive(child.pid) for child in children))


def test_the_server_starts_on_demand_and_again_if_it_dies(daemon):
    gguf = {"model_path": str(tiny_model_path()), "tools": False, "temperature": 0}
    daemon.start({"name": "mine", "type": "local", **gguf})
    process = psutil.Process(daemon.daemon.pid)
    assert process.children() == []
    assert daemon.run(QUESTION).status == "done"

    process.children(recursive=True)[-1].kill()

    assert daemon.run(QUESTION).status == "done"


def test_a_file_that_is_no_model_is_explained(daemon):
    (daemon.work / "broken.gguf").write_text("not a model")
    daemon.start({"name": "mine", "type": "local", "model_path": str(daemon.work / "broken.gguf")})

    assert "could not load" in daemon.run(QUESTION, max_wait=0).error
