"""`zora fleet join` moves a home in, whole, however often it is begun."""

import asyncio
import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from support.gateway_clients import ask
from support.postgres import PASSWORD
from support.release import RELEASED, holds
from support.sandbox import A_DOLLAR_A_TURN, Sandbox, eventually, free_port, provider, steps, stuck
from zora_py.fleet.workflows import create_schema
from zora_py.testing import Refuse, Say

pytestmark = pytest.mark.heavy


def alone(fleet, name, *providers, **settings):
    node = fleet.node(name)
    Sandbox.configure(node, *providers, **settings)
    return node


def everything(node):
    client = node.client
    jobs = [job for job in client.jobs().items if job.status.has_ended]
    return (
        [replace(job, node=None) for job in jobs],
        [(node.events(job), client.handoffs(job.id), client.diff(job.id)) for job in jobs],
        client.notes(search="heron"),
        client.tokens(),
    )


def test_a_home_that_is_at_work_joins_whole_and_carries_on(fleet, vendor):
    script = [steps(3, until=2, then=stuck())]
    first = vendor(Refuse("quota", retry_after=3600))
    paid = provider("paid", vendor(lambda request: script[0](request)), **A_DOLLAR_A_TURN)
    node = alone(fleet, "laptop", provider("first", first), paid)
    node.home.config.write_text(f"# Mine.\n{node.home.config.read_text()}")
    del node.env["ZORA_DATABASE_URL"]
    node.start()
    node.client.remember("The staging host is called heron.")
    node.client.add_token("phone", "viewer")
    (node.work / "brief.txt").write_text("A brief.")
    cancelled = node.submit(attachments=[node.work / "brief.txt"], idempotency_key="k")
    eventually(lambda: len(node.events(cancelled, "tool_result")) == 2)
    node.client.cancel(cancelled.id)
    (node.work / "steps.txt").unlink()
    unfinished = node.submit()
    eventually(lambda: len(node.events(unfinished, "tool_result")) == 2)
    before, spent = everything(node), node.provider("paid").cost_today_usd
    script[0] = steps(3)

    done = node.cli("fleet", "join", fleet.url, "--node", "laptop")

    assert done.stdout.startswith("Moved 2 jobs in, 1 of them unfinished.\n"), done.stderr
    job = node.finish(unfinished)
    assert (job.result, job.node, node.steps_taken()) == ("All done.", "laptop", [1, 2, 3])
    after = everything(node)
    assert (after[0][1:], after[1][1:], *after[2:]) == before
    assert (node.provider("first").available, len(first.requests)) == (False, 1)
    assert node.provider("paid").cost_today_usd >= spent + 2
    again = node.submit(attachments=[node.work / "brief.txt"], idempotency_key="k")
    assert again.id == cancelled.id
    assert node.client.remember("Another.").id == 2
    assert node.home.config.read_text().startswith("# Mine.")
    assert PASSWORD not in node.home.config.read_text()
    assert node.home.env_file.stat().st_mode & 0o077 == 0

    usage = node.client.usage()
    assert node.cli("fleet", "join").returncode == 0
    assert (len(node.client.jobs().items), node.client.usage()) == (2, usage)
    node.client.retry(cancelled.id)
    assert node.finish(cancelled).result == "All done."

    node.cli("stop")
    Sandbox.configure(node, paid)
    assert "have moved into a fleet" in node.cli("start").stderr


@pytest.mark.parametrize("schema", sorted(path.stem for path in RELEASED.glob("schema-*.db")))
def test_a_released_home_opens_whole_after_joining(fleet, vendor, schema):
    then = json.loads((RELEASED / f"{schema}.json").read_text())
    node = fleet.node("old")
    node.configure(provider("new", vendor(), enabled=False), agent={"keep_jobs_for": "3650d"})
    shutil.copy(RELEASED / f"{schema}.db", node.home.database)
    assert "Run `zora fleet join`" in node.cli("start").stderr

    assert node.cli("fleet", "join").returncode == 0

    with node.http() as http:
        for old in then["jobs"]:
            now = http.get(f"/api/jobs/{old['id']}").json()
            assert (now["task"], now["node"]) == (old["task"], "old")
            if old["status"] in ("done", "failed", "cancelled"):
                assert holds(now, old)
    with closing(sqlite3.connect(node.home.database)) as old:
        for table in ("events", "handoffs", "attachments", "notes", "responses", "daily_usage"):
            columns = ", ".join(
                c[1] for c in old.execute(f"PRAGMA table_info({table})") if c[1] != "number"
            )
            query = f"SELECT {columns} FROM {table}"
            assert set(old.execute(query)) <= set(node.sql(query)), table


