"""Each format that a caller may speak, against each protocol that a vendor may."""

import json
from base64 import b64encode
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from support.direct import IMAGE, SCHEMA, pdf
from support.gateway_clients import CLIENTS, PARAMETERS, ROUTES, ask, events_in, open_gateway
from support.in_process import InProcess
from support.sandbox import provider
from zora_py.testing import Call, FakeVendor, Fault, Raw, Refuse, Say
from zora_py.wire.vendors.protocols import CODECS

each_format = pytest.mark.parametrize("spoken", ROUTES)
each_upstream = pytest.mark.parametrize("upstream", CODECS)
each_way = pytest.mark.parametrize("stream", [False, True], ids=["whole", "streamed"])

PIXELS = b64encode(IMAGE.data).decode()
DATA_URL = f"data:{IMAGE.media_type};base64,{PIXELS}"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    zora = InProcess(tmp_path_factory.mktemp("gateway"))
    with ExitStack() as stack:
        fakes = {protocol: stack.enter_context(FakeVendor(protocol)) for protocol in CODECS}
        dead = stack.enter_context(FakeVendor("openai-chat", [Refuse("quota")]))
        stack.callback(zora.close)
        url, token = open_gateway(
            zora,
            provider("dead", dead),
            *(provider(name, fake, vision=True) for name, fake in fakes.items()),
            gateway={"aliases": {f"to-{n}": ["dead", n] for n in fakes} | {n: n for n in fakes}},
        )
        clients = {name: client(url, token) for name, client in CLIENTS.items()}
        yield SimpleNamespace(zora=zora, fakes=fakes, dead=dead, clients=clients)


@pytest.fixture
def gateway(running):
    for fake in (running.dead, *running.fakes.values()):
        fake.requests.clear()
        fake.illegal.clear()
    for name, fake in running.fakes.items():
        fake.script = [Say("Hello.")]
        if running.zora.engine.registry.health(name).last_error:
            running.zora.portal.call(running.zora.engine.registry.reset, name)
    yield running
    assert [complaint for fake in running.fakes.values() for complaint in fake.illegal] == []


@each_format
@each_upstream
@each_way
def test_the_sdk_completes_a_tool_round_trip_past_a_dead_primary(gateway, spoken, upstream, stream):
    client, fake = gateway.clients[spoken], gateway.fakes[upstream]
    calls = [Call("weather", {"city": "Oslo"}), Call("weather", {"city": "Łódź"})]
    fake.script = [Say("Let me look.", calls, thinking="Two cities."), Say("Rain\u2028and sun.")]
    gateway.zora.portal.call(gateway.zora.engine.registry.reset, "dead")

    client.begin("What is the weather?")
    first = client.turn(f"to-{upstream}", stream)
    for (call_id, _), output in zip(first.calls, ["rain", "sun"], strict=True):
        client.answer(call_id, output)
    second = client.turn(f"to-{upstream}", stream)

    assert (first.text, first.thinking) == ("Let me look.", "Two cities.")
    assert [arguments for _, arguments in first.calls] == [call.arguments for call in calls]
    assert (second.text, second.calls, second.tokens) == ("Rain\u2028and sun.", [], (10, 5))
    assert len(gateway.dead.requests) == 1
    assert fake.requests[-1].results == ("rain", "sun")
    assert fake.requests[-1].signatures or upstream == "ollama"  # which signs nothing
    assert "skip_thought" not in fake.requests[-1].content.decode()


@each_format
def test_a_broken_stream_makes_the_sdk_raise(gateway, spoken):
    gateway.fakes["openai-chat"].script = [Say("Half an ans", fault=Fault.ENDS_EARLY)]
    client = gateway.clients[spoken]
    client.begin("Hello?")

    with pytest.raises(Exception, match="broke off in mid-answer") as raised:
        client.turn("openai-chat", stream=True)

    assert type(raised.value).__name__ in ("APIError", "APIStatusError")


