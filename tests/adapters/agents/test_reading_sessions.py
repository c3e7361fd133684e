"""Saved sessions: what counts after a rewind or a compaction, and what is skipped."""

import json
import os
import tracemalloc
from copy import deepcopy
from pathlib import Path
from random import Random

import msgspec
import pytest

from support.saved_sessions import IDS, claude, codex, recorded, save, save_a_long_one
from zora_py.adapters.agents import session_files
from zora_py.adapters.agents.saved_sessions import read_session, session_at, sessions_in
from zora_py.adapters.agents.transcript import MAX_ITEMS
from zora_py.core.errors import InvalidRequest

CWD = Path("/home/user/project")
CLIS = ("claude", "codex", "gemini")
FIRST, SECOND = "Fix the add function.", "Now write a test for it."


def read(home, cli, records, **how):
    return read_session(session_at(save(home, cli, CWD, records, **how)), str(CWD))


def story(transcript):
    told = (i[0].tool if isinstance(i, tuple) else i.text for i in transcript.items())
    return [transcript.task, *told]


def second_prompt(records):
    return next(r for r in records if SECOND in json.dumps(r) and r.get("type") == "user")


@pytest.mark.parametrize(
    ("cli", "tools"),
    [
        ("claude", ["TaskCreate", "TaskCreate", "Read", "Edit", "TaskUpdate", "Bash"]),
        ("codex", ["update_plan", "exec_command", "apply_patch", "exec_command"]),
        ("gemini", ["write_todos", "read_file", "replace", "run_shell_command"]),
    ],
)
def test_a_real_session_gives_its_prompts_steps_todos_and_limit(tmp_path, cli, tools):
    records = [*recorded(cli, CWD), {"type": "from-the-future"}, ["not a record"]]

    transcript = read(tmp_path, cli, records, tail='{"type": "user", "mess')

    state = "completed" if cli == "claude" else "in_progress"
    todos = f"My to-do list:\n- [{state}] Fix add\n- [pending] Write a test"
    assert story(transcript) == [FIRST, *tools[:-1], "add() is fixed.", SECOND, tools[-1], todos]
    assert list(transcript.files) == ["src/api/app.py"]
    assert not any(item[1].is_error for item in transcript.items() if isinstance(item, tuple))
    assert bool(transcript.limit.resets_at) == (cli != "gemini")


@pytest.mark.parametrize("cli", CLIS)
def test_what_was_rewound_is_left_out(tmp_path, cli):
    records, name = recorded(cli, CWD), None
    if cli == "claude":
        records.append(claude("new", second_prompt(records)["parentUuid"], "user", "Instead."))
    elif cli == "gemini":
        again = {"id": "new", "type": "user", "content": [{"text": "Instead."}]}
        records += [{"$rewindTo": second_prompt(records)["id"]}, again]
    else:
        save(tmp_path, cli, CWD, records)
        base = {"thread_id": IDS[cli], "end_ordinal_exclusive": 28}
        typed = {"type": "UserMessage", "content": [{"text": "Instead."}]}
        meta = codex("session_meta", **records[0]["payload"], history_base=base)
        records = [meta, codex("event_msg", type="item_completed", item=typed)]
        name = f"{IDS[cli]}_other"

    transcript = read(tmp_path, cli, records, name=name)

    assert story(transcript)[-3:-1] == ["add() is fixed.", "Instead."]
    assert (transcript.task, transcript.limit) == (FIRST, None)
    [found] = sessions_in(CWD, [(cli, tmp_path if cli == "gemini" else tmp_path / f".{cli}")])
    assert "Instead." in found.path.read_text()


