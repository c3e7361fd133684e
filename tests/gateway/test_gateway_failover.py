import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.gateway_clients import ROUTES, ask, body_for, events_in, open_gateway
from support.sandbox import attempts, eventually, free_port, provider
from zora_py import Plugin, Refusal
from zora_py.gateway import connection
from zora_py.testing import Call, Fault, Refuse, Say

NO_RETRIES = {"max_retries": 0}
FINISHES = ("[DONE]", '"finish_reason":"', "message_stop", "message_delta", "response.completed")


def route_of(reply):
    return reply.headers.get("x-zora-tried"), reply.headers.get("x-zora-provider")


def text_in(reply):
    return "".join(event["choices"][0]["delta"].get("content", "") for event in events_in(reply))


def test_a_failure_counts_against_the_provider_for_jobs_too(zora, vendor):
    first = vendor(Refuse("quota"))
    zora.start(provider("first", first), provider("zweite ü", vendor()))

    assert route_of(ask(zora)) == ("first=quota", "zweite %C3%BC")
    assert route_of(ask(zora)) == (None, "zweite %C3%BC")
    assert attempts(zora.run()) == [("zweite ü", None)]
    assert len(first.requests) == 1


def test_an_overloaded_provider_gets_one_quick_retry(zora, vendor):
    zora.start(provider("only", vendor(Refuse("overloaded", 0.01), Say("Hello."))))

    assert route_of(ask(zora)) == ("only=overloaded", "only")


def test_an_unreadable_call_is_asked_for_again_and_a_call_in_words_is_relayed(zora, vendor):
    in_words = '<tool_call>{"name": "look", "arguments": {}}</tool_call>'
    unreadable = vendor(Say(calls=[Call("look", ["no", "object"])]))
    zora.start(provider("first", unreadable), provider("second", vendor(Say(in_words))))

    reply = ask(zora, tools=[{"type": "function", "function": {"name": "look"}}])

    assert route_of(reply) == ("first=bad_reply, first=bad_reply", "second")
    assert reply.json()["choices"][0]["message"]["content"] == in_words
    assert zora.provider("first").last_error is None


def test_a_cut_after_content_ends_in_an_error_and_never_in_a_finish(zora, vendor):
    first, second = vendor(Say("Half an answer", fault=Fault.CUT)), vendor()
    zora.start(provider("first", first), provider("second", second))

    for spoken in ROUTES:
        reply = ask(zora, spoken, model="first", stream=True)

        assert "Half an" in reply.text
        assert "broke off" in str(events_in(reply)[-1])
        assert not any(finish in reply.text for finish in FINISHES)
    assert second.requests == []


def test_a_call_is_held_until_whole_so_a_cut_in_it_fails_over_unseen(zora, vendor):
    first = vendor(Say(calls=[Call("erase", {"path": "/"})], fault=Fault.CUT))
    zora.start(provider("first", first), provider("second", vendor()), failover=NO_RETRIES)

    reply = ask(zora, stream=True)

    assert (route_of(reply), text_in(reply)) == (("first=overloaded", "second"), "Hello.")
    assert "erase" not in reply.text


def test_with_buffer_even_a_stall_in_mid_answer_fails_over_unseen(zora, vendor, monkeypatch):
    monkeypatch.setattr(connection, "KEEP_ALIVE_INTERVAL", 0.02)
    zora.start(
        provider("first", vendor(Say("Half an answer", fault=Fault.STALLS))),
        provider("second", vendor()),
        gateway={"buffer": True},
        failover=NO_RETRIES | {"stall_timeout": 2},
    )

    reply = ask(zora, stream=True)

    assert text_in(reply) == "Hello."
    assert reply.text.startswith(": keep-alive")
    assert ": x-zora-provider: second" in reply.text


def test_with_nobody_left_the_caller_is_told_when_to_come_back(zora, vendor):
    zora.start(
        provider("late", vendor(Refuse("quota", 900))),
        provider("soon", vendor(Refuse("rate_limit", 120))),
    )

    first = ask(zora, stream=True)
    zora.clock.jump(seconds=100)
    second = ask(zora, "anthropic")

    assert (first.status_code, first.json()["error"]["code"]) == (429, "rate_limit_exceeded")
    assert route_of(first) == ("late=quota, soon=rate_limit", None)
    assert (second.status_code, second.json()["error"]["type"]) == (429, "rate_limit_error")
    assert 110 < int(first.headers["retry-after"]) <= 120
    assert 10 < int(second.headers["retry-after"]) <= 20


@pytest.mark.parametrize(
    ("kind", "status", "code", "asks_the_next"),
    [
        ("overloaded", 503, "server_is_overloaded", True),
        ("auth", 503, "server_is_overloaded", True),
        ("context_length", 400, "context_length_exceeded", True),
        ("bad_request", 400, "no_provider", True),
        ("content_filter", 400, "content_filter", False),
    ],
)
def test_each_kind_of_failure_has_its_status(zora, vendor, kind, status, code, asks_the_next):
    first, second = vendor(Refuse(kind)), vendor(Refuse(kind))
    zora.start(provider("first", first), provider("second", second), failover=NO_RETRIES)

    reply = ask(zora)

    assert (reply.status_code, reply.json()["error"]["code"]) == (status, code)
    assert ("retry-after" in reply.headers) == (status == 503)
    assert (reply.headers.get("retry-after") == "900") == (kind == "auth")  # the next probe
    assert (len(first.requests), len(second.requests)) == (1, asks_the_next)