def rich_request(spoken):
    """An image, a forced tool, an effort and a system prompt, as each format writes them."""
    function = {"name": "weather", "parameters": PARAMETERS}
    source = {"type": "base64", "media_type": IMAGE.media_type, "data": PIXELS}
    return {
        "openai-chat": {
            "messages": [
                {"role": "developer", "content": "Be brief."},
                {
                    "role": "user",
                    "content": [{"type": "image_url", "image_url": {"url": DATA_URL}}],
                },
            ],
            "tools": [{"type": "function", "function": function}],
            "tool_choice": {"type": "function", "function": {"name": "weather"}},
            "reasoning_effort": "low",
        },
        "anthropic": {
            "system": [{"type": "text", "text": "Be brief."}],
            "messages": [{"role": "user", "content": [{"type": "image", "source": source}]}],
            "tools": [{"name": "weather", "input_schema": PARAMETERS}],
            "tool_choice": {"type": "tool", "name": "weather"},
            "thinking": {"type": "enabled", "budget_tokens": 3000},
        },
        "openai-responses": {
            "instructions": "Be brief.",
            "input": [
                {"role": "user", "content": [{"type": "input_image", "image_url": DATA_URL}]}
            ],
            "tools": [{"type": "function", **function}],
            "tool_choice": {"type": "function", "name": "weather"},
            "reasoning": {"effort": "low"},
        },
    }[spoken]


@each_upstream
def test_the_three_formats_of_one_request_reach_a_vendor_as_the_same_request(gateway, upstream):
    for spoken in ROUTES:
        assert ask(gateway.zora, spoken, model=upstream, **rich_request(spoken)).is_success

    first, *others = gateway.fakes[upstream].requests
    assert [other.body for other in others] == [first.body] * 2
    assert (first.attachments, first.tools) == ((IMAGE.media_type,), ("weather",))
    assert first.system.startswith("Be brief.")


@pytest.mark.parametrize(
    ("spoken", "fields"),
    [
        (
            "openai-chat",
            {"response_format": {"type": "json_schema", "json_schema": {"schema": SCHEMA}}},
        ),
        ("anthropic", {"output_config": {"format": {"type": "json_schema", "schema": SCHEMA}}}),
        ("openai-responses", {"text": {"format": {"type": "json_schema", "schema": SCHEMA}}}),
    ],
)
def test_a_schema_reaches_the_vendor(gateway, spoken, fields):
    ask(gateway.zora, spoken, model="gemini", **fields)

    generation = gateway.fakes["gemini"].requests[0].body["generationConfig"]
    assert generation["responseJsonSchema"] == SCHEMA


@each_format
def test_unknown_fields_reach_only_a_vendor_of_the_same_protocol(gateway, spoken):
    same = ask(gateway.zora, spoken, model=spoken, novelty={"level": 3})
    other = ask(gateway.zora, spoken, model="gemini", novelty={"level": 3})

    assert gateway.fakes[spoken].requests[0].body["novelty"] == {"level": 3}
    assert "x-zora-degraded" not in same.headers
    assert "novelty" not in gateway.fakes["gemini"].requests[0].body
    assert other.headers["x-zora-degraded"] == "novelty"


def said_with(extra, spoken):
    """A tool round trip in which `extra` is on the user's image, on the call and on its result."""
    call = {"name": "weather", "arguments": "{}"}
    source = {"type": "base64", "media_type": IMAGE.media_type, "data": PIXELS}
    image, *round_trip = {
        "openai-chat": [
            {"type": "image_url", "image_url": {"url": DATA_URL, **extra}},
            {
                "role": "assistant",
                "tool_calls": [{"id": "call_1", "type": "function", "function": call, **extra}],
            },
            {"role": "tool", "tool_call_id": "call_1", "content": "Sunny.", **extra},
        ],
        "anthropic": [
            {"type": "image", "source": source, **extra},
            {
                "role": "assistant",
                "content": [{"type": "tool_use", "id": "call_1", "name": "weather", **extra}],
            },
            {
                "role": "user",
                "content": [
                    {"type": "tool_result", "tool_use_id": "call_1", "content": "Sunny.", **extra}
                ],
            },
        ],
        "openai-responses": [
            {"type": "input_image", "image_url": DATA_URL, **extra},
            {"type": "function_call", "call_id": "call_1", **call, **extra},
            {"type": "function_call_output", "call_id": "call_1", "output": "Sunny.", **extra},
        ],
    }[spoken]
    said = [{"role": "user", "content": [image]}, *round_trip]
    field = "input" if spoken == "openai-responses" else "messages"
    return {"tools": rich_request(spoken)["tools"], field: said}


