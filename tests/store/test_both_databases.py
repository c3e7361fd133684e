"""Every subject that the store keeps gives the same answers on SQLite and on PostgreSQL."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import anyio
import pytest

from zora_py import Entry, HandoffBundle, Job, JobStatus, Usage
from zora_py.core.errors import Conflict, NotFound, QueueFull, StorageRefused
from zora_py.core.events import Approval, StatusChange, Steering
from zora_py.core.health import Health
from zora_py.core.job import JobOptions
from zora_py.core.messages import Attachment
from zora_py.core.orders import Cancel, Decide
from zora_py.core.routine_state import RoutineState
from zora_py.core.tokens import AccessToken, Role
from zora_py.store import jobs
from zora_py.store.jobs import Append, Idempotency, JobRecord
from zora_py.wire.clients.writing import Transcript

NOW = datetime(2026, 3, 14, 12, 0, 0, 123456, UTC)
LATER = NOW + timedelta(days=1)
AWKWARD = 'NUL \0, \\u0000, 100% "quoted" ? $1 café \U0001f600'


async def added(store, job_id, task="Work.", status=JobStatus.QUEUED, at=NOW, **more):
    options = JobOptions(**more.pop("options", {}))
    job = Job(job_id, task, "/", at, at, options, status, **more)
    await store.jobs.add(JobRecord(job, [Entry(1, at, None, StatusChange(status))]))
    return job


async def listed(store, status=None, search=""):
    return [job.id for job in (await store.jobs.page(status, 50, None, search)).items]


async def test_a_job_comes_back_whole_whatever_it_holds(store):
    job = Job("a" * 12, AWKWARD, "/", NOW, NOW, JobOptions(schema={"const": 1e-7}), result=AWKWARD)
    entries = [Entry(1, NOW, None, Steering(AWKWARD))]
    file = Attachment("all.bin", "image/png", bytes(range(256)))
    bundle = HandoffBundle(job.id, "a", "b", "quota", AWKWARD, NOW, AWKWARD)

    await store.jobs.add(JobRecord(job, entries), [file], Idempotency("me\nkey", "digest"))
    entries.append(Entry(2, NOW, None, Steering("More.")))
    await store.jobs.append(Append(job, 0, entries[1:], [bundle]))

    assert await store.jobs.load(job.id) == JobRecord(job, entries)
    assert await store.jobs.attachments(job.id) == [file]
    assert await store.jobs.bundles(job) == [bundle]
    assert await store.jobs.submitted_with("me\nkey") == (job, Idempotency("me\nkey", "digest"))
    twin = JobRecord(replace(job, id="b" * 12), [])
    with pytest.raises(StorageRefused):
        await store.jobs.add(twin, (), Idempotency("me\nkey", "digest"))


async def test_jobs_are_found_by_prefix_text_status_person_and_routine(store):
    await added(store, "a1", "Fix the PARSER", options={"routine": "nightly"})
    await added(store, "af", "100% \\u0000", JobStatus.DONE, options={"submitted_by": "phone"})
    await added(
        store, "b2", AWKWARD, JobStatus.DONE, result="A parser.", options={"routine": "nightly"}
    )

    for prefix, ids in {"a": ["a1", "af"], "af": ["af"], "%": [], "\0": [], "é": []}.items():
        assert sorted(job.id for job in await store.jobs.with_prefix(prefix, 5)) == ids
    assert await listed(store, search="parser") == ["b2", "a1"]
    assert await listed(store, search="0% \\") == ["af"]
    assert await listed(store, JobStatus.DONE) == ["b2", "af"]
    first = await store.jobs.page(None, 2, None)
    assert [job.id for job in (await store.jobs.page(None, 2, int(first.next))).items] == ["a1"]
    assert [await store.jobs.newest_of(who) for who in (None, "phone", "x")] == ["b2", "af", None]
    assert (await store.jobs.unfinished_run_of("nightly")).id == "a1"
    assert (await store.jobs.last_run_of("nightly")).id == "b2"
    assert await store.jobs.missing(["a1", "gone"]) == ["gone"]


async def test_unfinished_jobs_are_counted_and_limited(store, monkeypatch):
    monkeypatch.setattr(jobs, "MAX_UNFINISHED_JOBS", 2)
    job = await added(store, "a")
    await added(store, "b", status=JobStatus.WAITING)

    with pytest.raises(QueueFull):
        await added(store, "c")
    assert await store.jobs.unfinished_counts() == {"queued": 1, "waiting": 1}

    done = Entry(2, NOW, None, StatusChange(JobStatus.DONE))
    await store.jobs.append(Append(replace(job, status=JobStatus.DONE), 0, [done]))
    await added(store, "c")
    assert await store.jobs.unfinished_ids() == ["b", "c"]


async def test_pruning_goes_by_the_millisecond_and_spares_what_is_still_wanted(store):
    for job_id in ("old", "followed", "spared"):
        await added(store, job_id, status=JobStatus.DONE)
    await added(store, "theirs", status=JobStatus.DONE, node="b")
    await added(store, "unfinished", options={"continue_from": "followed"})
    await added(store, "new", status=JobStatus.DONE, at=NOW + timedelta(milliseconds=2))
    cutoff = NOW + timedelta(milliseconds=1)

    assert await store.jobs.ended_before(cutoff, among=["old", "new", "unfinished"]) == ["old"]
    await store.jobs.prune(cutoff, spared=["spared"], other_nodes=["b"])

    assert await listed(store) == ["new", "unfinished", "theirs", "spared", "followed"]
    assert await store.jobs.entries("old") == []


async def test_orders_wait_in_turn_and_an_approval_is_decided_once(store):
    job, ended = await added(store, "a"), Conflict("Ended.")
    await added(store, "b", status=JobStatus.DONE)
    asked = Approval("q", "a", "call", "shell", {"command": AWKWARD}, "Why.", LATER)
    await store.jobs.append(Append(job, 0, [Entry(2, NOW, None, asked)]))
    assert await store.inbox.open_approvals() == [asked]
    orders = [Steering(AWKWARD), Decide("q", approve=True), Cancel()]

    ids = [await store.inbox.add("a", order, if_ended=ended) for order in orders]

    with pytest.raises(NotFound):
        await store.inbox.add("a", Decide("q", approve=False), if_ended=ended)
    with pytest.raises(Conflict):
        await store.inbox.add("b", Cancel(), if_ended=ended)
    await store.jobs.append(Append(job, 0, [Entry(3, NOW, None, orders[0])], orders=ids[:1]))
    assert list((await store.inbox.orders("a")).values()) == orders[1:]


async def test_usage_adds_up_and_an_unknown_price_stays_unknown(store):
    for name, cost in (("b", 0.1), ("b", 0.2), ("B", None), ("B", 0.5)):
        store.usage.count_soon(NOW, name, Usage(2**31, 1, cost_usd=cost))
        await store.usage.flush()

    rows = await store.usage.since(date.min)

    assert [(r.provider, r.input_tokens, r.cost_usd, r.known_cost_usd) for r in rows] == [
        ("B", 2**32, None, 0.5),
        ("b", 2**32, 0.3, 0.3),
    ]
    assert await store.key_usage.since(date.min) == []


async def test_notes_are_found_by_their_words_and_kept_once(store):
    long = "".join(chr(0x4E00 + n * 7919 % 20_000) for n in range(4000))
    texts = ["Deploys run from scripts/release.sh", "The tests need Redis", "東京のサーバー", long]
    notes = [await store.notes.save(text, NOW) for text in texts]

    async def found(words):
        return [notes.index(note) for note in await store.notes.search(words, 1)]

    assert await store.notes.save(long, LATER) == notes[3]
    assert [await found(each) for each in ("deploying", "RELEASE", "testing redis deploy")] == [
        [0],
        [0],
        [1],
    ]
    assert [await found(each) for each in ("サーバーはどこ", "the", '" OR -* (', "\0")] == [
        [2],
        [],
        [],
        [],
    ]
    assert await store.notes.forget(notes[0].id) == notes[0]
    assert await found("release") == []


async def test_a_first_note_is_found_though_its_saver_was_cancelled(store):
    assert await store.notes.search("redis", 1) == []

    with anyio.move_on_after(0):
        await store.notes.save("The tests need Redis", NOW)
    await store.notes.forget(0)  # a later write, so the first has landed if it ever will

    assert await store.notes.search("redis", 1) == await store.notes.newest(1)


async def test_responses_chain_belong_to_their_owner_and_expire_together(store):
    gateway = store.gateway
    turns = [
        Transcript(
            [{"id": f"in{n}", "text": AWKWARD}], {"id": f"r{n}", "output": [{"id": f"o{n}"}]}
        )
        for n in (1, 2)
    ]
    await gateway.add_response("key", turns[0], None, NOW + timedelta(hours=1))
    await gateway.add_response("key", turns[1], await gateway.thread("key", "r1", NOW), LATER)
    for until in (NOW, LATER):
        await gateway.add_signatures("key", "label", [], until)

    await gateway.prune(NOW + timedelta(hours=2))

    thread = await gateway.thread("key", "r2", NOW)
    assert [item["id"] for item in thread.items] == ["in1", "o1", "in2", "o2"]
    assert await gateway.thread("other", "r2", NOW) is None
    assert await gateway.response("key", "r2", NOW) == turns[1].response
    assert await gateway.items_beside("key", "o1", NOW) == await gateway.items_of(
        "key", ["r1"], NOW
    )
    assert await gateway.signatures("key", ["label", "other"], NOW) == {"label": []}
    await gateway.prune(LATER)
    assert await gateway.response("key", "r1", NOW) is None


async def test_health_routines_and_tokens_are_replaced_and_removed(store):
    token, state = AccessToken("phone", Role.VIEWER, NOW), RoutineState("@daily", NOW)
    for fingerprint in ("old", "new"):
        await store.health.save("a", Health(fingerprint))
        await store.routines.save(fingerprint, state)
    await store.routines.save("old", None)
    await store.tokens.add("digest", token)

    assert await store.health.load() == {"a": Health("new")}
    assert await store.routines.load() == {"new": state}
    assert await store.tokens.load() == {"digest": token}
    await store.tokens.remove("phone")
    assert await store.tokens.load() == {}
