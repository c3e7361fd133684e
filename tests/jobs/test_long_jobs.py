import json
import threading
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.long_jobs import prompt_of, reading_pages, share_reused
from support.repositories import plant
from support.sandbox import attempts, eventually, provider, shell
from zora_py.core.context_window import plan_cut, shortened
from zora_py.core.messages import ToolCall, ToolResult, Turn, UserMessage, numbered, turns_in
from zora_py.core.sizes import size_of_history
from zora_py.testing import Call, Raw, Refuse, Say


@pytest.mark.heavy
def test_a_full_window_is_cut_rarely_and_each_cut_is_in_the_journal(zora, vendor):
    model = vendor(reading_pages(zora.work, 120))
    zora.start(provider("a", model, context_window=32_000))

    job = zora.run()

    prompts = list(map(prompt_of, model.requests))
    rewrites = sum(not later.startswith(earlier) for earlier, later in pairwise(prompts))
    assert 0 < rewrites == len(zora.events(job, "cut")) <= 3
    assert share_reused(model.requests) > 0.9
    assert attempts(job) == [("a", None)]


def test_a_cut_is_held_across_a_restart(zora, vendor):
    gate, pages = threading.Event(), reading_pages(zora.work, 30, lambda turn: 100)
    model = vendor(lambda r: Say("Wait.", gate=gate) if len(model.requests) == 26 else pages(r))
    zora.start(provider("a", model, context_window=32_000))
    job = zora.submit()
    eventually(lambda: len(model.requests) == 26)
    assert zora.events(job, "cut")

    zora.stop()
    zora.start()

    assert zora.finish(job).result == "All read."
    assert prompt_of(model.requests[26]) == prompt_of(model.requests[25])


@pytest.mark.parametrize(
    ("steps", "window"), [(150, 8000), pytest.param(2000, 32_000, marks=pytest.mark.heavy)]
)
@pytest.mark.heavy
def test_a_small_window_keeps_the_task_the_rules_the_steering_and_the_newest_result(
    zora, vendor, steps, window
):
    plant(zora.work, {"AGENTS.md": "ROOT-RULE", "web/AGENTS.md": "WEB-RULE"})
    pages, sizes, problems = reading_pages(zora.work, steps), [], []

    def script(request):
        model.requests.clear()
        sizes.append(len(request.content))
        if len(sizes) == 1:
            return Say(calls=[Call("list_files", {"path": "web"})])
        if len(sizes) == 2:
            zora.client.steer("last", "STEERING")
            return Say("Interrupted.")
        told = request.content.decode()
        problems.extend(
            w for w in ("THE-TASK", "ROOT-RULE", "WEB-RULE", "STEERING") if told.count(w) != 1
        )
        if len(sizes) > 3 and request.results[-1] != (zora.work / "page.txt").read_text():
            problems.append("the newest result")
        return pages(request)

    model = vendor(script)
    zora.start(provider("a", model, context_window=window))

    job = zora.client.wait(zora.submit("THE-TASK", max_turns=3000).id, 600)

    assert (job.result, problems) == ("All read.", [])
    assert max(sizes) < 4 * window
    assert zora.events(job, "cut")[-1].folded > steps / 2


@pytest.mark.heavy
def test_the_model_can_find_and_read_back_a_step_that_was_folded_away(zora, vendor):
    pages = reading_pages(zora.work, 60)
    looks = [
        {"query": "END of page 3", "step": 30},
        {"step": 3},
        {"step": 999},
        {"query": "nowhere"},
    ]

    def script(request):
        reply = pages(request)
        return Say(calls=[Call("read_journal", looks.pop(0))]) if reply.text and looks else reply

    model = vendor(script)
    zora.start(provider("a", model, context_window=8000))

    found, read, missing, nothing = (r.output for r in zora.events(zora.run(), "tool_result")[-4:])

    assert "page 3, line 0" not in model.requests[60].content.decode()
    assert "Steps 1 to" in model.requests[60].user_texts[0]
    assert "\nStep 3, read_file page.txt: " in found
    assert read.startswith('Step 3: read_file {"path": "page.txt"}\nResult:\npage 3, line 0')
    assert read.endswith("end of page 3")
    assert (missing, nothing) == ("There is no step 999. The latest is 62.", "No step matches.")


@pytest.mark.parametrize("protocol", ["openai-chat", "ollama"])
@pytest.mark.heavy
def test_another_models_reasoning_takes_up_no_room(zora, vendor, protocol):
    turns = [shell(f"echo step {n}", thinking="Hmm. " * 2000) for n in range(20)]
    first, second = vendor(*turns, Refuse("quota"), protocol="anthropic"), vendor(protocol=protocol)
    zora.start(provider("a", first), provider("b", second, context_window=32_000))

    job = zora.run()

    assert (job.result, len(second.requests[0].results)) == ("Hello.", 20)
    assert zora.events(job, "cut") == []


@pytest.mark.parametrize("bytes_per_token", [1.5, 4])
def test_the_vendors_own_count_corrects_the_estimate(zora, vendor, bytes_per_token):
    pages, counts = reading_pages(zora.work, 40, lambda turn: 50), []

    def script(request):
        counts.append(int(len(request.content) / bytes_per_token))
        reply = pages(request)
        calls = [
            {
                "id": f"c{len(counts)}",
                "function": {"name": c.tool, "arguments": json.dumps(c.arguments)},
            }
            for c in reply.calls
        ]
        choice = {"message": {"content": reply.text, "tool_calls": calls}, "finish_reason": "stop"}
        return Raw(json.dumps({"choices": [choice], "usage": {"prompt_tokens": counts[-1]}}))

    zora.start(provider("a", vendor(script), context_window=20_000))

    assert zora.run().result == "All read."
    assert 13_000 < max(counts) < 15_500  # a quarter is left for the reply


def test_long_rules_leave_less_room_for_the_history(zora, vendor):
    plant(zora.work, {"AGENTS.md": "A rule. " * 4000})
    model = vendor(reading_pages(zora.work, 30, lambda turn: 50))
    zora.start(provider("a", model, context_window=24_000))

    assert zora.run().result == "All read."
    assert max(len(request.content) for request in model.requests) < 24_000 * 3


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    sizes=st.lists(st.tuples(st.integers(0, 9000), st.booleans()), min_size=1, max_size=60),
    room=st.integers(4000, 60_000),
    share=st.sampled_from([0.4, 1]),
    letter=st.sampled_from("x語"),
)
def test_any_cut_fits_and_keeps_what_the_user_wrote(sizes, room, share, letter):
    history = [UserMessage("The task")]
    for number, (size, is_steered) in enumerate(sizes):
        call = ToolCall(str(number), "shell", {"command": f"step {number}"})
        history.append(Turn((call,), (ToolResult(call.id, "shell", letter * size),)))
        history += [UserMessage(f"Note {number}")] * is_steered
    history = numbered(history)

    kept = shortened(history, plan_cut(history, room, share))

    assert size_of_history(kept) <= room + 100
    assert [m for m in kept if type(m) is UserMessage] == [
        m for m in history if type(m) is UserMessage
    ]
    newest = list(turns_in(history))[-1]
    if size_of_history([newest]) < room - 2500:
        assert newest in kept