@each_format
def test_unknown_fields_inside_messages_reach_only_a_vendor_of_the_same_protocol(gateway, spoken):
    request = said_with({"detail": "low"}, spoken)

    same = ask(gateway.zora, spoken, model=spoken, **request)
    other = ask(gateway.zora, spoken, model="gemini", **request)

    assert gateway.fakes[spoken].requests[0].content.count(b'"detail":"low"') == 3
    assert "x-zora-degraded" not in same.headers
    assert b"detail" not in gateway.fakes["gemini"].requests[0].content
    assert other.headers["x-zora-degraded"] == "detail"


def test_a_name_stays_with_its_own_message_and_an_sdks_additions_are_dropped(gateway):
    echoed = {"refusal": None, "annotations": [], "parsed": {"a": 1}, "reasoning_content": "Hm."}
    echoed |= {"parsed_arguments": {"a": 1}, "prefix": True}
    said = [
        {"role": "user", "content": "Again."},
        {"role": "assistant", "content": "Done.", **echoed},
        {"role": "user", "content": [{"type": "text", "text": "Again."}], "name": "critic"},
        {"role": "assistant", "content": "Done.", "name": "writer"},
        {"role": "user", "content": "One.", "name": "critic"},
        {"role": "user", "content": "Yes.", "name": "editor"},
        {"role": "assistant", "content": "Sure?"},
        {"role": "user", "content": "Yes."},
    ]

    ask(gateway.zora, model="openai-chat", messages=said)

    sent = gateway.fakes["openai-chat"].requests[0].body["messages"]
    assert [message.get("name") for message in sent] == [
        None,
        None,
        "critic",
        "writer",
        *[None] * 3,
    ]
    assert sent[1] == {"role": "assistant", "content": "Done."}


@pytest.mark.parametrize(
    "complaint",
    [
        "'messages.0' : property 'name' is unsupported",
        "Unknown parameter: 'messages[0].name'.",
        "messages.0.name: Extra inputs are not permitted",
    ],
)
def test_a_field_inside_a_message_that_the_vendor_refuses_is_left_out(gateway, complaint):
    refusal = {"error": {"message": complaint}}
    fake = gateway.fakes["openai-chat"]
    fake.script = [Raw(json.dumps(refusal), 400), Say("Hello.")]
    said = [{"role": "user", "content": "Hi", "name": "critic"}]

    reply = ask(gateway.zora, model="openai-chat", messages=said)

    assert (reply.status_code, reply.headers["x-zora-degraded"]) == (200, "name")
    assert fake.requests[1].body["messages"] == [{"role": "user", "content": "Hi"}]


def test_unknown_fields_of_a_reply_reach_only_a_caller_of_the_same_protocol(gateway):
    logprobs = {"content": [{"token": "Hi", "logprob": -0.5}], "refusal": None}
    choice = {"message": {"content": "Hi"}, "finish_reason": "stop", "logprobs": logprobs}
    gateway.fakes["openai-chat"].script = [Raw(json.dumps({"choices": [choice], "citations": [1]}))]

    same = ask(gateway.zora, "openai-chat", model="openai-chat").json()
    other = ask(gateway.zora, "anthropic", model="openai-chat").json()

    assert (same["citations"], same["choices"][0]["logprobs"]) == ([1], logprobs)
    assert "citations" not in other


