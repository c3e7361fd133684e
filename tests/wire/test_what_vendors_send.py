"""One small case of each way in which recorded replies depart from the textbook."""

import pytest

from support import vendor_replies as sends
from support.direct import HELLO, READ, entry_for, opened, turn
from support.sandbox import attempts, provider
from zora_py.core.messages import Text, Thinking, Turn
from zora_py.testing import Raw, Say
from zora_py.wire.request import Effort, ModelRequest, ResponseFormat
from zora_py.wire.vendors.codec import Stop
from zora_py.wire.vendors.decoding import OutOfRoom
from zora_py.wire.vendors.protocols import CODECS

CHAT, RESPONSES = "openai-chat", "openai-responses"


def read(protocol, raw):
    decoder = CODECS[protocol].decoder(ModelRequest(history=HELLO))
    decoder.feed(raw.body.encode())
    return decoder.finish()


def calling(arguments, **fields):
    call = {"id": "1", "function": {"name": "read", "arguments": arguments}}
    return sends.completion(None, "tool_calls", tool_calls=[call], **fields)


@pytest.mark.parametrize(
    ("usage", "output", "reasoning", "cached"),
    [
        (
            {"total_tokens": 352, "completion_tokens_details": {"reasoning_tokens": 340}},
            342,
            340,
            0,
        ),
        ({"total_tokens": 40}, 30, 28, 0),
        ({"total_tokens": 12, "completion_tokens_details": {"reasoning_tokens": 1}}, 2, 1, 0),
        ({"total_tokens": 0}, 2, 0, 0),
        ({"num_cached_tokens": 8}, 2, 0, 8),
    ],
    ids=["xAI", "Gemini", "OpenAI", "no total", "Mistral"],
)
def test_tokens_are_counted_wherever_a_chat_vendor_puts_them(usage, output, reasoning, cached):
    read_as = read(CHAT, sends.completion(usage=usage)).usage

    assert (read_as.output_tokens, read_as.reasoning_tokens) == (output, reasoning)
    assert (read_as.input_tokens, read_as.cached_tokens) == (10, cached)


@pytest.mark.parametrize("stream", [False, True])
def test_compaction_is_billed_beside_the_answer(stream):
    steps = [
        {
            "type": "compaction",
            "input_tokens": 99,
            "output_tokens": 7,
            "cache_read_input_tokens": 500,
        },
        {"type": "message", "input_tokens": 10, "output_tokens": 2},
    ]
    raw = sends.message(sends.text("Hi."), usage={"iterations": steps}, stream=stream)

    usage = read("anthropic", raw).usage

    assert (usage.input_tokens, usage.output_tokens, usage.cached_tokens) == (609, 9, 500)


@pytest.mark.parametrize(
    "raw",
    [sends.completion(choice={"delta": {"content": ""}}), sends.completion(finish="")],
    ids=["Perplexity's empty delta", "Snowflake's empty finish"],
)
def test_a_whole_completion_is_read_from_its_message(raw):
    assert read(CHAT, raw).parts == (Text("Hi."),)


def test_null_arguments_are_no_arguments():
    assert Turn(read(CHAT, calling("null")).parts).calls[0].arguments == {}


@pytest.mark.parametrize("native", ["length", "max_output_tokens", "MAX_TOKENS"])
def test_a_call_that_openrouter_cut_is_put_down_to_the_output_limit(native):
    with pytest.raises(OutOfRoom, match="while it was calling read"):
        read(CHAT, calling('{"path": "a', choice={"native_finish_reason": native}))


def test_a_message_may_come_whole_inside_its_first_event():
    call = {"type": "tool_use", "id": "toolu_1", "name": "read", "input": {"path": "a"}}
    opening = {"type": "message_start", "message": {"content": [call], "stop_reason": "tool_use"}}

    reply = read("anthropic", sends.streamed([opening, {"type": "message_stop"}]))

    assert [(c.tool, c.arguments) for c in Turn(reply.parts).calls] == [("read", {"path": "a"})]


