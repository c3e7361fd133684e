"""Past each limit, the refusal is clear and nothing is lost."""

import base64
import json
import socket
from functools import reduce

import pytest

from support.sandbox import attempts, provider
from zora_py.adapters.agents import run
from zora_py.core.attachments import MAX_ATTACHED_BYTES, MAX_ATTACHMENTS
from zora_py.core.job import MAX_TASK_CHARS
from zora_py.core.validation import MAX_NESTING, nests_too_deeply
from zora_py.server.routes.bodies import MAX_VARIABLES
from zora_py.system.inbound_http import MAX_BODY_BYTES
from zora_py.testing import Call, Raw, Say
from zora_py.wire.vendors.framing import MAX_EVENT_BYTES


def nested(depth):
    return {"not": nested(depth - 1)} if depth else {}


@pytest.mark.parametrize("innermost", [[], {}, ["text"], {"a": 1.5}])
@pytest.mark.parametrize("wrap", [lambda inner: [None, inner], lambda inner: {"a": "", "b": inner}])
def test_json_may_nest_up_to_the_limit_and_no_further(wrap, innermost):
    deepest = reduce(lambda inner, _: wrap(inner), range(MAX_NESTING - 1), innermost)

    assert (nests_too_deeply(deepest), nests_too_deeply(wrap(deepest))) == (False, True)


def test_an_oversized_request_is_refused_before_its_body_is_sent(zora, vendor):
    zora.start(provider("a", vendor()))

    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(zora.home.socket_address)
        connection.sendall(b"POST /api/jobs HTTP/1.1\r\ncontent-length: 99999999999\r\n\r\n")
        assert connection.recv(12) == b"HTTP/1.1 413"
    with zora.http() as http:
        endless = (b" " * 2**20 for _ in range(MAX_BODY_BYTES // 2**20 + 1))
        assert http.post("/api/jobs", content=endless).json()["error"]["code"] == "too_large"


@pytest.mark.parametrize(
    ("field", "make", "complaint"),
    [
        ("task", lambda: "x" * (MAX_TASK_CHARS + 1), "at most 4000000 characters"),
        ("schema", lambda: nested(MAX_NESTING), "nested too deeply"),
        ("vars", lambda: {"a": "x" * (MAX_TASK_CHARS // 2 + 1)}, "filled in, the task is over"),
        ("env", lambda: {f"V{n}": "" for n in range(MAX_VARIABLES + 1)}, "env: "),
        ("env", lambda: {f"V{n}": "x" * 100_000 for n in range(11)}, "over 1 MB in all"),
        ("env", lambda: {"V": "x" * 140_000}, "a variable of over 128 kB"),
        ("attachments", lambda: [{"data": "eA=="}] * (MAX_ATTACHMENTS + 1), "at most 20 items"),
        (
            "attachments",
            lambda: [{"data": base64.b64encode(b"x" * (MAX_ATTACHED_BYTES + 1)).decode()}],
            "over 20 MB in all",
        ),
    ],
)
def test_a_job_past_a_limit_is_refused(zora, vendor, field, make, complaint):
    zora.start(provider("a", vendor()))

    with zora.http() as http:
        reply = http.post("/api/jobs", content=json.dumps({"task": "{{a}}{{a}}", field: make()}))

    assert (reply.status_code, complaint in reply.json()["error"]["message"]) == (400, True)
    assert len(reply.content) < 1000


@pytest.mark.parametrize(
    "make",
    [
        lambda: Raw(b"data: " + b"x" * (MAX_EVENT_BYTES + 1)),
        lambda: Say(calls=[Call("shell", nested(MAX_NESTING + 1))]),
    ],
    ids=["endless event", "deep arguments"],
)
def test_a_reply_past_a_limit_hands_off(zora, vendor, make):
    zora.start(provider("a", vendor(make())), provider("b", vendor()), failover={"max_retries": 0})

    assert attempts(zora.run()) == [("a", "overloaded"), ("b", None)]


@pytest.mark.heavy
def test_an_endless_line_from_an_agent_hands_off(zora, vendor):
    zora.install(
        "endless", f"for _ in range({run.MAX_LINE_BYTES >> 20} + 1): print('x' * 2**20, end='')"
    )
    agent = {"name": "a", "type": "command", "command": ["endless"]}
    zora.start(agent, provider("b", vendor()), failover={"max_retries": 0})

    job = zora.run()

    assert attempts(job) == [("a", "overloaded"), ("b", None)]
    assert "a line of over 256 MB" in job.attempts[0].error.message