def test_the_citations_on_a_replys_text_are_dropped(gateway):
    cited = {"type": "text", "text": "Hi", "citations": [{"cited_text": "A source."}]}
    message = {"type": "message", "content": [cited], "stop_reason": "end_turn"}
    gateway.fakes["anthropic"].script = [Raw(json.dumps(message))]

    reply = ask(gateway.zora, "anthropic", model="anthropic")

    assert (reply.json()["content"][0]["text"], "A source." in reply.text) == ("Hi", False)


def test_a_field_that_the_vendor_refuses_by_name_is_left_out(gateway):
    refusal = {"error": {"message": "Unknown parameter: 'novelty'."}}
    fake = gateway.fakes["openai-chat"]
    fake.script = [Raw(json.dumps(refusal), 400), Say("Hello.")]

    reply = ask(gateway.zora, model="openai-chat", novelty=1, seed=7)

    assert reply.headers["x-zora-degraded"] == "novelty"
    assert (fake.requests[1].body.get("novelty"), fake.requests[1].body["seed"]) == (None, 7)


def test_a_vendor_that_only_streams_still_serves_a_whole_reply(zora, vendor):
    refusal = Raw(json.dumps({"error": {"message": "Stream must be set to true"}}), 400)
    fake = vendor(lambda request: Say("Hello.") if request.body["stream"] else refusal)
    zora.start(provider("only", fake))

    answers = [ask(zora).json()["choices"][0]["message"]["content"] for _ in range(2)]

    assert answers == ["Hello."] * 2
    assert [request.body["stream"] for request in fake.requests] == [False, True, True]


def test_a_header_that_is_not_ascii_does_not_spoil_a_request(gateway):
    reply = ask(gateway.zora, "anthropic", {"anthropic-beta": b"\xff"}, model="anthropic")

    assert reply.is_success


def test_anthropics_betas_hosted_tools_and_caching_reach_only_anthropic(gateway):
    search = {"type": "web_search_20250305", "name": "web_search"}
    system = [{"type": "text", "text": "Be brief.", "cache_control": {"type": "ephemeral"}}]
    tools = [{"name": "weather", "input_schema": PARAMETERS, "strict": True}, search]
    beta = {"anthropic-beta": "novelty-2026"}

    ask(gateway.zora, "anthropic", beta, model="anthropic", system=system, tools=tools)
    other = ask(gateway.zora, "anthropic", beta, model="openai-chat", system=system, tools=tools)

    seen = gateway.fakes["anthropic"].requests[0]
    assert (seen.headers["anthropic-beta"], seen.body["system"]) == ("novelty-2026", system)
    assert (seen.body["tools"][0]["strict"], seen.body["tools"][1]) == (True, search)
    assert "anthropic-beta" not in gateway.fakes["openai-chat"].requests[0].headers
    assert other.headers["x-zora-degraded"] == "web_search_20250305"


def test_a_parameter_that_the_model_lacks_is_named(gateway):
    reply = ask(gateway.zora, model="openai-responses", stop="END")

    assert reply.headers["x-zora-degraded"] == "stop"


def test_a_linked_image_is_left_for_the_vendor_to_fetch(gateway):
    link = "http://127.0.0.1:1/cat.png"
    content = [{"type": "image_url", "image_url": {"url": link}}]

    ask(gateway.zora, model="openai-chat", prompt=content)
    refused = ask(gateway.zora, model="ollama", prompt=content)

    assert link in gateway.fakes["openai-chat"].requests[0].content.decode()
    assert refused.status_code == 400
    assert "cannot fetch a file from a URL" in refused.text


@each_upstream
def test_a_pdf_in_each_format_reaches_the_vendor_as_a_file_or_as_its_text(gateway, upstream):
    data = b64encode(pdf("Profits rose.").data).decode()
    file = {"filename": "a.pdf", "file_data": f"data:application/pdf;base64,{data}"}
    source = {"type": "base64", "media_type": "application/pdf", "data": data}
    pieces = {
        "openai-chat": {"type": "file", "file": file},
        "anthropic": {"type": "document", "source": source},
        "openai-responses": {"type": "input_file", **file},
    }

    for spoken, piece in pieces.items():
        assert ask(gateway.zora, spoken, model=upstream, prompt=[piece]).is_success
        sent = gateway.fakes[upstream].requests[-1]
        assert sent.attachments == ("application/pdf",) or "Profits rose." in sent.user_texts[0]


