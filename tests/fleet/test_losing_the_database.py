"""Without its database a node stands still, says so, and loses nothing."""

import threading
from contextlib import closing

import pytest

from support.fleet import Fleet
from support.postgres import PASSWORD, Postgres
from support.sandbox import eventually, free_port, provider, shell, stuck
from zora_py import RequestError
from zora_py.testing import Say

pytestmark = pytest.mark.heavy


def test_an_outage_longer_than_the_lease_moves_nothing_and_loses_nothing(
    tmp_path, vendor, postgres
):
    gate = threading.Event()
    model = vendor(shell("echo ran >> ran.txt", gate=gate), Say("Done."))
    with closing(Postgres()) as own, closing(Fleet(tmp_path, own, lease=3)) as fleet:
        a, b = fleet.start("ab", provider("main", model))
        job = a.begin_shared()
        eventually(lambda: model.open_streams)

        a.freeze()  # so that the other is sure to be back first
        own.crash()
        gate.set()
        eventually(lambda: "Jobs stand still" in " ".join(b.client.health().warnings))
        with pytest.raises(RequestError, match="Cannot use the fleet's database") as refusal:
            b.submit()
        with b.http() as http:
            turn = {"model": "auto", "messages": [{"role": "user", "content": "Hello."}]}
            assert http.post("/v1/chat/completions", json=turn).status_code == 200
        own.start()
        b.sql("UPDATE nodes SET lease_ends_at = now() - interval '1 hour'")
        eventually(lambda: b.sql("SELECT name FROM live_nodes") == [("b",)])
        a.thaw()

        job = b.finish(job)
        assert (job.result, job.node, len(job.attempts), job.warnings) == ("Done.", "a", 1, ())
        assert (fleet.shared / "ran.txt").read_text() == "ran\n"
        assert refusal.value.status == 507

        own.crash()
        assert (a.stop(), b.stop()) == (0, 0)
        assert "Check that PostgreSQL is running" in a.cli("doctor").stdout


def test_a_commit_whose_reply_is_lost_is_not_doubled(fleet, vendor):
    a = fleet.node("a").on_a_cable()
    a.start(provider("main", vendor(shell("echo ran >> ran.txt"), Say("Done."))))

    a.cable.lose_the_reply_to(b'"type":"tool_call"', b"COMMIT")
    job = a.run()

    assert (job.result, a.cable.has_lost_it) == ("Done.", True)
    assert (a.work / "ran.txt").read_text() == "ran\n"
    assert [day.turns for day in a.client.usage()] == [2]


def test_a_node_that_is_cut_off_can_still_be_stopped(fleet, vendor):
    fleet.lease = 3
    a = fleet.node("a").on_a_cable()
    model = vendor(stuck(), Say("Done."))
    a.start(provider("main", model))
    job = a.submit()
    eventually(lambda: model.open_streams)

    a.cable.cut()
    assert a.stop() == 0

    a.cable.mend()
    a.start()
    assert a.finish(job).result == "Done."


def test_a_node_that_cannot_start_says_why_and_keeps_the_password_to_itself(fleet, vendor):
    a, twin = fleet.node("a"), fleet.node("twin")
    a.start(provider("main", vendor()))
    twin.configure(provider("main", vendor()), fleet={"node": "A"})
    complaints = {
        fleet.url: 'Another daemon is the node "a"',
        fleet.postgres.url(fleet.database, free_port()): "Connection refused",
        fleet.postgres.url("absent"): 'database "absent" does not exist',
        fleet.url.replace("//zora", "//stranger"): "password authentication failed",
        fleet.url.replace("postgresql:", "mysql:"): "is not a PostgreSQL URL",
        "": "needs ZORA_DATABASE_URL, which is not set",
    }

    for url, complaint in complaints.items():
        twin.env["ZORA_DATABASE_URL"] = url
        done = twin.cli("start")
        assert (done.returncode > 0, complaint in done.stderr) == (True, True), done.stderr
        assert PASSWORD not in done.stderr

    a.stop()
    a.sql("INSERT INTO versions SELECT max(version) + 1 FROM versions")
    assert "written by a newer Zora" in a.cli("start").stderr
