"""What an ACP agent sends, against a made-up one."""

import json
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.sandbox import REPOSITORY, attempts, provider
from zora_py.adapters.agents.acp.calls import OwnCall, error_event
from zora_py.core.failure import FailureKind


def agent_that_says(zora, *texts):
    contents = ({"type": "text", "text": text} for text in texts)
    updates = ({"sessionUpdate": "agent_message_chunk", "content": each} for each in contents)
    (path := zora.directory / "updates").write_text("\n".join(map(json.dumps, updates)))
    command = [sys.executable, str(REPOSITORY / "tests/support/acp_agent.py"), str(path)]
    return {"name": "agent", "type": "acp", "command": command}


@pytest.mark.heavy
def test_a_long_answer_in_many_pieces_arrives_whole(zora):
    pieces = [f"{n}," for n in range(5000)]
    zora.start(agent_that_says(zora, *pieces, "x" * 1_000_000))

    assert zora.run().result == "".join(pieces) + "x" * 1_000_000


@pytest.mark.heavy
def test_a_message_past_the_limit_hands_the_job_on(zora, vendor):
    agent = agent_that_says(zora, "x" * 64 * 2**20)
    zora.start(agent, provider("api", vendor()), failover={"max_retries": 0})

    job = zora.run()

    assert attempts(job) == [("agent", "overloaded"), ("api", None)]
    assert "a message of over 64 MB" in job.attempts[0].error.message


@pytest.mark.heavy
def test_a_model_that_it_does_not_offer_is_an_error(zora, vendor):
    zora.start(agent_that_says(zora, "Hi.") | {"model": "other"}, provider("api", vendor()))

    job = zora.run()

    assert attempts(job) == [("agent", "model_unavailable"), ("api", None)]
    assert 'cannot be set to "other"' in job.attempts[0].error.message


WORDS = st.sampled_from(["", "a b", "zora_shell", "rate_limit", "/a", "\0"])
KEYS = st.sampled_from(["path", "file_path", "command", "paths", "message", "errorKind"])
VALUES = st.one_of(WORDS, st.sampled_from([None, 1, {}, [[]]]), st.lists(WORDS, max_size=2))
ANYTHING = VALUES | st.dictionaries(KEYS, VALUES, max_size=3)
# As the SDK lets them through: only `rawInput` and `rawOutput` are free in form.
BLOCKS = [{"type": "diff", "path": "/b"}, {"content": {"text": "t"}}, {"content": {"data": ""}}]
UPDATES = st.fixed_dictionaries(
    {},
    optional={
        "title": WORDS,
        "kind": st.sampled_from(["read", "edit", "execute", "fetch", "other"]),
        "locations": st.just([{"path": "/c"}]),
        "content": st.lists(st.sampled_from(BLOCKS), max_size=2),
        "rawInput": ANYTHING,
        "rawOutput": ANYTHING,
    },
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(UPDATES, max_size=2), ANYTHING)
def test_any_call_shows_the_policy_each_of_its_paths_and_any_error_has_a_known_kind(updates, data):
    call = OwnCall()
    for update in updates:
        call.update(update)

    paths = call.arguments["paths"]
    assert all(isinstance(each, str) for each in (*paths, call.tool, call.output))
    assert ("/c" in paths) == any("locations" in update for update in updates)
    assert not (call.is_lent and call.tool in ("read_file", "edit_file", "shell"))
    assert error_event(-32603, "Failed.", data)["kind"] in (None, *FailureKind)
