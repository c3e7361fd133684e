"""Built-in tools, the items of a vendor's own tools, and fields that refer to a server's state."""

import json

import pytest

from support import vendor_replies as sends
from support.gateway_clients import CLIENTS, ROUTES, ask, events_in, open_gateway
from support.sandbox import provider
from zora_py.testing import Call, Raw, Refuse, Say
from zora_py.wire.vendors.protocols import CODECS

RESPONSES = "openai-responses"
HELLO = {"role": "user", "content": "Hello?"}
each_way = pytest.mark.parametrize("stream", [False, True], ids=["whole", "streamed"])


@pytest.fixture
def serve(zora, vendor):
    """Gives an official SDK, and the one vendor behind it."""

    def start(spoken, upstream, *script, **settings):
        fake = vendor(*script, protocol=upstream)
        url, token = open_gateway(zora, provider("p", fake, vision=True), **settings)
        return CLIENTS[spoken](url, token).sdk, fake

    return start


def message(sdk, stream, messages, **fields):
    request = {"model": "auto", "max_tokens": 100, "messages": messages, **fields}
    if not stream:
        return sdk.beta.messages.create(**request)
    with sdk.beta.messages.stream(**request) as events:
        return events.get_final_message()


def respond(sdk, stream, **fields):
    if not stream:
        return sdk.responses.create(model="auto", **fields)
    with sdk.responses.stream(model="auto", **fields) as events:
        return events.get_final_response()


def as_sent(blocks):
    return [block.model_dump(exclude_none=True, warnings=False) for block in blocks]


def test_anthropics_tool_runner_keeps_its_conversation(serve):
    sdk, fake = serve("anthropic", "openai-chat", Say(calls=[Call("weather")]), Say("Sunny."))

    import anthropic

    @anthropic.beta_tool
    def weather() -> str:
        """Says what the weather is."""
        return "It is dry."

    runner = sdk.beta.messages.tool_runner(
        model="auto", max_tokens=100, tools=[weather], messages=[HELLO], system="Be brief."
    )

    assert runner.until_done().content[0].text == "Sunny."
    last = fake.requests[-1]
    assert (last.system, last.user_texts, last.results) == (
        "Be brief.",
        ("Hello?",),
        ("It is dry.",),
    )


@pytest.mark.parametrize("upstream", CODECS)
def test_claudes_built_in_tools_reach_every_protocol(serve, upstream):
    tools = [
        {"type": "bash_20250124", "name": "bash"},
        {"type": "text_editor_20250728", "name": "str_replace_based_edit_tool"},
        {"type": "memory_20250818", "name": "memory"},
        {
            "type": "computer_20250124",
            "name": "computer",
            "display_width_px": 8,
            "display_height_px": 6,
        },
    ]
    sdk, fake = serve(
        "anthropic", upstream, Say(calls=[Call("bash", {"command": "ls"})]), Say("Ok.")
    )

    [call] = message(sdk, False, [HELLO], tools=tools).content
    result = {"type": "tool_result", "tool_use_id": call.id, "content": "a.txt"}
    said = [HELLO, {"role": "assistant", "content": [call]}, {"role": "user", "content": [result]}]
    message(sdk, False, said, tools=tools)

    assert (call.name, call.input) == ("bash", {"command": "ls"})
    assert fake.requests[-1].tools == tuple(tool["name"] for tool in tools)
    assert fake.requests[-1].results == ("a.txt",)
    assert (fake.requests[-1].body.get("tools") == tools) is (upstream == "anthropic")


def test_a_built_in_tool_that_an_imitation_refuses_is_spelt_out(zora, vendor):
    refusal = Raw(json.dumps({"error": {"message": "Unknown tool type 'bash_20250124'."}}), 400)
    fake = vendor(refusal, Say("Ok."), protocol="anthropic")
    zora.start(provider("p", fake))

    reply = ask(zora, "anthropic", tools=[{"type": "bash_20250124", "name": "bash"}])

    assert reply.status_code == 200
    assert "command" in fake.requests[-1].body["tools"][0]["input_schema"]["properties"]


