"""Health, limits, caps, keys, tokens, routines and notices hold across the fleet."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from support.sandbox import A_DOLLAR_A_TURN, eventually, free_port, provider, stuck
from zora_py import Client, DaemonUnavailable, RequestError
from zora_py.testing import Refuse, Say

pytestmark = pytest.mark.heavy

ASK = {"model": "auto", "messages": [{"role": "user", "content": "Hello."}]}


def ask(node, key=None, path="/v1/chat/completions", body=ASK):
    with node.http() as http:
        return http.post(path, json=body, headers={"x-api-key": key} if key else {})


def test_one_nodes_cooldown_spares_the_others_but_not_those_with_another_key(fleet, vendor):
    is_back = threading.Event()
    main = vendor(lambda _: Say("Main.") if is_back.is_set() else Refuse("quota", retry_after=3600))
    entries = (
        provider("main", main, api_key_env="KEY"),
        provider("spare", vendor(lambda _: Say("Spare."))),
    )
    nodes = [fleet.node(name).configure(*entries) for name in "abc"]
    for node, key in zip(nodes, ("made-up-key-1", "made-up-key-1", "made-up-key-2"), strict=True):
        node.env["KEY"] = key
    a, b, c = fleet.start_together(*nodes)

    assert a.run().result == "Spare."
    eventually(lambda: not b.provider("main").available)
    b.stop()
    b.start()

    assert (b.run().result, len(main.requests)) == ("Spare.", 1)
    assert c.provider("main").available
    is_back.set()
    b.client.reset_provider("main")
    eventually(lambda: a.provider("main").available)


def test_after_an_outage_one_request_tries_the_provider_for_all(fleet, vendor):
    gate, began = threading.Event(), []

    def model(request):
        began.append(request)
        return Refuse("rate_limit", retry_after=3) if len(began) == 1 else Say("Back.", gate=gate)

    a, b = fleet.start("ab", provider("main", vendor(model)))
    jobs = [a.await_status(a.submit(), "waiting")]
    eventually(lambda: not b.provider("main").available)
    jobs += [a.submit(), b.submit(), b.submit()]

    def on_trial():
        return sum("one trial" in (a.client.job(job.id).reason or "") for job in jobs)

    eventually(lambda: on_trial() == 3 and len(began) == 2)
    gate.set()
    assert {a.finish(job).result for job in jobs} == {"Back."}


def test_max_concurrent_jobs_counts_every_node_that_is_alive(fleet, vendor):
    fleet.lease = 3
    gate = threading.Event()

    def script(request):
        return stuck() if request.user_texts[0] == "Stuck." else Say("Done.", gate=gate)

    model = vendor(script)
    a, b = fleet.start("ab", provider("main", model, max_concurrent_jobs=2))
    jobs = [node.submit() for node in (a, b) * 4]
    eventually(lambda: sum("is busy" in (a.client.job(j.id).reason or "") for j in jobs) == 6)
    assert len(model.requests) == 2
    gate.set()
    assert {a.finish(job).result for job in jobs} == {"Done."}

    for job in [a.submit("Stuck."), a.submit("Stuck.")]:
        a.await_status(job, "running")
    last = b.submit()
    eventually(lambda: "is busy" in (b.client.job(last.id).reason or ""))
    a.kill()
    assert b.finish(last).result == "Done."


def test_nodes_that_race_for_a_cap_spend_all_of_it_and_no_more(fleet, vendor):
    model = vendor(lambda _: Say("Paid."))
    nodes = fleet.start("abc", provider("paid", model, max_cost_per_day=10, **A_DOLLAR_A_TURN))

    with ThreadPoolExecutor(12) as pool:
        statuses = list(pool.map(lambda node: ask(node).status_code, nodes * 8))

    assert (statuses.count(200), statuses.count(429), len(model.requests)) == (10, 14, 10)
    for node in nodes:
        eventually(lambda node=node: node.provider("paid").cost_today_usd == 10)
        assert node.provider("paid").is_at_cap
    eventually(lambda: [day.cost_usd for day in nodes[0].client.usage()] == [10])


def test_what_a_dead_node_held_counts_as_spent_and_only_once(fleet, vendor):
    fleet.lease = 3
    model = vendor(lambda request: stuck() if request.user_texts[0] == "Stuck." else Say("Paid."))
    a, b = fleet.start("ab", provider("paid", model, max_cost_per_day=2, **A_DOLLAR_A_TURN))
    lost = a.submit("Stuck.")
    eventually(lambda: model.open_streams)

    a.kill()
    b.run()

    assert "max_cost_per_day" in b.await_status(b.submit(), "waiting").reason
    a.start()
    a.await_status(lost, "waiting")
    assert [node.provider("paid").cost_today_usd for node in (a, b)] == [2, 2]
    assert len(model.requests) == 2


def test_replicas_share_keys_limits_and_stored_responses(fleet, vendor):
    model = vendor(lambda request: Say(f"Heard {len(request.user_texts)}."))
    limits = {"budget": {"max_cost_per_day": 1}, "rate": {"max_requests_per_minute": 2}}
    limits |= {"tokens": {"max_tokens_per_minute": 1}, "free": {}}
    keys = [{"name": name, "api_key_env": name.upper(), **each} for name, each in limits.items()]
    nodes = [fleet.node(name) for name in "ab"]
    for node in nodes:
        node.env |= {name.upper(): f"made-up-{name}-key-1" for name in limits}
        node.configure(provider("paid", model, **A_DOLLAR_A_TURN), gateway={"keys": keys})
    a, b = fleet.start_together(*nodes)

    def statuses(name, *in_turn):
        return [ask(node, f"made-up-{name}-key-1").status_code for node in in_turn]

    assert statuses("budget", a, b) == [200, 429]
    assert statuses("tokens", a, b) == [200, 429]
    assert statuses("rate", a, b, a, b) == [200, 200, 429, 429]
    assert 50 < float(ask(b, "made-up-rate-key-1").headers["retry-after"]) <= 60
    turn = {"model": "auto", "input": "Hello."}
    first = ask(a, "made-up-free-key-1", "/v1/responses", turn).json()
    turn["previous_response_id"] = first["id"]
    assert "Heard 2." in ask(b, "made-up-free-key-1", "/v1/responses", turn).text
    assert ask(b, None, "/v1/responses", turn).status_code in (400, 404)


def test_tokens_and_passes_work_on_every_node_and_end_on_every_node(fleet, vendor):
    model, ports = vendor(stuck()), {name: free_port() for name in "ab"}
    a, b = fleet.start_together(
        *(fleet.node(n).configure(provider("main", model), server={"port": ports[n]}) for n in "ab")
    )
    job = a.submit()

    def on(name, secret):
        return Client(url=f"http://127.0.0.1:{ports[name]}", token=secret)

    secret = a.client.add_token("laptop", "viewer").secret
    assert on("b", secret).job(job.id).id == job.id
    passes = [each.open_dashboard().url.partition("=")[2] for each in (on("a", secret), a.client)]
    assert [on("b", each).health().node for each in passes] == ["b", "b"]
    assert [token.name for token in b.client.tokens()] == ["laptop"]
    stream = on("b", secret).events(job.id)
    next(stream)

    a.client.revoke_token("laptop")

    with suppress(DaemonUnavailable):
        list(stream)
    for revoked in (secret, passes[0]):
        with pytest.raises(RequestError) as refusal:
            on("b", revoked).health()
        assert refusal.value.status == 401


def test_gateways_that_lead_to_each_other_find_out(fleet):
    ports = {name: free_port() for name in "ab"}
    nodes = [fleet.node(name) for name in "ab"]
    for node, other in zip(nodes, "ba", strict=True):
        node.env["KEY"] = "made-up-gateway-key-1"
        entry = {"name": other, "type": "openai-compatible", "model": "auto", "api_key_env": "KEY"}
        node.configure(
            entry | {"endpoint": f"http://127.0.0.1:{ports[other]}/v1"},
            server={"port": ports[node.name]},
            gateway={"keys": [{"name": "peer", "api_key_env": "KEY"}]},
        )
    a, _ = fleet.start_together(*nodes)

    assert "leads back to Zora itself" in ask(a).text


@pytest.mark.parametrize("schedule", ["every 2s", "*/2 * * * * *"])
def test_a_routine_that_every_node_has_fires_once(fleet, vendor, schedule):
    nodes = [
        fleet.node(name).configure(provider("main", vendor(lambda _: Say("Done."))))
        for name in "abc"
    ]
    for node in nodes[:2]:
        node.home.routines.mkdir()
        (node.home.routines / "tick.toml").write_text(
            f'[routine]\nname = "tick"\nschedule = "{schedule}"\n[task]\nprompt = "Tick."\n'
        )
    a, b, c = fleet.start_together(*nodes)

    runs = eventually(lambda: len(jobs := c.client.jobs().items) >= 4 and jobs, timeout=40)

    gaps = [
        (later.created_at - first.created_at).total_seconds() for later, first in pairwise(runs)
    ]
    assert sum(gaps) > 2 * (len(gaps) - 1), gaps
    assert all(node.client.routines()[0].last_job_id for node in (a, b))
    assert c.client.routines() == []


def test_one_cause_is_told_of_once_and_a_difference_in_limits_is_pointed_out(fleet, vendor):
    told = fleet.shared / "told"
    notifications = {"command": ["sh", "-c", f"echo $ZORA_EVENT >> {told}"]}
    model = vendor(lambda _: Refuse("quota", retry_after=3600))
    a, b = fleet.start_together(
        *(
            fleet.node(name).configure(
                provider("main", model, max_concurrent_jobs=limit), notifications=notifications
            )
            for name, limit in (("a", 2), ("b", 3))
        )
    )

    for node in (a, b):
        node.await_status(node.submit(), "waiting")
    for node in (a, b):  # its notice is delivered after any earlier one
        node.run(max_wait=0)

    eventually(lambda: told.read_text().count("failed") == 2)
    assert told.read_text().count("waiting") == 1
    assert 'max_concurrent_jobs of "main" is 2 here and 3 on node b' in " ".join(
        a.cli("doctor").stdout.split()
    )


def test_a_lease_that_nobody_holds_is_given_back(fleet, vendor):
    [a] = fleet.start("a", provider("main", vendor(), max_concurrent_jobs=1))

    a.sql("INSERT INTO leases VALUES ('late', 'a', 'main', NULL)")

    assert a.run().status == "done"
    eventually(lambda: a.sql("SELECT id FROM leases") == [])


def test_routines_in_a_chain_run_on_one_node(fleet, vendor):
    model = vendor(lambda _: Say("Done."))
    nodes = [fleet.node(name).configure(provider("main", model)) for name in "ab"]
    for node in nodes:
        node.home.routines.mkdir()
        for name, more in (("first", ""), ("second", 'after = "first"')):
            (node.home.routines / f"{name}.toml").write_text(
                f'[routine]\nname = "{name}"\nschedule = "*/2 * * * * *"\n{more}\n'
                '[task]\nprompt = "Go."\n'
            )
    a, _ = fleet.start_together(*nodes)

    def chained():
        return [job for job in a.client.jobs().items if job.options.after]

    eventually(lambda: len(chained()) >= 6, timeout=60)
    assert [job.node for job in chained() if job.node != a.client.job(job.options.after).node] == []


def test_a_day_is_the_first_nodes_day_on_every_node(fleet, vendor):
    entry = provider("paid", vendor(lambda _: Say("Paid.")), max_cost_per_day=1, **A_DOLLAR_A_TURN)
    a, b = fleet.node("a"), fleet.node("b")
    a.env["TZ"], b.env["TZ"] = "Pacific/Kiritimati", "Etc/GMT+12"  # never on the same date
    a.start(entry)
    b.start(entry)

    b.run()

    assert ask(a).status_code == 429
    resume_at = b.await_status(b.submit(), "waiting").resume_at
    assert resume_at.astimezone(ZoneInfo("Pacific/Kiritimati")).hour == 0
