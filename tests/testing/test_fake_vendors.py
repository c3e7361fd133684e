"""The vendors' own SDKs are the judges of the fakes. Each is slow to import, so its test does."""

import json
import os
from itertools import cycle

import httpx
import pytest

from zora_py.testing import Call, FakeVendor, Fault, Received, Refuse, Say
from zora_py.testing.dialects import DIALECTS, STRICTER
from zora_py.testing.dialects.dialect import Illegal

TURN = Say("Let me look.", [Call("read", {"path": "é.txt"}), Call("list")], thinking="Hmm.")
ASK = {"role": "user", "content": "Hi"}


def test_the_openai_sdk_accumulates_a_stream(vendor):
    import openai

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
    import anthropic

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


def test_the_openai_sdk_accumulates_a_response(vendor):
    import openai

    fake = vendor(TURN, protocol="openai-responses")
    sdk = openai.OpenAI(base_url=fake.url, api_key="made-up", max_retries=0)

    with sdk.responses.stream(model="m", input=[ASK]) as stream:
        response = stream.get_final_response()

    reasoning, _, read, _ = response.output
    assert (reasoning.summary[0].text, response.output_text) == ("Hmm.", "Let me look.")
    assert (read.name, json.loads(read.arguments)) == ("read", {"path": "é.txt"})
    assert response.usage.total_tokens == 15


def test_the_google_sdk_reads_a_stream(vendor):
    from google import genai

    fake = vendor(TURN, Refuse("quota"), protocol="gemini")
    sdk = genai.Client(vertexai=False, api_key="made-up", http_options={"base_url": fake.url})

    chunks = list(sdk.models.generate_content_stream(model="m", contents="Hi"))

    parts = [part for chunk in chunks for part in chunk.parts]
    read, _ = [part for part in parts if part.function_call]
    assert "".join(part.text or "" for part in parts if not part.thought) == "Let me look."
    assert read.function_call.args == {"path": "é.txt"}
    assert read.thought_signature
    assert chunks[-1].usage_metadata.total_token_count == 15
    assert [model.name for model in sdk.models.list()] == ["models/fake-model"]
    with pytest.raises(genai.errors.ClientError, match="RESOURCE_EXHAUSTED"):
        sdk.models.generate_content(model="m", contents="Hi")


def test_the_ollama_sdk_reads_a_stream(vendor):
    import ollama

    fake = vendor(TURN, Say("Half", fault=Fault.ERROR_EVENT), protocol="ollama")
    sdk = ollama.Client(fake.url, headers={"authorization": "Bearer made-up"})

    chunks = list(sdk.chat("m", [ASK], stream=True))

    read, _ = [call.function for chunk in chunks for call in chunk.message.tool_calls or []]
    assert "".join(chunk.message.content for chunk in chunks) == "Let me look."
    assert (chunks[0].message.thinking, read.arguments) == ("Hmm.", {"path": "é.txt"})
    assert (chunks[-1].done_reason, chunks[-1].eval_count) == ("stop", 5)
    assert [model.model for model in sdk.list().models] == ["fake-model"]
    with pytest.raises(ollama.ResponseError, match="running the model"):
        list(sdk.chat("m", [ASK], stream=True))


def test_boto3_reads_a_stream(vendor, monkeypatch):
    import boto3
    from botocore.exceptions import EventStreamError

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    broken = Say("Half", fault=Fault.ERROR_EVENT)
    fake = vendor(TURN, broken, Refuse("auth"), protocol="bedrock", api_key="MADEUP")
    session = boto3.Session("MADEUP", "made-up", region_name="us-east-1")
    sdk = session.client("bedrock-runtime", endpoint_url=fake.url)
    ask = {"modelId": "m:0", "messages": [{"role": "user", "content": [{"text": "Hi"}]}]}

    events = list(sdk.converse_stream(**ask)["stream"])

    deltas = [
        event["contentBlockDelta"]["delta"] for event in events if "contentBlockDelta" in event
    ]
    arguments = "".join(delta["toolUse"]["input"] for delta in deltas if "toolUse" in delta)
    assert "".join(delta.get("text", "") for delta in deltas) == "Let me look."
    assert deltas[0] == {"reasoningContent": {"text": "Hmm."}}
    assert arguments == json.dumps({"path": "é.txt"}) + "{}"
    assert events[-1]["metadata"]["usage"]["totalTokens"] == 15
    with pytest.raises(EventStreamError, match="serviceUnavailableException"):
        list(sdk.converse_stream(**ask)["stream"])
    with pytest.raises(sdk.exceptions.ClientError, match="UnrecognizedClientException"):
        sdk.converse_stream(**ask)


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


def converse(*contents, **fields):
    roles = cycle(["user", "assistant"])
    return {"messages": [{"role": next(roles), "content": blocks} for blocks in contents], **fields}


def chat(*messages, **fields):
    return {"model": "m", "max_tokens": 4000, "messages": [ASK, *messages], **fields}


HI = {"text": "Hi"}
USE = {"toolUse": {"toolUseId": "1", "name": "a", "input": {}}}
USED = {"toolResult": {"toolUseId": "1", "content": [HI]}}
TOOLS = {"tools": [{"toolSpec": {"name": "a"}}]}
BUDGET = {"type": "enabled", "budget_tokens": 1024}
UNSIGNED = [
    {"role": "user", "parts": [HI]},
    {"role": "model", "parts": [{"functionCall": {"name": "a"}}]},
    {"role": "user", "parts": [{"functionResponse": {"name": "a", "response": {}}}]},
]
NINE = "abcdefghi"


@pytest.mark.parametrize(
    ("dialect", "body", "complaint"),
    [
        ("mistral", chat(chat_call("1"), chat_result("1")), "length of 9"),
        ("mistral", chat(chat_call(NINE), chat_result(NINE), ASK), "after role 'tool'"),
        ("deepseek", chat(chat_call("1"), chat_result("1")), "passed back"),
        ("anthropic", chat(tool_use("1"), tool_result("1"), thinking=BUDGET), "must start with"),
        ("anthropic", chat(thinking=BUDGET, temperature=0.5), "temperature"),
        ("gemini", {"contents": UNSIGNED}, "thought_signature"),
        ("gemini", {"contents": UNSIGNED[:2]}, "followed by its responses"),
        ("openai-responses", {"model": "m", "input": [{"type": "reasoning"}]}, "not be verified"),
        ("bedrock", converse([HI], [USE], [USED]), "toolConfig"),
        ("bedrock", converse([HI], [USE], [USED, HI], toolConfig=TOOLS), "same turn"),
        ("bedrock", converse([HI], [USE], [HI], toolConfig=TOOLS), "needs its toolResult"),
        ("ollama", chat(chat_call("1")), "must be an object"),
    ],
)
def test_each_fake_keeps_its_vendors_own_rules(dialect, body, complaint):
    with pytest.raises(Illegal, match=complaint):
        (DIALECTS | STRICTER)[dialect]().read(Received("/", {"anthropic-version": "1"}, body))
