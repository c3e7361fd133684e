"""What whoever runs a gateway for others needs: routes, limits, logs and figures."""

import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from support.gateway_clients import ROUTES, ask, body_for, open_gateway, over_tcp
from support.gateway_keys import AS_BOT, AS_EDITOR, SECRETS, keys
from support.sandbox import A_DOLLAR_A_TURN, eventually, provider
from zora_py.config.settings import load_config
from zora_py.core.errors import ConfigError
from zora_py.testing import Fault, Refuse, Say

SITE = "http://localhost:3000"


def test_a_base_url_may_lack_its_v1_or_have_two(zora, vendor):
    url, token = open_gateway(zora, provider("p", vendor()))

    with over_tcp(url, token) as http:
        for prefix in ("", "/v1/v1"):
            assert http.get(f"{prefix}/models/").json()["data"][0]["id"] == "auto"
            for spoken, route in ROUTES.items():
                path = prefix + route.removeprefix("/v1")
                assert "Hello." in http.post(path, json=body_for(spoken)).text


def test_liveness_is_open_and_a_missing_route_is_not_blamed_on_the_key(zora, vendor):
    url, _ = open_gateway(zora, provider("p", vendor()))

    with over_tcp(url, "made-up-wrong-key") as http:
        for path in ("/health", "/health/liveness", "/health/liveliness"):
            assert http.get(path).json() == {"status": "ok"}
        for path in ("/v1/embeddings", "/embeddings", "/key/info", "/v1/responses/a/cancel"):
            assert [http.post(path).status_code, http.get(path).status_code] == [404, 404]
        for path in ("/v1/models", "/models", "/api/health", "/metrics"):
            assert http.get(path).status_code == 401


def test_pages_may_call_the_gateway_only_from_a_listed_origin(zora, vendor):
    entry = provider("p", vendor())
    url, token = open_gateway(zora, entry)
    chat = ROUTES["openai-chat"]

    def allowed(http, origin, path=chat):
        asking = {"origin": origin, "access-control-request-method": "POST"}
        asking["access-control-request-headers"] = "authorization, x-stainless-os"
        return http.options(path, headers=asking).headers.get("access-control-allow-origin")

    with over_tcp(url, token) as http:
        assert allowed(http, SITE) is None
        zora.configure(entry, gateway={"cors_origins": [f"{SITE}/"]})
        assert [allowed(http, SITE), allowed(http, "http://localhost:4000")] == [SITE, None]
        assert allowed(http, SITE, "/api/jobs") is None
        reply = http.post(chat, json=body_for("openai-chat"), headers={"origin": SITE})
        assert "x-zora-provider" in reply.headers["access-control-expose-headers"]
        refusal = http.post(chat, headers={"origin": SITE, "authorization": ""})
        assert (refusal.status_code, refusal.headers["access-control-allow-origin"]) == (401, SITE)


def test_an_origin_with_a_path_is_explained(zora, vendor):
    zora.configure(provider("p", vendor()), gateway={"cors_origins": [f"{SITE}/app"]})

    with pytest.raises(ConfigError, match="is not an origin"):
        load_config(zora.home)


@pytest.mark.parametrize("limit", [{"max_requests_per_minute": 2}, {"max_tokens_per_minute": 20}])
def test_a_key_is_held_to_its_rate_until_the_minute_has_passed(zora, vendor, limit):
    zora.start(provider("p", fake := vendor()), gateway=keys(**limit))
    ask(zora, headers=AS_EDITOR)
    zora.clock.jump(seconds=40)
    ask(zora, headers=AS_EDITOR)

    refusal = ask(zora, headers=AS_EDITOR)

    assert (refusal.status_code, len(fake.requests)) == (429, 2)
    assert 1 <= int(refusal.headers["retry-after"]) <= 20
    assert refusal.json()["error"]["message"].startswith('The key "editor" is at its limit')
    assert ask(zora, headers=AS_BOT).status_code == 200
    zora.clock.jump(seconds=20)
    assert [ask(zora, headers=AS_EDITOR).status_code for _ in range(2)] == [200, 429]


def test_a_stored_response_is_only_for_its_key(zora, vendor):
    zora.start(provider("p", vendor()), gateway=keys())
    made = ask(zora, "openai-responses", AS_EDITOR).json()
    path, item = f"/v1/responses/{made['id']}", {"id": made["output"][0]["id"]}

    with zora.http() as http:
        assert http.get(path, headers=AS_BOT).status_code == 404
        assert http.delete(path, headers=AS_BOT).status_code == 404
        assert ask(zora, "openai-responses", AS_BOT, input=[item]).status_code == 404
        assert http.get(path, headers=AS_EDITOR).status_code == 200


def test_a_refusal_begins_with_its_cause(zora, vendor):
    agent = {"name": "agent", "type": "command", "command": ["sh"]}
    off = provider("off", vendor(), enabled=False)
    zora.start(agent, off, provider("main", vendor(Refuse("quota"))))

    for _ in ("as it fails", "while it is out"):
        first_line = ask(zora).json()["error"]["message"].splitlines()[0]
        assert first_line.startswith("main: ")
        assert "quota" in first_line


@pytest.mark.heavy
def test_each_request_is_logged_and_counted_by_key(daemon, vendor):
    daemon.env |= SECRETS
    live = vendor(Say("Hello."), Say("Half", fault=Fault.CUT))
    providers = provider("dead", vendor(Refuse("quota"))), provider("live", live, **A_DOLLAR_A_TURN)
    daemon.start(*providers, gateway=keys())

    answer = ask(daemon, headers=AS_EDITOR, prompt="A private matter.")
    ask(daemon, headers=AS_BOT, model="nobody")
    ask(daemon, headers=AS_BOT, stream=True)

    def logged():
        lines = map(json.loads, daemon.home.log_file.read_text().splitlines())
        requests = [line for line in lines if line["event"] == "gateway request"]
        return len(requests) == 3 and requests

    served, refused, cut = eventually(logged)
    expected = {"key": "editor", "provider": "live", "tried": "dead=quota", "cost_usd": 1}
    assert served | expected | {"request": answer.headers["x-request-id"], "status": 200} == served
    assert (refused["status"], refused["error"]) == (404, "model_not_found")
    assert (cut["status"], cut["tried"]) == (503, "live=overloaded")
    assert "private" not in daemon.home.log_file.read_text()

    with daemon.http() as http:
        families = text_string_to_metric_families(http.get("/metrics").text)
    metrics = {
        (sample.name.removeprefix("zora_gateway_"), *sorted(sample.labels.values())): sample.value
        for family in families
        for sample in family.samples
    }
    route = "POST /v1/chat/completions"
    assert metrics["requests_total", "200", route, "editor", "live"] == 1
    assert metrics["request_duration_seconds_count", route] == 3
    assert metrics["failures_total", "dead", "quota"] == 1
    assert metrics["tokens_total", "editor", "live", "output"] == 5
    assert metrics["cost_usd_total", "editor", "live"] == 1

    by_key = json.loads(daemon.cli("usage", "--by-key", "--json").stdout)["items"]
    assert [(row["key"], row["turns"]) for row in by_key] == [("bot", 1), ("editor", 1)]
    assert "editor" in daemon.cli("usage", "--by-key").stdout