def test_a_caller_that_leaves_cancels_the_vendors_request_and_is_still_counted(zora, vendor):
    fake = vendor(Say("A long answer", gate=threading.Event()))
    zora.start(provider("only", fake))

    body = body_for("openai-chat", stream=True)
    with zora.http() as http, http.stream("POST", ROUTES["openai-chat"], json=body) as reply:
        lines = reply.iter_lines()
        assert next(lines)
        assert fake.open_streams == 1

    eventually(lambda: fake.open_streams == 0 and zora.provider("only").running_jobs == 0)
    assert zora.provider("only").last_error is None
    assert [row.turns for row in zora.client.usage()] == [1]


def test_a_request_waits_for_a_busy_provider_but_not_for_ever(zora, vendor):
    gate = threading.Event()
    fake = vendor(Say("Hello.", gate=gate))
    entry = provider("only", fake, max_concurrent_jobs=1)
    zora.start(entry, gateway={"max_wait": 0.05})

    with ThreadPoolExecutor() as pool:
        first = pool.submit(ask, zora)
        eventually(lambda: fake.requests)
        impatient = ask(zora)
        zora.configure(entry)
        patient = pool.submit(ask, zora)
        eventually(lambda: zora.engine.wakeups._sleepers)
        gate.set()

    assert [first.result().status_code, impatient.status_code] == [200, 429]
    assert patient.result().status_code == 200


def test_requests_wait_for_the_trial_of_a_provider_that_may_be_back(zora, vendor):
    gate = threading.Event()
    fake = vendor(Refuse("rate_limit", 60), Say(calls=[Call("look")], gate=gate))
    zora.start(provider("only", fake))
    ask(zora)
    zora.clock.jump(seconds=61)

    with ThreadPoolExecutor() as pool:
        replies = [pool.submit(ask, zora) for _ in range(3)]
        eventually(lambda: len(zora.engine.wakeups._sleepers) == 2 and len(fake.requests) == 2)
        gate.set()

    assert [reply.result().status_code for reply in replies] == [200] * 3


def test_model_names_choose_among_providers(zora, vendor):
    fake = vendor()
    aliases = {
        "claude-*-haiku": {"capabilities": ["fast"]},
        "claude-*": ["gone", "free", "dear"],
        "thrifty": {"max_cost_tier": "free"},
    }
    zora.start(
        {"name": "agent", "type": "command", "command": ["cat"]},
        provider("dear", fake, cost_tier="premium", capabilities=["coding"]),
        provider("quick", fake, cost_tier="metered", capabilities=["fast"]),
        provider("free", fake, cost_tier="free", capabilities=["coding"]),
        provider("gone", vendor(Refuse("quota")), capabilities=["coding"]),
        gateway={"aliases": aliases},
    )
    expected = {
        "auto": "dear",
        "quick": "quick",
        "agent": "dear",
        "claude-4-haiku": "quick",
        "claude-opus": "free",
        "gone": "dear",
        "thrifty": "free",
    }

    assert {model: route_of(ask(zora, model=model))[1] for model in expected} == expected
    unknown = ask(zora, model="thrify")
    assert unknown.status_code == 404
    assert 'Did you mean "thrifty"?' in unknown.json()["error"]["message"]


def test_an_endpoint_that_points_back_at_zora_is_taken_out(zora, vendor):
    port = free_port()
    mirror = provider("mirror", vendor()) | {"endpoint": f"http://127.0.0.1:{port}"}
    zora.start(mirror, provider("real", vendor()), server={"port": port})

    assert route_of(ask(zora)) == ("mirror=model_unavailable", "real")
    assert "leads back to Zora" in zora.provider("mirror").reason


def test_a_loop_through_a_second_zora_is_found_too(zora, vendor, tmp_path_factory):
    other, port = type(zora)(tmp_path_factory.mktemp("other")), free_port()
    back = provider("back", vendor()) | {"endpoint": f"http://127.0.0.1:{port}"}
    try:
        url, zora.env["OTHER_KEY"] = open_gateway(other, back)
        onward = {"name": "other", "endpoint": url, "model": "auto", "api_key_env": "OTHER_KEY"}
        zora.start(back | onward, server={"port": port})

        assert "leads back to Zora" in ask(zora).text
    finally:
        other.close()


class Witness(Plugin):
    seen = None

    def before_request(self, origin, request):
        if "forbidden" in request.history[-1].text:
            raise Refusal("Not that.")

    def on_chunk(self, origin, chunk):
        self.seen.append(("chunk", origin.provider))

    def after_request(self, origin, reply):
        self.seen.append(("reply", origin.job_id))

    def on_retryable_error(self, origin, failure):
        self.seen.append(("retryable", origin.provider))

    def on_fatal_error(self, origin, failure):
        self.seen.append(("fatal", failure.kind))

    def on_handoff(self, origin, bundle):
        self.seen.append(("handoff", bundle.from_provider, bundle.to_provider))


def test_plugins_see_and_may_refuse_a_gateway_request(zora, vendor, monkeypatch):
    monkeypatch.setattr(Witness, "seen", [])
    zora.start(
        provider("first", vendor(Refuse("quota"))),
        provider("second", vendor()),
        agent={"plugins": [f"{__name__}:Witness"]},
    )

    served, refused = ask(zora), ask(zora, prompt="Something forbidden.")

    assert Witness.seen == [
        ("retryable", "first"),
        ("handoff", "first", "second"),
        ("chunk", "second"),
        ("reply", served.headers["x-request-id"]),
        ("fatal", "aborted"),
    ]
    assert refused.status_code == 400
    assert "Not that." in refused.text