PATCH = {"type": "update_file", "path": "a.txt", "diff": "@@\n-old\n+new\n"}
RAN = [{"stdout": "a.txt", "stderr": "", "outcome": {"type": "exit", "exit_code": 3}}]
SCREEN = {"type": "computer_screenshot", "image_url": "data:image/png;base64,AAAA"}
CLICK = {"type": "click", "x": 1, "y": 2}


@pytest.mark.parametrize("upstream", CODECS)
def test_openais_built_in_tools_reach_every_protocol(serve, upstream):
    given = {"apply_patch": PATCH, "shell": {"commands": ["ls"]}, "local_shell": {"command": "ls"}}
    calls = [Call(tool, arguments) for tool, arguments in (given | {"computer": CLICK}).items()]
    sdk, fake = serve(RESPONSES, upstream, Say(calls=calls), Say("Ok."))
    tools = [{"type": call.tool} for call in calls]

    first = respond(sdk, True, input="Go.", tools=tools)
    patch, shell, local, computer = first.output
    outputs = [{"status": "failed", "output": "No match."}, {"output": RAN}, {"output": "b.txt"}]
    answers = [
        {"type": f"{item.type}_output", "call_id": item.call_id, **output}
        for item, output in zip(first.output, [*outputs, {"output": SCREEN}], strict=True)
    ]
    respond(sdk, False, input=answers, tools=tools, previous_response_id=first.id)

    assert (patch.type, patch.operation.model_dump()) == ("apply_patch_call", PATCH)
    assert (shell.action.commands, local.action.command) == (["ls"], ["sh", "-c", "ls"])
    assert as_sent(computer.actions) == [CLICK | {"button": "left"}]
    last = fake.requests[-1]
    assert "No match." in last.results[0]
    assert last.results[1:3] == ("a.txt\n\nExit code 3.", "b.txt")
    assert len(last.attachments) == 1


@pytest.mark.parametrize("spoken", ROUTES)
@each_way
def test_an_empty_reply_is_relayed_and_leaves_health_alone(zora, vendor, spoken, stream):
    fake = vendor(Say(""), protocol="anthropic")
    zora.start(provider("p", fake))

    replies = [ask(zora, spoken, stream=stream) for _ in range(4)]

    assert [reply.status_code for reply in replies] == [200] * 4
    assert any(word in replies[-1].text for word in ('"stop"', '"end_turn"', '"completed"'))
    assert (len(fake.requests), zora.provider("p").quota.health_score) == (4, 1)


@each_way
@pytest.mark.parametrize("buffer", [False, True])
def test_a_paused_turn_is_relayed_with_its_blocks_and_goes_back_as_it_was(serve, stream, buffer):
    again = sends.SEARCH | {"id": "srvtoolu_2"}
    blocks = [sends.text("First."), sends.SEARCH, sends.FOUND, sends.text("Then."), again]
    paused = sends.message(*blocks, stop="pause_turn", stream=stream)
    sdk, fake = serve("anthropic", "anthropic", paused, Say("Done."), gateway={"buffer": buffer})

    reply = message(sdk, stream, [HELLO])
    message(sdk, stream, [HELLO, {"role": "assistant", "content": reply.content}])

    assert (reply.stop_reason, as_sent(reply.content)) == ("pause_turn", blocks)
    assert fake.requests[-1].body["messages"][-1] == {"role": "assistant", "content": blocks}


def test_the_thinking_of_a_paused_turn_goes_back_signed_and_in_its_place(zora, vendor):
    thought = {"type": "redacted_thinking", "data": "sealed"}
    blocks = [sends.text("First."), sends.SEARCH, sends.FOUND, thought, sends.text("Then.")]
    fake = vendor(sends.message(*blocks, stop="pause_turn"), Say("Done."), protocol="anthropic")
    zora.start(provider("p", fake))

    content = ask(zora, "anthropic").json()["content"]
    ask(zora, "anthropic", messages=[HELLO, {"role": "assistant", "content": content}])

    assert fake.requests[-1].body["messages"][-1]["content"] == blocks


