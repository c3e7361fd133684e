import json
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from support.sandbox import eventually, provider, shell
from zora_py import Entry
from zora_py.testing import Refuse, Say


@pytest.fixture
def api(zora, vendor):
    zora.start(
        provider("main", vendor(shell("echo hi"), Refuse("rate_limit", 120))),
        provider("backup", vendor(Say("Line\u2028two."))),
    )
    with zora.http() as http:
        yield http


def events_in(response):
    frames = [frame for frame in response.content.split(b"\n\n") if frame]
    return [json.loads(frame.rpartition(b"data: ")[2]) for frame in frames]


def finished_job(api):
    job = api.post("/api/jobs", json={"task": "Work."}).json()
    return api.get(f"/api/jobs/{job['id']}", params={"wait": 30}).json()


def test_a_job_has_the_documented_shape(api, zora):
    job = finished_job(api)

    assert job["status"] == "done"
    assert job["cwd"] == str(zora.home.workspace)
    assert (job["result"], job["error"], job["resume_at"]) == ("Line\u2028two.", None, None)
    assert job["usage"]["input_tokens"] == 20
    failed, succeeded = job["attempts"]
    assert (failed["error"]["kind"], failed["error"]["retry_after"]) == ("rate_limit", 120)
    assert (succeeded["provider"], succeeded["error"]) == ("backup", None)
    assert datetime.fromisoformat(job["created_at"]).tzinfo
    [bundle] = api.get(f"/api/jobs/{job['id']}/handoffs").json()["items"]
    assert (bundle["from"], bundle["to"], bundle["reason"]) == ("main", "backup", "rate_limit")


def test_events_replay_from_the_start_or_from_last_event_id(api, zora):
    path = f"/api/jobs/{finished_job(api)['id']}/events"

    events = events_in(api.get(path))

    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert " ".join(event["type"] for event in events) == (
        "status status usage tool_call tool_result error failover handoff "
        "status usage text done status"
    )
    assert set(events[5]) == {"seq", "type", "timestamp", "provider", "content"}
    assert events[5]["content"]["is_quota_error"] is True
    assert events[5]["content"]["is_auth_error"] is False
    assert events_in(api.get(path, headers={"Last-Event-ID": "9"})) == events[9:]
    assert list(zora.client.events("last")) == [Entry.from_json(event) for event in events]


def test_deltas_reach_live_watchers_and_are_not_kept(zora, vendor):
    watching, delta_seen = threading.Event(), threading.Event()
    answer = Say("A streamed answer.", gate=delta_seen)  # it cannot end before a delta is seen
    zora.start(provider("a", vendor(shell("echo", gate=watching), answer)))
    job = zora.submit()

    live = []
    for entry in zora.client.events(job.id):
        watching.set()
        live.append(entry)
        if entry.type == "text_delta":
            delta_seen.set()

    deltas = [entry.content.text for entry in live if entry.type == "text_delta"]
    assert "".join(deltas) == "A streamed answer."
    assert [entry for entry in live if entry.seq] == list(zora.client.events(job.id))


def test_a_watcher_that_joins_in_mid_turn_gets_the_text_so_far(zora, vendor):
    gate = threading.Event()
    zora.start(provider("a", vendor(Say("A streamed answer.", gate=gate))))
    job = zora.submit()

    def join_and_hear_the_answer():
        heard = ""
        for entry in zora.client.events(job.id):
            heard += entry.content.text if entry.type == "text_delta" else ""
            if heard.endswith("answer."):
                break
        return heard

    assert [join_and_hear_the_answer() for _ in range(2)] == ["A streamed answer."] * 2
    gate.set()


def test_a_watcher_that_stops_reading_holds_nobody_up_and_misses_no_entry(zora, vendor):
    watching = threading.Event()
    zora.start(provider("a", vendor(shell("echo", gate=watching), Say("x" * 60_000))))
    job = zora.submit()

    with zora.http() as http, http.stream("GET", f"/api/jobs/{job.id}/events") as stalled:
        watching.set()
        assert zora.finish(job).status == "done"
        stalled.read()

    seen = [Entry.from_json(event) for event in events_in(stalled) if event["seq"]]
    assert seen == list(zora.client.events(job.id))


def test_wait_gives_the_job_as_it_stands_when_time_is_up(zora, vendor):
    model = vendor(Say("Never", gate=threading.Event()))
    zora.start(provider("a", model))
    job = zora.submit()
    eventually(lambda: model.open_streams)

    assert zora.client.wait(job.id, 0.05).status == "running"


