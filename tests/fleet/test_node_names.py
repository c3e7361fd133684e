"""A name stands for one daemon, since caps and jobs are kept by it."""

import shutil

import pytest

from support.sandbox import eventually, provider, stuck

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