@pytest.mark.parametrize("dump", sorted(RELEASED.glob("fleet-*.sql")), ids=lambda path: path.stem)
def test_a_released_fleet_opens_whole_and_its_queued_jobs_resume(fleet, vendor, dump):
    node = fleet.node("old")
    node.sql(dump.read_text())
    asyncio.run(create_schema(fleet.url))
    node.sql(  # as that release queued them
        "SELECT dbos.enqueue_workflow('run_job', 'node:old', ARRAY[to_json(job_id), 'null'], "
        "workflow_id => workflow, app_version => '1') FROM placements"
    )
    node.home.create()
    node.home.id_file.write_text(node.sql("SELECT home FROM nodes")[0][0])
    stored = node.sql("SELECT job_id, entry FROM events ORDER BY seq")
    model = vendor(Say("Resumed."), protocol="anthropic")

    node.start(provider("new", model, cost_tier="free"), agent={"keep_jobs_for": "3650d"})

    jobs = {
        job.task: node.finish(job)
        for job in node.client.jobs().items
        if job.status != "needs_approval"
    }
    assert [jobs[task].result for task in ("running", "queued")] == ["Resumed."] * 2
    for job in node.client.jobs().items:
        now = [entry.to_json() for entry in node.client.events(job.id, follow=False)]
        then = [json.loads(entry) for job_id, entry in stored if job_id == job.id]
        assert holds(json.loads(json.dumps(now)), then)


@pytest.mark.parametrize("when", [b"INSERT INTO imports", b"COMMIT"])
def test_a_join_that_is_cut_short_is_finished_by_the_next(fleet, vendor, when):
    node = alone(fleet, "laptop", provider("main", vendor(), **A_DOLLAR_A_TURN)).on_a_cable()
    node.start()
    job = node.run()
    node.stop()

    node.cable.lose_the_reply_to(*dict.fromkeys([b"INSERT INTO imports", when]))
    assert node.cli("fleet", "join").returncode == 1

    assert "Run `zora fleet join`" in node.cli("start").stderr
    assert node.cli("fleet", "join").returncode == 0
    assert [each.id for each in node.client.jobs().items] == [job.id]
    assert (node.client.usage()[0].turns, node.provider("main").cost_today_usd) == (1, 1)


def test_a_second_home_adds_to_the_first_and_loses_nothing_that_collides(fleet, vendor):
    model = vendor(lambda _: Say("Hello."))
    nodes = [alone(fleet, name, provider("main", model, **A_DOLLAR_A_TURN)) for name in "ab"]
    for node in nodes:
        node.start()
        node.run(idempotency_key="same")
        node.client.add_token("phone", "viewer")
        for text in ("Both know this.", f"Only {node.name} knows this."):
            node.client.remember(text)
    a, b = nodes
    a.cli("fleet", "join", "--node", "a")

    assert 'Another daemon is the node "a"' in b.cli("fleet", "join", "--node", "a").stderr
    assert (
        "Connection refused" in b.cli("fleet", "join", fleet.postgres.url(port=free_port())).stderr
    )
    assert (b.daemon.poll(), b.client.health().node) == (None, None)
    assert 'now "phone@b"' in b.cli("fleet", "join", "--node", "b").stderr

    assert [job.node for job in a.client.jobs().items] == ["b", "a"]
    assert (len(a.client.notes()), len(a.client.tokens())) == (3, 2)
    assert (a.client.usage()[0].turns, b.provider("main").cost_today_usd) == (2, 2)


def test_stored_responses_and_a_routines_last_run_join_too(fleet, vendor):
    model = vendor(Say("Heron."), Say("Again."))
    node = alone(fleet, "laptop", provider("a", model))
    del node.env["ZORA_DATABASE_URL"]
    node.start()
    first = ask(node, "openai-responses").json()
    node.cli("routines", "add", "nightly", "@daily", "Tidy up.")
    job = node.finish(node.client.run_routine("nightly"))

    assert node.cli("fleet", "join", fleet.url, "--node", "laptop").returncode == 0

    assert ask(node, "openai-responses", previous_response_id=first["id"]).status_code == 200
    assert "Heron." in model.requests[-1].content.decode()
    assert [routine.last_job_id for routine in node.client.routines()] == [job.id]
