"""The vendors' own SDKs are the judges of the fakes."""

import json

import anthropic
import httpx
import openai
import pytest

from zora_py.testing import Call, FakeVendor, Refuse, Say

TURN = Say("Let me look.", [Call("read", {"path": "é.txt"}), Call("list")], thinking="Hmm.")
ASK = {"role": "user", "content": "Hi"}


def test_the_openai_sdk_accumulates_a_stream(vendor):
    fake = vendor(TURN, Refuse("quota"))
    sdk = openai.OpenAI(base_url=fake.url, api_key="made-up", max_retries=0)

    with sdk.chat.completions.stream(model="m", messages=[ASK]) as stream:
        completion = stream.get_final_completion()

    message = completion.choices[0].message
    assert message.content == "Let me look."
    assert [(c.function.name, json.loads(c.function.arguments)) for c in message.tool_calls] == [
        ("read", {"path": "é.txt"}),
        ("list", {}),
    ]
    assert completion.usage.total_tokens == 15
    assert [model.id for model in sdk.models.list()] == ["fake-model"]
    with pytest.raises(openai.RateLimitError, match="exceeded your current quota"):
        sdk.chat.completions.create(model="m", messages=[ASK])


def test_the_anthropic_sdk_accumulates_a_stream(vendor):
    fake = vendor(TURN, Refuse("auth"), protocol="anthropic")
    sdk = anthropic.Anthropic(base_url=fake.url, api_key="made-up", max_retries=0)

    with sdk.messages.stream(model="m", max_tokens=9, messages=[ASK]) as stream:
        message = stream.get_final_message()

    thinking, text, read, listing = message.content
    assert (thinking.thinking, text.text) == ("Hmm.", "Let me look.")
    assert (read.input, listing.input) == ({"path": "é.txt"}, {})
    assert (message.stop_reason, message.usage.output_tokens) == ("tool_use", 5)
    with pytest.raises(anthropic.AuthenticationError):
        sdk.messages.create(model="m", max_tokens=9, messages=[ASK])


def chat_call(call_id):
    call = {"id": call_id, "type": "function", "function": {"name": "a", "arguments": "{}"}}
    return {"role": "assistant", "tool_calls": [call]}


def chat_result(call_id):
    return {"role": "tool", "tool_call_id": call_id, "content": "ok"}


def tool_use(call_id):
    block = {"type": "tool_use", "id": call_id, "name": "a", "input": {}}
    return {"role": "assistant", "content": [block]}


def tool_result(call_id):
    return {"role": "user", "content": [{"type": "tool_result", "tool_use_id": call_id}]}


FORGED = {"role": "assistant", "content": [{"type": "thinking", "thinking": "x", "signature": "y"}]}


@pytest.mark.parametrize(
    ("protocol", "messages"),
    [
        ("openai-chat", [chat_call("1"), ASK]),
        ("openai-chat", [chat_result("1")]),
        ("openai-chat", [chat_call("x" * 41), chat_result("x" * 41)]),
        ("openai-chat", [{"role": "assistant", "content": ""}, ASK]),
        ("anthropic", [tool_use("1"), ASK]),
        ("anthropic", [tool_result("1")]),
        ("anthropic", [tool_use("a.b"), tool_result("a.b")]),
        ("anthropic", [tool_use("1"), tool_result("1")] * 2),
        ("anthropic", [{"role": "assistant", "content": [{"type": "text", "text": ""}]}, ASK]),
        ("anthropic", [FORGED, ASK]),
    ],
)
def test_the_fakes_refuse_what_the_vendors_refuse(protocol, messages):
    route = {"openai-chat": "/chat/completions", "anthropic": "/v1/messages"}[protocol]
    with FakeVendor(protocol) as fake:

        def status(messages):
            body = {"model": "m", "max_tokens": 9, "messages": messages}
            return httpx.post(
                fake.url + route, json=body, headers={"anthropic-version": "1"}
            ).status_code

        assert (status([ASK]), status([ASK, *messages])) == (200, 400)
    assert len(fake.illegal) == 1