@pytest.mark.parametrize("cli", CLIS)
def test_a_summary_takes_the_place_of_the_steps_that_were_compacted(tmp_path, cli):
    records, summary = recorded(cli, CWD), "<state_snapshot>So far so good."
    if cli == "claude":
        link = {"subtype": "compact_boundary", "logicalParentUuid": records[-1]["uuid"]}
        records.append(claude("edge", None, "system", "", **link))
        records.append(claude("sum", "edge", "user", summary, isCompactSummary=True))
    elif cli == "codex":
        records.append(codex("compacted", message=summary, replacement_history=[]))
    else:
        old = [record["id"] for record in records if "id" in record]
        new = {"id": "sum", "type": "user", "content": [{"text": summary}]}
        records += [new, {"$patch": {"removeIds": old}}]

    transcript = read(tmp_path, cli, records)

    assert transcript.task == FIRST
    assert sum(summary in line for line in story(transcript)) == 1
    assert not any(isinstance(item, tuple) for item in transcript.items())


def test_calls_that_ran_side_by_side_all_count_and_one_with_no_result_is_unknown(tmp_path):
    def call(name, parent):
        block = {"type": "tool_use", "id": name, "name": name, "input": {}}
        return claude(name, parent, "assistant", [block], reply="one")

    def result(name):
        block = {"type": "tool_result", "tool_use_id": name, "content": "ran"}
        return claude(f"{name}!", name, "user", [block], toolUseResult={})

    calls = [call("a", "task"), call("b", "a"), call("c", "b")]
    records = [claude("task", None, "user", FIRST), *calls, result("b"), result("a")]

    steps = list(read(tmp_path, "claude", records).items())

    assert [(c.tool, r.is_error) for c, r in steps] == [("a", False), ("b", False), ("c", True)]


@pytest.mark.parametrize(
    ("cli", "before", "after"),
    [
        ("claude", '"isSidechain": false', '"isSidechain": true'),
        ("codex", '"thread_source": "user"', '"thread_source": "subagent"'),
        ("gemini", '"kind": "main"', '"kind": "subagent"'),
    ],
)
def test_a_subagents_file_is_no_session(tmp_path, cli, before, after):
    records = json.loads(json.dumps(recorded(cli, CWD)).replace(before, after))

    with pytest.raises(InvalidRequest, match="not a main session"):
        read(tmp_path, cli, records)


@pytest.mark.parametrize("cli", CLIS)
def test_no_change_to_a_record_breaks_the_reading(tmp_path, cli):
    random, original = Random(15), recorded(cli, CWD)
    junk = [None, True, -1, 1e300, "", "\ud800", [], [None], [[]], {}, {"id": {}}]
    first = next(n for n, record in enumerate(original) if cli != "claude" or "uuid" in record)
    for _ in range(30):
        records = deepcopy(original)
        for place in random.sample(records[first + 1 :], 15):
            while True:
                key = random.choice(list(place) if isinstance(place, dict) else range(len(place)))
                if (
                    not (place[key] and isinstance(place[key], dict | list))
                    or random.random() < 0.3
                ):
                    break
                place = place[key]
            place[key] = random.choice(junk)

        transcript = read(tmp_path, cli, records)

        assert msgspec.json.encode(
            [list(transcript.items()), list(transcript.files), transcript.limit]
        )


@pytest.mark.parametrize("cli", CLIS)
@pytest.mark.parametrize(
    ("encoding", "word"), [("utf-8-sig", "café"), ("utf-16", "café"), ("cp1252", "caf\ufffd")]
)
def test_a_copy_saved_on_windows_loses_no_record(tmp_path, cli, encoding, word):
    records = recorded(cli, CWD)
    original = story(read(tmp_path, cli, records))
    text = "\r\n".join(map(json.dumps, records)).replace("the add function", "the café")
    (path := save(tmp_path, cli, CWD, [])).write_bytes(text.encode(encoding))

    assert story(read_session(session_at(path), str(CWD))) == [f"Fix the {word}.", *original[1:]]