def test_a_late_system_message_and_a_last_word_from_the_assistant_are_made_legal(gateway):
    said = [
        {"role": "user", "content": "One."},
        {"role": "assistant", "content": "Two."},
        {"role": "system", "content": "In French."},
        {"role": "assistant", "content": "Trois", "prefix": True},
    ]

    ask(gateway.zora, model="openai-chat", messages=said)

    *sent, last = gateway.fakes["openai-chat"].requests[0].body["messages"]
    assert sent[2:] == [
        {"role": "user", "content": "In French."},
        {"role": "assistant", "content": "Trois"},
    ]
    assert (last["role"], "Continue" in last["content"]) == ("user", True)


@pytest.mark.parametrize(
    ("spoken", "fields"),
    [
        ("openai-chat", {"prompt": [{"type": "input_audio", "input_audio": {"data": "AA=="}}]}),
        ("openai-chat", {"prompt": [{"type": "file", "file": {"file_id": "file_1"}}]}),
        ("openai-chat", {"n": 2}),
        ("openai-chat", {"functions": [{"name": "weather"}]}),
        ("openai-responses", {"prompt": [{"type": "input_file", "file_id": "file_1"}]}),
        ("openai-responses", {"background": True}),
        ("openai-responses", {"conversation": "conv_1"}),
        ("anthropic", {"prompt": [{"type": "image", "source": {"type": "file", "file_id": "f"}}]}),
    ],
)
def test_what_zora_does_not_support_is_a_400_that_says_so(gateway, spoken, fields):
    reply = ask(gateway.zora, spoken, model=spoken, **fields)

    assert (reply.status_code, "does not support" in reply.text) == (400, True)
    assert gateway.fakes[spoken].requests == []


def test_a_stored_prompt_a_thread_and_a_compressed_body_are_refused(gateway):
    with gateway.zora.http() as http:
        stored = http.post("/v1/responses", json={"input": "Hi.", "prompt": {"id": "pmpt_1"}})
    thread = ask(gateway.zora, "anthropic", thread={"type": "create"})
    compressed = ask(gateway.zora, headers={"content-encoding": "gzip"})

    assert (stored.status_code, stored.json()["error"]["code"]) == (400, "unsupported")
    assert (thread.status_code, "thread_unsupported_request" in thread.text) == (400, True)
    assert compressed.status_code == 415


def test_an_image_in_a_tool_result_is_shown_after_it(gateway):
    image = rich_request("anthropic")["messages"][0]["content"]
    messages = [
        {"role": "user", "content": "Look."},
        {"role": "assistant", "content": [{"type": "tool_use", "id": "a", "name": "see"}]},
        {
            "role": "user",
            "content": [{"type": "tool_result", "tool_use_id": "a", "content": image}],
        },
    ]

    ask(gateway.zora, "anthropic", model="openai-chat", messages=messages)

    assert gateway.fakes["openai-chat"].requests[0].attachments == (IMAGE.media_type,)


@pytest.mark.parametrize(
    ("spoken", "sign"),
    [("openai-chat", '"length"'), ("anthropic", "max_tokens"), ("openai-responses", "incomplete")],
)
@each_way
def test_a_call_cut_by_the_output_limit_is_withheld_and_the_limit_named(
    gateway, spoken, sign, stream
):
    cut = Say("Writing.", [Call("erase", {"path": "/"})], hits_output_limit=True)
    gateway.fakes["openai-chat"].script = [cut]

    reply = ask(gateway.zora, spoken, model="openai-chat", stream=stream)

    assert reply.is_success
    assert sign in reply.text
    assert "erase" not in reply.text


