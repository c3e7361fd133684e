import threading

import pytest

from support.sandbox import attempts, eventually, is_alive, provider, shell
from zora_py.testing import Call, Refuse, Say

# A child, and a grandchild that has left the process group and lost its parent.
LINGERING = """
echo ran >> ran.txt
(setsid sh -c 'trap "" TERM; echo $$ > detached.pid; sleep 300' &)
echo $$ > shell.pid
sleep 300
"""


def lingering_pids(sandbox):
    return [int(sandbox.await_file(name)) for name in ("shell.pid", "detached.pid")]


def test_killed_inside_a_tool_it_is_not_run_again_and_leaves_no_process(daemon, vendor):
    model = vendor(shell(LINGERING), Say("Carried on."))
    daemon.start(provider("a", model))
    job = daemon.submit()
    pids = lingering_pids(daemon)

    daemon.kill()
    eventually(lambda: not any(map(is_alive, pids)))
    daemon.start()

    assert daemon.finish(job).result == "Carried on."
    assert (daemon.work / "ran.txt").read_text() == "ran\n"
    assert "interrupted and its outcome is unknown" in model.requests[-1].results[0]


@pytest.mark.heavy
def test_killed_between_parallel_calls_only_those_that_started_are_reported(daemon, vendor):
    commands = ["echo one", "echo two > two.txt; sleep 300", "touch three.txt"]
    model = vendor(Say(calls=[Call("shell", {"command": c}) for c in commands]), Say("Done."))
    daemon.start(provider("a", model))
    job = daemon.submit()
    daemon.await_file("two.txt")

    daemon.kill()
    daemon.start()

    assert daemon.finish(job).status == "done"
    one, two = model.requests[-1].results
    assert one == "one\n"
    assert "interrupted" in two
    assert not (daemon.work / "three.txt").exists()


def test_every_acknowledged_job_survives_kill_9(daemon, vendor):
    gate = threading.Event()
    daemon.start(provider("a", vendor(Say("Done.", gate=gate))), agent={"max_parallel_jobs": 2})
    jobs = [daemon.submit(f"Task {number}") for number in range(12)]

    daemon.kill()
    gate.set()
    daemon.start()

    assert [daemon.finish(job).result for job in jobs] == ["Done."] * 12


@pytest.mark.heavy
def test_sigterm_lets_a_short_tool_finish_and_leaves_the_job_resumable(daemon, vendor):
    tool = shell("echo > started.txt; until [ -e go ]; do sleep 0.02; done; echo finished")
    model = vendor(tool, Say("Resumed."))
    daemon.start(provider("a", model))
    job = daemon.submit()
    daemon.await_file("started.txt")

    daemon.daemon.terminate()
    eventually(lambda: "stopping" in daemon.home.log_file.read_text())
    (daemon.work / "go").touch()

    assert daemon.daemon.wait(20) == 0
    assert not daemon.home.socket.exists()
    assert len(model.requests) == 1
    daemon.start()

    assert daemon.finish(job).result == "Resumed."
    assert model.requests[-1].results == ("finished\n",)


@pytest.mark.heavy
def test_sigterm_ends_a_long_tool_and_all_that_it_started(daemon, vendor):
    model = vendor(shell(LINGERING), Say("Resumed."))
    daemon.start(provider("a", model))
    job = daemon.submit()
    pids = lingering_pids(daemon)

    assert daemon.stop() == 0
    assert not any(map(is_alive, pids))
    daemon.start()

    assert daemon.finish(job).result == "Resumed."
    assert "interrupted" in model.requests[-1].results[0]


def test_cancel_ends_every_descendant(zora, vendor):
    zora.start(provider("a", vendor(shell(LINGERING))))
    job = zora.submit()
    pids = lingering_pids(zora)

    assert zora.client.cancel(job.id).status == "cancelled"
    assert not any(map(is_alive, pids))


@pytest.mark.heavy
def test_a_resumed_job_stays_with_its_provider_and_is_not_charged_for_downtime(daemon, vendor):
    backup = vendor(Say("Stuck", gate=threading.Event()), Say("Finished."))
    daemon.start(
        provider("primary", vendor(Say("Stuck", gate=threading.Event()))), provider("b", backup)
    )
    job = daemon.await_status(daemon.submit(), "running")
    daemon.client.handoff(job.id)
    eventually(lambda: backup.open_streams)

    daemon.kill()
    daemon.start()

    assert attempts(daemon.finish(job)) == [("primary", None), ("b", None), ("b", None)]
    entries = [e for e in daemon.client.events(job.id) if e.type == "status"]
    running, stopped = entries[-4:-2]
    assert stopped.timestamp == running.timestamp


@pytest.mark.heavy
def test_what_a_command_changed_before_a_stop_reaches_the_successor(daemon, vendor):
    first = vendor(shell("echo x > made; sleep 300"), Refuse("quota"))
    daemon.start(provider("a", first), provider("b", vendor()))
    job = daemon.submit()
    daemon.await_file("made")

    daemon.stop()
    daemon.start()
    daemon.await_status(job, "done")

    assert daemon.client.handoffs(job.id)[0].files_changed == ("made",)