def test_geminis_patches_change_and_reorder_its_messages(tmp_path):
    said = [{"id": name, "type": "gemini", "content": "old"} for name in "abc"]
    updates = [{"id": name, "content": name} for name in "abcz"]
    patches = [{"updates": updates}, {"updates": [{"id": "a", "content": "again"}]}]
    patches.append({"orderIds": ["c", "z", "a"]})
    records = [recorded("gemini", CWD)[0], *said, *({"$patch": each} for each in patches)]

    assert story(read(tmp_path, "gemini", records))[1:] == ["c", "again", "b"]


def test_rewinds_that_go_round_in_a_circle_are_refused(tmp_path):
    def rewound(to):
        return [codex("session_meta", id="a", history_base={"thread_id": to})]

    save(tmp_path, "codex", CWD, rewound("two"), name="one")

    with pytest.raises(InvalidRequest, match="rewound over 200 times"):
        read(tmp_path, "codex", rewound("one"), name="two")


@pytest.mark.heavy
@pytest.mark.parametrize("cli", CLIS)
def test_200_mb_are_read_in_bounded_memory(tmp_path, cli):
    path = save_a_long_one(tmp_path, cli, CWD, 20_000, "x" * 10_000)

    tracemalloc.start()
    transcript = read_session(session_at(path), str(CWD))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert path.stat().st_size > 200e6
    path.unlink()
    assert peak < 40e6
    assert sum(isinstance(item, tuple) for item in transcript.items()) == MAX_ITEMS
    assert SECOND in story(transcript)


def test_a_session_that_is_too_large_is_refused(tmp_path, monkeypatch):
    path = save(tmp_path, "codex", CWD, recorded("codex", CWD))
    os.truncate(path, 2**30 + 1)
    with pytest.raises(InvalidRequest, match="over 1 GB"):
        session_at(path)
    path.unlink()

    monkeypatch.setattr(session_files, "MAX_RECORDS", 3)
    for cli in ("claude", "gemini"):
        with pytest.raises(InvalidRequest, match="over 3 messages"):
            read(tmp_path, cli, recorded(cli, CWD))


def test_long_texts_lose_their_middle_and_a_huge_line_is_skipped(tmp_path):
    texts = [("user", f"<{'p' * 200_000}>"), ("assistant", f"<{'r' * 9000}>")]
    texts += [("assistant", "x" * 2**24), ("user", "Last.")]
    records = recorded("codex", CWD)[:1]
    for role, text in texts:
        if role == "user":
            records.append(codex("event_msg", type="user_message", message=text))
        else:
            content = [{"type": "output_text", "text": text}]
            records.append(codex("response_item", type="message", role=role, content=content))

    prompt, reply, last = story(read(tmp_path, "codex", records))

    assert (len(prompt), len(reply)) == pytest.approx((100_000, 4000), abs=5)
    assert (prompt[0] + prompt[-1], reply[0] + reply[-1], last) == ("<>", "<>", "Last.")


def test_claudes_other_ways_to_be_told_and_to_keep_a_list_are_read(tmp_path):
    todos = {"todos": [{"content": "Test it", "status": "pending"}]}
    listing = {"type": "tool_use", "id": "list", "name": "TodoWrite", "input": todos}
    typed_meanwhile = {"type": "queued_command", "commandMode": "prompt", "prompt": "Be brief."}
    records = [
        claude("1", None, "user", FIRST),
        claude("2", "1", "assistant", [listing]),
        claude("3", "2", "user", [{"type": "tool_result", "tool_use_id": "list", "content": "ok"}]),
        {"uuid": "4", "parentUuid": "3", "type": "attachment", "attachment": typed_meanwhile},
        claude(
            "5", "4", "user", "<command-name>/model</command-name><command-args></command-args>"
        ),
        claude(
            "6", "5", "user", "<command-name>/fix</command-name><command-args>it</command-args>"
        ),
        claude("7", "6", "user", "No bug.", origin={"kind": "task-notification"}),
    ]

    assert story(read(tmp_path, "claude", records)) == [
        *(FIRST, "TodoWrite", "Be brief.", "/fix it", "A subagent reported: No bug."),
        "My to-do list:\n- [pending] Test it",
    ]