def test_an_idempotency_key_makes_one_job_even_in_a_race_or_after_a_restart(api, zora):
    def submit(task="Once."):
        with zora.http() as http:
            return http.post("/api/jobs", json={"task": task}, headers={"Idempotency-Key": "k"})

    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(submit, ["Once."] * 6))
    zora.stop()
    zora.start()

    assert len({reply.json()["id"] for reply in [*replies, submit()]}) == 1
    assert {reply.status_code for reply in replies} == {201}
    assert submit("Something else.").status_code == 409


def test_jobs_are_listed_newest_first_in_pages(api, zora):
    ids = [zora.run(f"Task {number}").id for number in range(5)]

    first = api.get("/api/jobs", params={"limit": 3}).json()
    second = api.get("/api/jobs", params={"limit": 3, "cursor": first["next"]}).json()

    assert [job["id"] for job in first["items"] + second["items"]] == ids[::-1]
    assert second["next"] is None
    assert api.get("/api/jobs", params={"status": "failed"}).json()["items"] == []


def test_route_ranks_everyone_and_runs_nothing(api):
    finished_job(api)

    report = api.post("/api/route", json={"task": "Debug this Python function"}).json()

    assert (report["provider"], report["resource_type"]) == ("backup", "coding")
    ranked, left_out = report["items"]
    assert (ranked["name"], ranked["score"]) == ("backup", 1)
    assert (left_out["name"], left_out["score"]) == ("main", None)
    assert left_out["reason"].startswith("rate_limit")
    assert len(api.get("/api/jobs").json()["items"]) == 1


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        (b"{", "not valid JSON"),
        (b"\xff\xfe\xfd", "not valid JSON"),
        pytest.param(b"[" * 100_000, "nested too deeply", id="deep"),
        (b"[]", "must be a JSON object"),
        ({}, "task: this key is required"),
        ({"task": " "}, "task: is empty"),
        ({"task": 7}, "task: should be a valid string"),
        ({"task": "\ud83d"}, "task: should be a valid string"),
        ({"tsak": "x"}, 'tsak: unknown key. Did you mean "task"?'),
        ({"task": "x", "cwd": "relative"}, "Give an absolute path"),
        ({"task": "x", "cwd": "/no/such/place"}, "is not a directory"),
        ({"task": "x", "cwd": "/nul\0"}, "is not a directory"),
        ({"task": "x", "provider": "mian"}, 'Did you mean "main"?'),
        ({"task": "x", "max_cost_tier": "metred"}, 'Did you mean "metered"?'),
        ({"task": "x", "max_turns": 0}, "max_turns: should be greater than or equal to 1"),
        ({"task": "x", "timeout": "soon"}, 'Write it like "90s"'),
        ({"task": "x", "max_wait": 1e300}, "too long"),
        ({"task": "x", "capabilities": "coding"}, "should be a list"),
    ],
)
def test_a_bad_request_is_explained_and_makes_no_job(api, body, complaint):
    reply = api.post("/api/jobs", content=body if isinstance(body, bytes) else json.dumps(body))

    assert reply.status_code == 400
    assert reply.json()["error"]["code"] == "invalid_request"
    assert complaint in reply.json()["error"]["message"]
    assert api.get("/api/jobs").json()["items"] == []


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/api/jobs/nothing", 404),
        ("GET", "/api/jobs/%25", 404),
        ("GET", "/api/jobs/nothing/events", 404),
        ("POST", "/api/providers/nobody/reset", 404),
        ("GET", "/nowhere", 404),
        ("DELETE", "/api/jobs", 405),
        ("GET", "/api/jobs?limit=0", 400),
        ("GET", "/api/jobs/last?wait=soon", 400),
    ],
)
def test_every_error_has_a_code_and_a_message(api, method, path, status):
    finished_job(api)

    reply = api.request(method, path)

    assert reply.status_code == status
    assert set(reply.json()["error"]) == {"code", "message"}


def test_the_client_skips_an_event_of_a_later_release(zora, vendor, monkeypatch):
    zora.start(provider("a", vendor()))
    job = zora.run()
    monkeypatch.setattr("zora_py.client.EVENT_TYPES", {"done": None})

    assert [entry.type for entry in zora.client.events(job.id)] == ["done"]