@each_way
def test_a_summary_outlasts_a_change_of_protocol_and_other_blocks_are_named(zora, vendor, stream):
    summary = {"type": "compaction", "content": "We spoke of foxes."}
    blocks = [summary, sends.SEARCH, sends.FOUND, sends.text("Yes.")]
    first = vendor(sends.message(*blocks, stream=stream), Refuse("quota"), protocol="anthropic")
    url, token = open_gateway(zora, provider("a", first), provider("b", second := vendor()))

    content = as_sent(message(CLIENTS["anthropic"](url, token).sdk, stream, [HELLO]).content)
    reply = ask(
        zora, "anthropic", messages=[HELLO, {"role": "assistant", "content": content}, HELLO]
    )

    assert content == blocks
    assert second.requests[0].body["messages"][1]["content"] == "We spoke of foxes.Yes."
    assert reply.headers["x-zora-degraded"] == "server_tool_use, web_search_tool_result"


@each_way
def test_a_response_of_only_a_vendors_items_is_relayed_and_can_be_answered(serve, stream):
    asking = {"type": "mcp_approval_request", "id": "mcpr_1", "name": "n", "server_label": "s"}
    asking |= {"arguments": "{}", "status": "completed"}
    sdk, fake = serve(RESPONSES, RESPONSES, sends.response(asking, stream=stream), Say("Done."))
    approval = {"type": "mcp_approval_response", "approval_request_id": "mcpr_1", "approve": True}

    first = respond(sdk, stream, input="Go.")
    respond(sdk, stream, input=[HELLO, {"type": "item_reference", "id": "mcpr_1"}, approval])

    assert as_sent(first.output) == [asking]
    assert fake.requests[-1].body["input"][1:] == [asking, approval]


COMMENTED = sends.said("Let me see.", "commentary"), sends.said("Four.", "final_answer")


@each_way
@pytest.mark.parametrize("spoken", ["openai-chat", "anthropic"])
def test_commentary_is_shown_as_thinking(zora, vendor, spoken, stream):
    fake = vendor(sends.response(*COMMENTED, stream=stream), protocol=RESPONSES)
    client = CLIENTS[spoken](*open_gateway(zora, provider("p", fake)))
    client.begin("Go.")

    heard = client.turn("auto", stream)

    assert (heard.thinking, heard.text) == ("Let me see.", "Four.")


@each_way
def test_commentary_keeps_its_phase_between_speakers_of_responses(serve, stream):
    sdk, fake = serve(RESPONSES, RESPONSES, sends.response(*COMMENTED, stream=stream))

    first = respond(sdk, stream, input="Go.")
    respond(sdk, stream, input="More.", previous_response_id=first.id)

    said = [(item.phase, item.content[0].text) for item in first.output]
    assert said == [("commentary", "Let me see."), (None, "Four.")]
    assert fake.requests[-1].body["input"][1]["phase"] == "commentary"


@pytest.mark.parametrize(
    ("spoken", "fields", "name"),
    [
        ("anthropic", {"container": "container_1"}, "container"),
        ("anthropic", {"tools": [{"type": "browser_toolset_20260801"}]}, "browser_toolset"),
        ("openai-chat", {"previous_response_id": "resp_1"}, "previous_response_id"),
        (
            "openai-chat",
            {"messages": [HELLO, {"role": "assistant", "audio": {"id": "a"}}]},
            "audio",
        ),
        (RESPONSES, {"tools": [{"type": "file_search", "vector_store_ids": ["v"]}]}, "file_search"),
        (
            RESPONSES,
            {"tools": [{"type": "code_interpreter", "container": "c"}]},
            "code_interpreter",
        ),
        (
            RESPONSES,
            {"input": [HELLO, {"type": "compaction", "encrypted_content": "e"}]},
            "compaction",
        ),
    ],
)
def test_what_refers_to_a_vendors_state_is_never_left_out(zora, vendor, spoken, fields, name):
    fake = vendor(protocol="gemini")
    zora.start(provider("p", fake))

    reply = ask(zora, spoken, **fields)

    assert (reply.status_code, fake.requests) == (400, [])
    assert name in reply.json()["error"]["message"].splitlines()[0]


