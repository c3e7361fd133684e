"""Whatever a parser is fed, it gives an answer or its own error. The examples are seeded."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.recorded_runs import RECORDINGS
from zora_py.adapters.agents.claude.output import ClaudeOutput
from zora_py.adapters.agents.codex.output import CodexOutput
from zora_py.adapters.agents.gemini.output import GeminiOutput
from zora_py.config.policy import ShellPolicy
from zora_py.core.events import Done, Entry
from zora_py.core.failure import Failure, ProviderFailed
from zora_py.core.messages import UserMessage
from zora_py.core.timing import LONGEST_DURATION, format_duration, parse_duration
from zora_py.testing import Call, Say
from zora_py.testing.dialects import DIALECTS
from zora_py.tools.command_lists import objection_to
from zora_py.wire.request import ModelRequest
from zora_py.wire.vendors.codec import Normalisers
from zora_py.wire.vendors.decoding import ErrorInReply
from zora_py.wire.vendors.errors import ErrorReply, classify
from zora_py.wire.vendors.protocols import CODECS

NOW = datetime(2026, 12, 20, tzinfo=UTC)
TURN = Say("Héllo there.", [Call("read_file", {"path": "a"})], thinking="Hmm.")
READERS = {"claude": ClaudeOutput, "codex": CodexOutput, "gemini": GeminiOutput}

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12)
names = st.sampled_from(["error", "message", "code", "type", "retryDelay", "resets_at", "raw"])
json_values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner, max_size=3),
    max_leaves=6,
)


def decode(protocol, pieces):
    decoder = CODECS[protocol].decoder(ModelRequest(model="m", history=[UserMessage("Hi")]))
    for piece in pieces:
        decoder.feed(piece)
    return decoder.finish()


@cache
def stream_of(protocol):
    frames = DIALECTS[protocol]().stream(TURN)
    return b"".join(frames.content), b"".join(frames.ending)


def with_a_value_replaced(value, data):
    """The same JSON, with something else at one place in it."""
    keys = (
        list(value)
        if isinstance(value, dict)
        else range(len(value))
        if isinstance(value, list)
        else []
    )
    if not keys or data.draw(st.integers(0, 5)) == 0:
        return data.draw(json_values)
    key, copy = data.draw(st.sampled_from(keys)), value.copy()
    copy[key] = with_a_value_replaced(value[key], data)
    return copy


def assert_can_be_journaled(events):
    for event in events:
        Entry.from_json(json.loads(json.dumps(Entry(1, NOW, "p", event).to_json())))


@pytest.mark.parametrize("protocol", CODECS)
@seeded
@given(st.data())
def test_a_stream_reads_the_same_however_it_is_split_and_fails_wherever_it_is_cut(protocol, data):
    content, ending = stream_of(protocol)
    whole = content + ending
    cut = data.draw(st.integers(0, len(content)))

    text, call = decode(protocol, [whole[:cut], whole[cut:]]).parts[-2:]

    assert (text.text, call.arguments) == (TURN.text, {"path": "a"})
    with pytest.raises(ProviderFailed):
        decode(protocol, [whole[:cut]])


@pytest.mark.parametrize("protocol", CODECS)
@seeded
@given(st.data())
def test_a_damaged_stream_gives_a_sound_reply_or_a_failure(protocol, data):
    lines = b"".join(stream_of(protocol)).split(b"\n")
    position = data.draw(st.sampled_from([n for n, line in enumerate(lines) if b"{" in line]))
    prefix, brace, rest = lines[position].partition(b"{")
    try:
        damaged = json.dumps(with_a_value_replaced(json.loads(brace + rest), data)).encode()
    except ValueError:  # a binary frame
        damaged = data.draw(st.binary(max_size=40))
    lines[position] = prefix + damaged

    with suppress(ProviderFailed, ErrorInReply):
        reply = decode(protocol, [b"\n".join(lines)])
        assert_can_be_journaled([reply.usage, *reply.parts])


@seeded
@given(
    st.integers(100, 599),
    json_values.map(json.dumps) | st.text(),
    st.dictionaries(
        st.sampled_from(
            ["retry-after", "x-ratelimit-remaining-tokens", "x-ratelimit-reset-tokens"]
        ),
        st.text(max_size=20) | st.floats().map(str) | st.just("0"),
    ),
)
def test_any_error_is_classified_with_a_sane_wait(status, body, headers):
    failure = classify(ErrorReply(status, body, headers), NOW)

    assert failure.message
    assert failure.retry_after is None or 0 < failure.retry_after < LONGEST_DURATION


@seeded
@given(st.text("0123456789.hmsd ,-e", max_size=30) | scalars)
def test_a_duration_is_in_range_or_refused(written):
    with suppress(ValueError):
        assert 0 <= parse_duration(written) <= LONGEST_DURATION


@seeded
@given(st.integers(1, 3599))
def test_a_duration_reads_back_as_it_was_shown(seconds):
    assert parse_duration(format_duration(seconds)) == seconds


@pytest.mark.parametrize("cli", READERS)
@settings(seeded, max_examples=150)
@given(st.data())
def test_a_clis_damaged_line_is_skipped_and_the_run_still_ends_once(cli, data):
    runs = [run for name, run in RECORDINGS.items() if name.startswith(cli) and run["stdout"]]
    run = data.draw(st.sampled_from(runs))
    lines = list(run["stdout"])
    position = data.draw(st.integers(0, len(lines) - 1))
    lines[position] = with_a_value_replaced(lines[position], data)
    reader = READERS[cli](Path("/workspace"), lambda: NOW)

    events = [event for line in lines for event in reader.read_stdout(json.dumps(line))]
    events += reader.conclude(run["exit_code"])

    assert [event for event in events if isinstance(event, Done | Failure)] == events[-1:]
    assert_can_be_journaled(events)


@seeded
@given(
    st.lists(
        st.sampled_from([*"'\"`$(){}<>|&;\\\n#= ", "echo ", "x", "<<E\n", "sh -c "]), max_size=8
    )
)
def test_any_command_line_is_judged_and_a_plain_denied_command_before_it_is_caught(pieces):
    assert objection_to("rm x\n" + "".join(pieces), ShellPolicy(denied_commands=("rm",)))


BESIDE_THE_TEXT = [
    {},
    {"reasoning_content": "Hm."},
    {"refusal": "No."},
    {"tool_calls": [{"index": 0, "id": "a", "function": {"name": "look", "arguments": "{}"}}]},
    {"usage": {"prompt_tokens": 1, "completion_tokens": 2}},
    {"error": {"message": "Overloaded."}},
    {"citations": ["https://example.com"]},
    {"finish_reason": "length"},
]


def outcome_of_a_chat(reads, normalise):
    request = ModelRequest(model="m", history=[UserMessage("Hi")], is_relayed=True)
    decoder, pieces = CODECS["openai-chat"].decoder(request, normalise), []
    try:
        for events in reads:
            pieces += decoder.feed("".join(f"data: {json.dumps(e)}\n\n" for e in events).encode())
        return pieces, decoder.progress, repr(decoder.finish())
    except (ProviderFailed, ErrorInReply) as error:
        return pieces, type(error)


@settings(seeded, max_examples=200)
@given(st.data(), st.sampled_from(["there", "", "<think>", "\ud83d", "é\u2028"]))
def test_the_shortcut_for_a_chunk_of_text_reads_as_the_long_way_does(data, text):
    def chunk(delta, reason=None):
        choice = {"index": 0, "delta": delta, "logprobs": None, "finish_reason": reason}
        return {"id": "c", "object": "chat.completion.chunk", "choices": [choice], "usage": None}

    middle = chunk({"content": text})
    if data.draw(st.booleans()):
        middle = with_a_value_replaced(middle, data)
    else:
        [choice] = middle["choices"]
        level = data.draw(st.sampled_from([middle, choice, choice["delta"]]))
        level |= data.draw(st.sampled_from(BESIDE_THE_TEXT))
    first, dot, last = chunk({"role": "assistant"}), chunk({"content": "."}), chunk({}, "stop")
    words = data.draw(st.sampled_from([[[middle], [dot]], [[middle, dot]], [[dot, middle]]]))
    reads = [[first], *words, [last]]
    the_long_way = Normalisers(chunk=lambda event: event or {"choices": []})

    assert outcome_of_a_chat(reads, Normalisers()) == outcome_of_a_chat(reads, the_long_way)