@pytest.mark.parametrize(
    ("protocol", "raw", "stop"),
    [
        ("anthropic", sends.message(stop="stop_sequence"), Stop.EMPTY),
        ("anthropic", sends.message(sends.text("So far."), stop="pause_turn"), Stop.PAUSED),
        ("anthropic", sends.message(sends.SEARCH, stop="pause_turn", stream=True), Stop.PAUSED),
        (RESPONSES, sends.response({"type": "image_generation_call", "id": "ig_1"}), Stop.EMPTY),
        (RESPONSES, sends.response(sends.said("Looking.", "commentary")), Stop.EMPTY),
    ],
)
def test_a_turn_that_ends_without_an_answer_says_how(protocol, raw, stop):
    assert read(protocol, raw).stop is stop


@pytest.mark.parametrize("stream", [False, True])
def test_commentary_is_no_part_of_a_jobs_answer(zora, vendor, stream):
    items = sends.said("Let me see.", "commentary"), sends.said("Four.", "final_answer")
    zora.start(provider("a", vendor(sends.response(*items, stream=stream), protocol=RESPONSES)))

    job = zora.run()

    assert job.result == "Four."
    assert [part.text for part in zora.events(job) if isinstance(part, Thinking)] == ["Let me see."]


@pytest.mark.parametrize(
    ("settings", "usage", "cost"),
    [
        ({"type": "openrouter"}, {"cost": 0.25}, 0.25),
        ({"type": "openrouter"}, {"cost": 0}, 0),
        ({"type": "openrouter"}, {}, None),
        ({"type": "openrouter"}, {"cost": -1}, None),
        (
            {"type": "openrouter"},
            {"cost": 0.25, "is_byok": True, "cost_details": {"upstream_inference_cost": 5}},
            5.25,
        ),
        ({"type": "openrouter", "prices": {"input": 1e5, "output": 0}}, {"cost": 0.25}, 1),
        ({"type": "xai"}, {"cost_in_usd_ticks": 2_500_000_000}, 0.25),
        ({"type": "openai-compatible"}, {"cost": 0.25}, None),
        ({"type": "openai-compatible", "quirks": ["reports_cost"]}, {"cost": 0.25}, 0.25),
    ],
)
def test_a_cost_that_the_vendor_reports_is_used(zora, vendor, settings, usage, cost):
    zora.start(provider("a", vendor(sends.completion(usage=usage)), api_key_env="", **settings))

    assert zora.run().usage.cost_usd == cost


def test_pings_while_claude_thinks_are_no_stall_unless_they_never_end(zora, vendor):
    hung = vendor(Say("Never", fault="only_keep_alives"), protocol="anthropic")
    thinking = vendor(Say(thinking="Hm.", fault="only_keep_alives"), protocol="anthropic")
    zora.start(
        provider("hung", hung, stall_timeout=0.2),
        provider("thinking", thinking, stall_timeout=0.2),
        provider("well", vendor()),
        failover={"max_retries": 0},
    )

    job = zora.run()

    assert attempts(job) == [("hung", "overloaded"), ("thinking", "overloaded"), ("well", None)]
    waits = [attempt.error.message.rpartition(" for ")[2] for attempt in job.attempts[:2]]
    assert waits == ["0.2s.", "2s."]


@pytest.fixture
def sent(tmp_path, vendor):
    async def sent(vendor_type, protocol, **fields):
        fake = vendor(protocol=protocol)
        async with opened(tmp_path, entry_for(vendor_type, fake)) as built:
            _, degraded = await turn(built, **fields)
        return fake.requests[0].body, degraded

    return sent


SUMMARISED = {"type": "adaptive", "display": "summarized"}


@pytest.mark.parametrize(
    ("model", "effort", "thinking"),
    [
        ("claude-sonnet-5-5", None, SUMMARISED),
        ("claude-opus-4-8", Effort.HIGH, SUMMARISED),
        ("claude-opus-4-8", None, None),
    ],
)
async def test_claude_is_asked_to_show_the_thinking_that_it_does(sent, model, effort, thinking):
    body, _ = await sent("anthropic", "anthropic", model=model, reasoning_effort=effort)

    assert body.get("thinking") == thinking