def test_a_container_goes_past_other_protocols_to_one_that_has_it(zora, vendor):
    claude = vendor(protocol="anthropic")
    zora.start(provider("other", vendor()), provider("claude", claude))

    assert ask(zora, "anthropic", container="c1").headers["x-zora-provider"] == "claude"
    assert claude.requests[0].body["container"] == "c1"


def test_references_to_items_are_resolved_or_refused(zora, vendor):
    fake = vendor(Say("Looking.", [Call("weather")], thinking="Hm."), Say("Dry."))
    zora.start(provider("p", fake))
    output = ask(zora, RESPONSES).json()["output"]
    references = [{"type": "item_reference", "id": item["id"]} for item in output]
    del references[1]["type"]
    result = {"type": "function_call_output", "call_id": output[-1]["call_id"], "output": "0 mm"}

    resolved = ask(zora, RESPONSES, input=[HELLO, *references, result])
    refused = ask(zora, RESPONSES, input=[HELLO, {"type": "item_reference", "id": "msg_gone"}])

    assert resolved.status_code == 200
    assert fake.requests[-1].body["messages"][1]["content"] == "Looking."
    assert fake.requests[-1].results == ("0 mm",)
    assert (refused.status_code, refused.json()["error"]["code"]) == (404, "item_not_found")


def test_a_stored_response_is_read_and_deleted_with_the_thread_that_follows_it(zora, vendor):
    zora.start(provider("p", vendor()))
    first = events_in(ask(zora, RESPONSES, stream=True, metadata={"a": "b"}))[-1]["response"]
    second = ask(zora, RESPONSES, previous_response_id=first["id"]).json()

    with zora.http() as http:
        path = f"/v1/responses/{first['id']}"
        assert http.get(path).json() == first
        assert http.delete(path).json()["deleted"] is True
        assert [http.get(path).status_code, http.delete(path).status_code] == [404, 404]
    assert ask(zora, RESPONSES, previous_response_id=second["id"]).status_code == 404


def test_a_response_that_an_earlier_release_stored_still_serves(zora, vendor):
    zora.start(provider("p", fake := vendor()))
    mark = "0123456789abcdef01234567"
    answer = {"id": f"msg_{mark}0", "type": "message", "role": "assistant", "content": "Earlier."}
    row = (f"resp_{mark}", f"resp_{mark}", json.dumps([HELLO, answer]).encode())
    zora.sql("INSERT INTO responses VALUES (?, '', ?, NULL, 1e12, ?)", *row)

    ask(zora, RESPONSES, previous_response_id=f"resp_{mark}")

    assert fake.requests[0].body["messages"][1]["content"] == "Earlier."
    with zora.http() as http:
        assert http.get(f"/v1/responses/resp_{mark}").json()["output"] == [answer]


@pytest.mark.parametrize("upstream", CODECS)
def test_a_file_given_by_url_is_left_for_the_vendor_to_fetch(zora, vendor, upstream):
    fake, url = vendor(protocol=upstream), "https://example.invalid/a.png"
    zora.start(provider("p", fake, vision=True))
    content = [{"type": "image_url", "image_url": {"url": url}}]

    reply = ask(zora, messages=[{"role": "user", "content": content}])

    if upstream in ("bedrock", "ollama"):
        assert (reply.status_code, fake.requests) == (400, [])
    else:
        assert (reply.status_code, url in fake.requests[0].content.decode()) == (200, True)
