from itertools import count, cycle

import pytest

from support.sandbox import attempts, provider, shell
from zora_py.testing import Call, Say


def repeating(*turns):
    turns = cycle(turns)
    return lambda request: next(turns)


def edit(old, new):
    return Say(calls=[Call("edit_file", {"path": "code", "old_text": old, "new_text": new})])


LOOPS = {
    "a failing call": [shell("echo failed in 0.$RANDOM s; exit 1")],
    "a failure behind a pipe": [shell("echo 1 failed in 0.${RANDOM}s --watch=false sleep | cat")],
    "a refused call": [Say(calls=[Call("read_file", {"path": "/etc/passwd"})])],
    "two calls": [shell("ls"), shell("cat code")],
    "an edit and its reverse": [edit("a", "b"), shell("false"), edit("b", "a"), shell("false")],
}


@pytest.mark.parametrize("turns", LOOPS.values(), ids=LOOPS)
@pytest.mark.heavy
def test_a_loop_gets_a_warning_then_a_handoff_then_fails_the_job(zora, vendor, turns):
    (zora.work / "code").write_text("a")
    first, second = vendor(repeating(*turns)), vendor(repeating(*turns))
    zora.start(provider("a", first), provider("b", second))

    job = zora.run()

    assert attempts(job) == [("a", "loop"), ("b", "loop")]
    assert len(first.requests) == len(second.requests) == 6 * len(turns)
    assert "You are repeating yourself" in first.requests[3 * len(turns)].user_texts[-1]
    assert zora.events(job, "handoff")[0].reason == "loop"
    assert (job.status, "stayed in a loop" in job.error) == ("failed", True)
    assert zora.provider("a").last_error is None


def test_a_model_that_heeds_the_warning_keeps_the_job(zora, vendor):
    zora.start(provider("a", vendor(*[shell("false")] * 3, shell("true"), Say("Done."))))

    assert attempts(zora.run()) == [("a", None)]


@pytest.mark.parametrize(
    "turns",
    [
        lambda n: [edit(f"v{n}", f"v{n + 1}"), shell("echo 1 failed; exit 1")],
        lambda n: [shell("sleep 0; cat status")],
        lambda n: [shell("sleep 0"), shell("cat status")],
        lambda n: [shell("echo more >> code; cat code")],
        lambda n: [shell("echo -n . >> ../db; left=$(cat ../db); echo ${#left} done; false")],
    ],
    ids=["editing and testing", "polling", "polling in two calls", "growing output", "a count"],
)
@pytest.mark.heavy
def test_work_that_repeats_is_no_loop(zora, vendor, turns):
    (zora.work / "code").write_text("v0")
    rounds = (turn for n in count() for turn in turns(n))
    zora.start(provider("a", vendor(*(next(rounds) for _ in range(8)), Say("Done."))))

    job = zora.run()

    assert (job.result, zora.events(job, "correction")) == ("Done.", [])


def test_words_alone_are_not_progress(zora, vendor):
    zora.install("talker", """print('{"type": "text", "text": "Let me see."}'); exit(1)""")
    talker = {"name": "talker", "type": "command", "command": ["talker"], "output": "jsonl"}
    zora.start(talker, provider("b", vendor()))

    job = zora.run()

    assert attempts(job) == [("talker", "overloaded"), ("talker", "overloaded"), ("b", None)]
    assert len(zora.events(job, "text")) == 3