@pytest.mark.parametrize(
    ("vendor_type", "model", "effort", "switch", "degree"),
    [
        ("zai", "glm-5.3", Effort.NONE, "enabled", "low"),
        ("zhipu", "glm-5.3-flash", Effort.MAX, "enabled", "max"),
        ("zai", "glm-4.7", Effort.NONE, "disabled", None),
        ("zai", "glm-4.7", Effort.HIGH, "enabled", None),
        ("deepseek", "deepseek-v4-pro", Effort.MAX, "enabled", "max"),
        ("deepseek", "deepseek-v4-pro", Effort.NONE, "disabled", None),
    ],
)
async def test_a_switch_for_thinking_may_have_degrees(
    sent, vendor_type, model, effort, switch, degree
):
    body, _ = await sent(vendor_type, CHAT, model=model, reasoning_effort=effort)

    assert (body["thinking"]["type"], body.get("reasoning_effort")) == (switch, degree)


async def test_a_limit_that_responses_would_refuse_is_raised(sent):
    body, degraded = await sent("openai", RESPONSES, max_output_tokens=1)

    assert (body["max_output_tokens"], degraded) == (16, ["max_output_tokens"])


@pytest.mark.parametrize(
    ("count", "field", "is_required", "is_native"),
    [
        (24, {"type": "string"}, False, True),
        (25, {"type": "string"}, False, False),
        (16, {"type": ["string", "null"]}, True, True),
        (17, {"type": ["string", "null"]}, True, False),
        (17, {"anyOf": [{"type": "string"}, {"type": "null"}]}, True, False),
    ],
)
async def test_a_schema_too_complex_for_claude_goes_in_the_prompt(
    sent, count, field, is_required, is_native
):
    names = [f"field{number}" for number in range(count)]
    inner = {"type": "object", "properties": dict.fromkeys(names, field)}
    inner["required"] = names if is_required else []
    schema = {"type": "object", "properties": {"inner": inner}, "required": ["inner"]}

    body, _ = await sent("anthropic", "anthropic", response_format=ResponseFormat(schema))

    assert ("format" in body.get("output_config", {})) is is_native
    assert ("field0" in str(body.get("system"))) is not is_native


@pytest.mark.parametrize("served", [RESPONSES, CHAT])
async def test_openai_behind_a_proxy_is_asked_in_responses_if_the_proxy_has_it(
    tmp_path, vendor, served
):
    fake = vendor(protocol=served)
    entry = entry_for("openai", fake)
    del entry["protocol"]

    async with opened(tmp_path, entry) as built:
        first_choice = built.codec.name
        replies = [(await turn(built, tools=[READ]))[0] for _ in range(2)]

    assert first_choice == RESPONSES
    assert [Turn(reply.parts).text for reply in replies] == ["Hello."] * 2


@pytest.mark.parametrize(
    ("settings", "script"),
    [
        ({"protocol": RESPONSES}, Raw("404 page not found", 404)),
        ({}, Raw('{"error": {"message": "The model is not found."}}', 404)),
    ],
)
def test_only_a_guessed_protocol_is_given_up_and_only_for_a_missing_route(
    zora, vendor, settings, script
):
    fake = vendor(script, protocol=RESPONSES)
    entry = {"name": "a", "type": "openai", "endpoint": fake.url, "api_key_env": "", **settings}
    zora.start(entry, provider("b", vendor()))

    assert attempts(zora.run())[0] == ("a", "model_unavailable")
    assert zora.engine.registry.providers["a"].codec.name == RESPONSES


def test_mistrals_typed_pieces_are_told_apart():
    thought = {"type": "thinking", "thinking": [{"type": "text", "text": "Hm."}]}

    reply = read(CHAT, sends.completion([thought, {"type": "text", "text": "Yes."}]))

    assert [(type(part), part.text) for part in reply.parts] == [(Thinking, "Hm."), (Text, "Yes.")]


def test_geminis_signature_on_a_chat_call_goes_back_to_it(zora, vendor):
    signed = {"google": {"thought_signature": "made-up"}}
    call = {
        "id": "1",
        "function": {"name": "list_files", "arguments": "{}"},
        "extra_content": signed,
    }
    fake = vendor(sends.completion(None, "tool_calls", tool_calls=[call]), Say("Done."))
    zora.start(provider("a", fake))

    assert zora.run().result == "Done."
    assert fake.requests[1].body["messages"][-2]["tool_calls"][0]["extra_content"] == signed