def test_a_call_id_is_kept_unless_the_conversation_has_used_it(gateway):
    gateway.fakes["openai-chat"].script = [Say(calls=[Call("weather", {"city": "x"}, "call_0")])]
    client = gateway.clients["anthropic"]
    client.begin("Hello?")

    [(first, _)] = client.turn("openai-chat", stream=False).calls
    client.answer(first, "rain")
    [(second, _)] = client.turn("openai-chat", stream=False).calls

    assert first == "call_0" != second


def test_custom_and_namespaced_tools_are_bridged_both_ways(gateway):
    fake = gateway.fakes["anthropic"]
    fake.script = [Say(calls=[Call("patch", {"input": "+a"}), Call("goals__get")]), Say("Done.")]
    grammar = {"type": "grammar", "syntax": "lark", "definition": "start: LINE"}
    tools = [
        {"type": "custom", "name": "patch", "format": grammar},
        {"type": "namespace", "name": "goals", "tools": [{"type": "function", "name": "get"}]},
    ]
    request = {"model": "anthropic", "tools": tools}

    response = events_in(ask(gateway.zora, "openai-responses", stream=True, **request))[-1]
    patch, get = response["response"]["output"]
    outputs = [
        {"type": "custom_tool_call_output", "call_id": patch["call_id"], "output": "patched"},
        {"type": "function_call_output", "call_id": get["call_id"], "output": "none"},
    ]
    follow_up = {"input": outputs, "previous_response_id": response["response"]["id"]}
    ask(gateway.zora, "openai-responses", **request, **follow_up)

    assert (patch["type"], patch["input"]) == ("custom_tool_call", "+a")
    assert (get["namespace"], get["name"]) == ("goals", "get")
    assert "start: LINE" in fake.requests[0].content.decode()
    assert fake.requests[1].results == ("patched", "none")


def test_both_sdks_list_the_models_and_one_counts_tokens(gateway):
    openai, anthropic = gateway.clients["openai-chat"].sdk, gateway.clients["anthropic"].sdk

    def count(text):
        messages = [{"role": "user", "content": text}]
        return anthropic.messages.count_tokens(model="auto", messages=messages).input_tokens

    names = [model.id for model in openai.models.list()]
    assert names == [model.id for model in anthropic.models.list()]
    assert {"auto", "dead", "to-gemini"} <= set(names)
    assert openai.models.retrieve("auto").id == anthropic.models.retrieve("auto").id == "auto"
    with pytest.raises(Exception, match='Did you mean "auto"'):
        openai.models.retrieve("atuo")
    assert 0 < count("Hi.") < 20 < 900 < count("word " * 1000) < 2000


@each_format
@pytest.mark.parametrize(
    ("content", "status", "complaint"),
    [
        (b"{", 400, "not valid JSON"),
        (b"\xff\xfe\xfa", 400, "not valid JSON"),
        (b"[]", 400, "must be a JSON object"),
        (b'{"a":' * 200 + b"1" + b"}" * 200, 400, "nested more than"),
        (b"[" * 100_000, 400, "nested more than"),
        (b'{"messages": 1, "input": 1}', 400, "Expected `"),
        (b'{"messages": [], "input": []}', 400, "nothing to answer"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_request_is_explained_in_the_callers_format(
    gateway, spoken, content, status, complaint
):
    with gateway.zora.http() as http:
        reply = http.post(ROUTES[spoken], content=content)

    assert reply.status_code == status
    assert complaint in reply.json()["error"]["message"]
    assert (reply.json().get("type") == "error") == (spoken == "anthropic")


def test_a_request_over_the_size_limit_is_refused(gateway):
    with gateway.zora.http() as http:
        reply = http.post("/v1/messages", content=(b" " * 2**20 for _ in range(33)))

    assert (reply.status_code, reply.json()["error"]["type"]) == (413, "request_too_large")


def test_half_of_a_surrogate_pair_does_not_spoil_a_request(gateway):
    with gateway.zora.http() as http:
        http.post("/v1/responses", content=rb'{"model": "gemini", "input": "cut \ud83d"}')

    assert gateway.fakes["gemini"].requests[0].user_texts == ("cut \ufffd",)
