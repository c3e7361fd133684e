"""A name stands for one daemon, since caps and jobs are kept by it."""

import shutil

import pytest

from support.sandbox import eventually, provider, stuck
from zora_py.testing import Say

pytestmark = pytest.mark.heavy


def test_of_two_copies_of_one_home_only_the_later_goes_on(fleet, vendor):
    entry = provider("main", vendor())
    [first] = fleet.start("a", entry)
    clone = fleet.node("clone").configure(entry, fleet={"node": "a"})
    shutil.copy(first.home.id_file, clone.home.id_file)

    clone.start()

    assert first.daemon.wait(20) == 2
    assert "another daemon has taken this node's name" in first.home.log_file.read_text()
    assert clone.sees(first).status == "up"


def test_another_home_gets_a_name_only_once_no_job_is_tied_to_it(fleet, vendor):
    model = vendor(stuck())
    a, b = fleet.start("ab", provider("main", model))
    job = a.submit()
    eventually(lambda: model.open_streams)
    a.stop()
    newcomer = fleet.node("new").configure(provider("main", model), fleet={"node": "a"})

    assert 'Another daemon is the node "a"' in newcomer.cli("start").stderr
    assert 'is the node "a" already' in a.cli("fleet", "join", "--node", "renamed").stderr
    b.client.cancel(job.id)
    assert newcomer.start().health().node == "a"


def test_a_node_prunes_its_own_jobs_until_it_has_been_gone_for_as_long(fleet, vendor):
    fleet.lease, entry = 5, provider("main", vendor(lambda _: Say("Done.")))
    a, b = fleet.start_together(
        fleet.node("a").configure(entry, agent={"keep_jobs_for": 2, "heartbeat_interval": 0.2}),
        fleet.node("b").configure(entry),
    )
    theirs = b.run()
    a.run()

    eventually(lambda: [job.id for job in a.client.jobs().items] == [theirs.id])
    b.stop()

    eventually(lambda: [node.name for node in a.client.nodes()] == ["a"])
    assert a.client.jobs().items == ()
    eventually(lambda: a.sql("SELECT * FROM dbos.workflow_status") == [])
