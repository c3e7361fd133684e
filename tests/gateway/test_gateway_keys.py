"""Keys, their budgets, and what is stored on their behalf."""

import sqlite3
from contextlib import closing

import pytest

from support.gateway_clients import ROUTES, ask, body_for, open_gateway, over_tcp
from support.gateway_keys import AS_BOT, AS_EDITOR, SECRETS, keys
from support.sandbox import A_DOLLAR_A_TURN, eventually, provider
from zora_py.config.settings import load_config
from zora_py.core.errors import ConfigError
from zora_py.testing import Call, Say

CHAT = ROUTES["openai-chat"]


def respond(zora, headers=None, **fields):
    return ask(zora, "openai-responses", headers, **fields)


def test_a_key_opens_the_gateway_only_and_never_goes_upstream(zora, vendor):
    fake = vendor(api_key="made-up-vendor-key")
    zora.env["VENDOR_KEY"] = fake.api_key
    url, token = open_gateway(zora, provider("p", fake, api_key_env="VENDOR_KEY"), gateway=keys())

    def statuses(key):
        with over_tcp(url, key) as http:
            turn = http.post(CHAT, json=body_for("openai-chat"))
            return turn.status_code, http.get("/api/jobs").status_code

    assert statuses(token) == (200, 200)
    assert statuses(SECRETS["EDITOR"]) == (200, 401)
    assert statuses("made-up-wrong-key") == (401, 401)
    assert not any(secret in str(fake.requests) for secret in (token, SECRETS["EDITOR"]))

    zora.home.env_file.write_text("EDITOR=made-up-new-secret\n")
    assert (statuses(SECRETS["EDITOR"])[0], statuses("made-up-new-secret")[0]) == (401, 200)


def test_a_key_whose_variable_is_not_set_opens_nothing(zora, vendor):
    del zora.env["EDITOR"]
    url, _ = open_gateway(zora, provider("p", vendor()), gateway=keys())

    with over_tcp(url, "made-up-wrong-key") as http:
        assert http.get("/v1/models", headers={"x-api-key": ""}).status_code == 401


def test_a_key_reaches_only_its_providers(zora, vendor):
    fake = vendor()
    zora.start(provider("mine", fake), provider("theirs", fake), gateway=keys(providers=["theirs"]))

    with zora.http() as http:
        listed = http.get("/v1/models", headers=AS_EDITOR).json()["data"]

    assert ask(zora, headers=AS_EDITOR).headers["x-zora-provider"] == "theirs"
    assert ask(zora, headers=AS_EDITOR, model="mine").status_code == 403
    assert [model["id"] for model in listed] == ["auto", "theirs"]


def test_a_budget_outlasts_a_restart_and_lifts_the_next_day(zora, vendor):
    fake = vendor()
    zora.start(
        provider("unpriced", fake, cost_tier="metered"),
        provider("priced", fake, **A_DOLLAR_A_TURN),
        gateway=keys(max_cost_per_day=2),
    )
    served = [ask(zora, headers=AS_EDITOR).headers["x-zora-provider"] for _ in range(2)]
    zora.stop()
    zora.client = type(zora.client)(zora.home.root)
    zora.start()

    refused = ask(zora, headers=AS_EDITOR)

    assert served == ["priced", "priced"]
    assert (refused.status_code, refused.json()["error"]["code"]) == (429, "insufficient_quota")
    assert zora.provider("priced").cost_today_usd == 2
    assert ask(zora, headers=AS_BOT).is_success
    zora.clock.jump(seconds=int(refused.headers["retry-after"]))
    assert ask(zora, headers=AS_EDITOR).is_success


def test_gateway_turns_count_towards_a_providers_cap(zora, vendor):
    fake = vendor()
    capped = provider("capped", fake, **A_DOLLAR_A_TURN, max_cost_per_day=1)
    zora.start(capped, provider("spare", fake))

    assert [ask(zora).headers["x-zora-provider"] for _ in range(2)] == ["capped", "spare"]
    assert [(row.provider, row.input_tokens) for row in zora.client.usage()] == [
        ("capped", 10),
        ("spare", 10),
    ]


def test_a_response_is_continued_only_with_its_key_and_until_it_expires(zora, vendor):
    fake = vendor()
    zora.start(provider("p", fake), gateway=keys() | {"keep_responses_for": "1h"})
    last = None
    for text in ("One.", "Two.", "Three."):  # by the last, the first is past its own hour
        zora.clock.jump(minutes=40)
        reply = respond(zora, AS_EDITOR, prompt=text, instructions=text, previous_response_id=last)
        last = reply.json()["id"]

    assert fake.requests[-1].user_texts == ("One.", "Two.", "Three.")
    assert fake.requests[-1].system == "Three."
    assert respond(zora, AS_BOT, previous_response_id=last).status_code == 404
    assert respond(zora, previous_response_id=last).status_code == 404
    zora.clock.jump(minutes=61)
    expired = respond(zora, AS_EDITOR, previous_response_id=last)
    assert expired.json()["error"]["code"] == "previous_response_not_found"

    zora.stop()
    zora.start()
    with closing(sqlite3.connect(zora.home.database)) as database:
        eventually(lambda: database.execute("SELECT count(*) FROM responses").fetchone() == (0,))


def test_a_prompt_is_stored_only_to_be_continued_and_never_with_a_secret(zora, vendor):
    zora.start(provider("p", vendor(Say(calls=[Call("look")], thinking="Hm."))), gateway=keys())

    for spoken in ROUTES:
        assert ask(zora, spoken, prompt="A private matter.", store=False).is_success
    respond(zora, prompt=f"Keep this: {SECRETS['BOT']}")

    stored = zora.everything_stored()
    assert b"Keep this" in stored
    assert b"private matter" not in stored
    assert SECRETS["BOT"].encode() not in stored


def test_signatures_outlast_a_restart_and_go_back_only_with_their_key(zora, vendor):
    fake = vendor(Say(calls=[Call("look", id="c1")], thinking="Hm."), protocol="anthropic")
    zora.start(provider("p", fake), gateway=keys())
    message = ask(zora, headers=AS_EDITOR).json()["choices"][0]["message"]
    result = {"role": "tool", "tool_call_id": "c1", "content": "Seen."}
    messages = [{"role": "user", "content": "Look."}, message, result]
    zora.stop()
    zora.start()

    for headers in (AS_EDITOR, AS_BOT):
        ask(zora, headers=headers, messages=messages)

    assert [len(request.signatures) for request in fake.requests] == [0, 1, 0]


@pytest.mark.parametrize(
    ("gateway", "complaint"),
    [
        ({"aliases": {"fast": ["mian"]}}, 'no provider "mian". Did you mean "main"?'),
        (keys(providers=["mian"]), 'no provider "mian"'),
        (keys(name="bot"), "two keys have the same name"),
        (keys(api_key_env="sk-made-up-secret"), "not hold the key"),
    ],
)
def test_a_mistake_in_the_section_is_explained(zora, gateway, complaint):
    zora.configure({"name": "main", "type": "openai"}, gateway=gateway)

    with pytest.raises(ConfigError) as raised:
        load_config(zora.home)

    assert complaint in str(raised.value)
    assert "sk-made-up" not in str(raised.value)
