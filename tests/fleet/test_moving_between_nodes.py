"""A job in a shared directory outlives its node. Any other waits for it."""

import shutil
import threading

import pytest

from support.repositories import git, lend_programs, repository
from support.sandbox import eventually, is_alive, provider, shell, steps, stuck
from zora_py import RequestError
from zora_py.testing import Refuse, Say

pytestmark = pytest.mark.heavy

SHORT = 3


def nodes_of(node, job):
    return [change.node for change in node.events(job, "node")]


def held_after_two_steps():
    """The model's first go at the third step does not end until the gate opens."""
    gate, asked, go_on = threading.Event(), threading.Event(), steps(4)

    def model(request):
        if len(request.results) == 2 and not asked.is_set():
            asked.set()
            return shell("echo 3 >> steps.txt; echo finished step 3", gate=gate)
        return go_on(request)

    return model, asked, gate


def test_a_killed_nodes_shared_job_moves_and_its_own_job_waits(fleet, vendor):
    fleet.lease = SHORT
    model, asked, _ = held_after_two_steps()
    is_back = threading.Event()

    def either(request):
        if request.user_texts[0].startswith("Pinned."):
            return Say("Back.") if is_back.is_set() else stuck()
        return model(request)

    a, b = fleet.start("ab", provider("main", vendor(either)))
    shared, pinned = a.begin_shared(), a.submit("Pinned.")
    a.await_status(pinned, "running")
    assert asked.wait(20)

    a.kill()
    job = b.finish(shared)

    assert (job.result, fleet.steps_taken()) == ("All done.", [1, 2, 3, 4])
    assert nodes_of(b, job) == ["a", None, "b"]
    assert "snapshots of what it changed there stay behind" in job.warnings[0]
    assert "environment that it was given is not on node b" in job.warnings[1]
    assert "Moving to another node: a stopped answering." in b.cli("logs", job.id).stdout
    [omission] = b.client.changes(job.id).left_out
    assert "on node a" in omission.why
    assert b.client.job(pinned.id).reason == "It stands still: its node, a, is down."
    eventually(
        lambda: b.client.health().warnings == ("Node a is down, with 1 job waiting for it.",)
    )
    with pytest.raises(RequestError, match="are on node a, which is not up"):
        b.client.diff(pinned.id)

    late = b.client.submit("Pinned.", cwd=a.work, on="a")
    doomed = b.client.submit("Pinned.", on="a")
    assert "was down when this was submitted" in late.warnings[0]
    assert b.client.cancel(doomed.id).status == "cancelled"
    b.client.steer(pinned.id, "Be brief.")
    assert len(b.events(pinned, "steering")) == 1
    is_back.set()
    a.start()
    assert [b.finish(each).result for each in (pinned, late)] == ["Back.", "Back."]


def test_a_node_that_wakes_after_its_lease_runs_nothing_more(fleet, vendor):
    fleet.lease = SHORT
    model, asked, gate = held_after_two_steps()
    a, b = fleet.start("ab", provider("main", vendor(model)))
    job = a.begin_shared()
    assert asked.wait(20)

    a.freeze()
    gate.set()  # the reply, with its call, is waiting for it when it wakes
    job = b.finish(job)
    journal = b.events(job)
    a.thaw()

    b.await_seeing(a, "up")
    eventually(lambda: a.provider("main").running_jobs == 0)
    assert fleet.steps_taken() == [1, 2, 3, 4]
    assert (job.node, a.events(job)) == ("b", journal)


@pytest.mark.parametrize("trouble", ["frozen", "cut off"])
def test_a_running_command_ends_before_another_node_takes_its_job(fleet, vendor, trouble):
    fleet.lease = SHORT
    long = shell("echo $$ > pid; sleep 60")
    look = shell("kill -0 $(cat pid) && echo alive || echo gone")
    script = (long, look)

    def model(request):
        done = len(request.results)
        return script[done] if done < 2 else Say(request.results[1].split()[-1])

    a, b = fleet.node("a").on_a_cable(), fleet.node("b")
    entry = provider("main", vendor(model))
    fleet.start_together(a.configure(entry), b.configure(entry))
    job = a.begin_shared()
    eventually(lambda: (fleet.shared / "pid").exists() and (fleet.shared / "pid").read_text())

    a.freeze() if trouble == "frozen" else a.cable.cut()

    assert b.finish(job).result == "gone"
    a.thaw() if trouble == "frozen" else a.cable.mend()
    b.await_seeing(a, "up")
    assert a.finish(job).node == "b"


def test_a_sleeping_nodes_own_job_and_its_command_carry_on_when_it_wakes(fleet, vendor):
    fleet.lease = SHORT
    waiting = shell("echo $$ >> pid; until [ -e go ]; do sleep 0.02; done; echo finished")
    model = vendor(waiting, Say("Done."))
    a, b = fleet.start("ab", provider("main", model))
    job = a.submit()
    pid = int(a.await_file("pid"))
    handed_out = "SELECT status FROM dbos.workflow_status"

    a.freeze()
    eventually(lambda: b.sql(handed_out) == [("ENQUEUED",)], timeout=30)
    a.thaw()
    eventually(lambda: b.sql(handed_out) == [("PENDING",)])
    assert is_alive(pid)
    (a.work / "go").touch()

    job = b.finish(job)
    assert (job.result, len(job.attempts), len(model.requests)) == ("Done.", 1, 2)
    eventually(lambda: b.sql(handed_out) == [("SUCCESS",)])


def test_a_restart_moves_nothing_and_a_stop_does_after_the_lease(fleet, vendor):
    model = vendor(stuck(), stuck(), Say("Done."))
    a, b = fleet.start("ab", provider("main", model))
    job = a.begin_shared()
    eventually(lambda: len(model.requests) == 1)

    assert a.stop() == 0
    assert b.sees(a).status == "stopped"
    a.configure(provider("main", model), fleet={"lease": SHORT}).start()
    eventually(lambda: len(model.requests) == 2)
    assert nodes_of(b, job) == ["a"]

    a.stop()
    assert b.finish(job).node == "b"


def test_a_job_goes_to_the_node_that_has_the_provider_it_needs(fleet, vendor):
    first = vendor(steps(3, until=1, then=Refuse("quota", retry_after=3600)))
    second = vendor(steps(3))
    a, b = fleet.node("a"), fleet.node("b")
    seeing = provider("second", second, capabilities=["coding", "vision"])
    fleet.start_together(a.configure(provider("first", first)), b.configure(seeing))

    job = a.finish(a.begin_shared())

    assert (job.result, fleet.steps_taken()) == ("All done.", [1, 2, 3])
    assert [(each.node, each.reason) for each in a.events(job, "node")] == [
        ("a", None),
        ("b", "it has second"),
    ]
    assert [attempt.provider for attempt in job.attempts] == ["first", "second"]
    a.client.reset_provider("first")
    for options in ({"provider": "second"}, {"capabilities": ["vision"]}):
        job = a.finish(a.begin_shared(**options))
        assert (job.node, [each.provider for each in job.attempts]) == ("b", ["second"])
    with pytest.raises(RequestError, match="No provider could ever"):
        a.submit(capabilities=["vision"])

    b.stop()
    a.await_seeing(b, "stopped")
    job = a.await_status(a.begin_shared(capabilities=["vision"]), "waiting")
    assert "second on b: that node is stopped" in job.reason
    b.start()
    assert a.finish(job).node == "b"


def test_shared_jobs_go_to_whichever_node_has_a_free_slot(fleet, vendor):
    gate = threading.Event()
    model = vendor(lambda _: Say("Done.", gate=gate))
    a, b = fleet.node("a"), fleet.node("b")
    fleet.start_together(
        a.configure(provider("main", model), agent={"max_parallel_jobs": 1}),
        b.configure(provider("main", model), agent={"max_parallel_jobs": 2}),
    )

    jobs = [a.submit_shared(f"Job {number}") for number in range(6)]

    eventually(lambda: [node.jobs for node in a.client.nodes()] == [{"running": 1}, {"running": 2}])
    assert [b.client.job(job.id).node for job in jobs[3:]] == [None] * 3
    assert b.client.cancel(jobs[3].id).status == "cancelled"
    b.client.steer(jobs[4].id, "Be brief.")
    gate.set()
    assert [a.finish(job).status for job in jobs] == [*["done"] * 3, "cancelled", "done", "done"]
    assert sum(b"Be brief." in request.content for request in model.requests) == 1


def test_a_command_providers_attempt_is_moved_only_when_asked(fleet):
    fleet.lease = SHORT
    source = """
        import os, time
        with open("ran", "a") as ran:
            ran.write("once\\n")
        time.sleep(0 if os.path.exists("quick") else 60)
        print("Done.")
    """
    nodes = [fleet.node(name) for name in "ab"]
    for node in nodes:
        node.install("agent", source)
        node.configure({"name": "cli", "type": "command", "command": ["agent", "{prompt}"]})
    a, b = fleet.start_together(*nodes)
    job = a.begin_shared()
    eventually((fleet.shared / "ran").exists)

    a.kill()
    eventually(lambda: b.sql("SELECT status FROM dbos.workflow_status") == [("ENQUEUED",)], 30)

    assert (b.client.job(job.id).node, (fleet.shared / "ran").read_text()) == ("a", "once\n")
    (fleet.shared / "quick").touch()
    b.client.cancel(job.id)
    b.client.retry(job.id)
    assert (b.finish(job).node, b.finish(job).result) == ("b", "Done.")


def test_a_job_that_a_node_cannot_read_holds_up_neither_it_nor_the_others(fleet, vendor):
    fleet.lease = SHORT
    model = vendor(stuck(), stuck(), stuck(), Say("Done."))
    a, b = fleet.start("ab", provider("main", model))
    unreadable, ordinary = a.begin_shared(), a.begin_shared()
    eventually(lambda: model.open_streams == 2)

    a.sql(
        "INSERT INTO inbox (id, job_id, type, content) VALUES ('x', %s, 'newer', '{}')", ordinary.id
    )
    a.client.steer(ordinary.id, "Be brief.")
    eventually(lambda: len(model.requests) == 3)
    a.kill()
    newer = (
        """UPDATE events SET entry = replace(entry, '"status",', '"newer",') WHERE job_id = %s"""
    )
    b.sql(newer, unreadable.id)

    assert b.finish(ordinary).node == "b"
    assert b.client.job(unreadable.id).node == "a"


def test_a_node_that_has_not_mounted_the_directory_passes_its_jobs_on(fleet, vendor):
    if not shutil.which("bwrap"):
        pytest.skip("bubblewrap is not installed")
    entry = provider("main", vendor(lambda _: Say("Done.")))
    a, b = fleet.node("a"), fleet.node("b")
    hiding = ["--die-with-parent", "--dev-bind", "/", "/", "--tmpfs", str(fleet.shared)]
    b.command = [shutil.which("bwrap"), *hiding, *b.command]
    a.start(entry, agent={"max_parallel_jobs": 1})
    b.start(entry)
    (fleet.shared / "project").mkdir()

    jobs = []
    while not b.client.health().warnings:  # until it has taken one
        jobs += map(
            a.finish, [a.client.submit("Work.", cwd=fleet.shared / "project") for _ in range(8)]
        )

    assert {(job.status, job.node) for job in jobs} == {("done", "a")}
    assert f"Is {fleet.shared} mounted?" in b.client.health().warnings[0]


def test_a_node_that_does_not_share_a_directory_leaves_its_jobs_alone(fleet, vendor):
    fleet.lease = SHORT
    model = vendor(stuck(), Say("Done."))
    a, b = fleet.node("a"), fleet.node("b")
    entry = provider("main", model)
    fleet.start_together(a.configure(entry), b.configure(entry, fleet={"shared_dirs": []}))
    job = a.submit_shared()
    eventually(lambda: model.open_streams)

    a.kill()
    eventually(lambda: ("ENQUEUED",) in b.sql("SELECT status FROM dbos.workflow_status"), 30)
    follow_up = b.client.submit("And more.", continue_from=job.id)

    assert (b.client.job(job.id).node, follow_up.node) == ("a", "a")
    a.start()
    assert (b.finish(follow_up).result, b.finish(job).warnings) == ("Done.", ())


def test_a_worktree_is_committed_by_its_node_when_its_job_was_cancelled_meanwhile(fleet, vendor):
    model = vendor(shell("echo kept > new.txt"), stuck())
    nodes = [fleet.node(name).configure(provider("main", model)) for name in "ab"]
    lend_programs(nodes[0], "git")
    a, b = fleet.start_together(*nodes)
    repository(a.work, {"old.txt": "old"})
    job = a.submit(worktree=True)
    eventually(lambda: len(model.requests) == 2)
    a.stop()
    branch = b.client.job(job.id).branch

    assert b.client.cancel(job.id).warnings == ()
    assert git(a.work, "rev-list", "--count", branch) == "1"
    a.start()

    eventually(lambda: git(a.work, "rev-list", "--count", branch) == "2")
    assert b.client.apply(job.id).files == ("new.txt",)


def test_a_shared_queue_that_no_node_serves_is_named(fleet, vendor):
    a, b = fleet.node("a"), fleet.node("b")
    main = provider("main", vendor(stuck()))
    a.start(main, agent={"max_parallel_jobs": 1})
    b.start(main, fleet={"shared_dirs": []})
    a.await_status(a.submit(), "running")
    a.submit_shared()

    a.stop()

    warning = f"No node that is up shares {fleet.shared}, which has 1 job queued."
    assert eventually(lambda: warning in b.client.health().warnings)


def test_a_job_is_moved_by_hand_to_a_provider_of_another_node(fleet, vendor):
    a, _ = fleet.start_together(
        fleet.node("a").configure(provider("mine", vendor(steps(3, until=1, then=stuck())))),
        fleet.node("b").configure(provider("theirs", vendor(steps(3)))),
    )
    eventually(lambda: len(a.client.nodes()) == 2)
    job = a.begin_shared()
    eventually(lambda: len(a.events(job, "tool_result")) == 1)

    assert a.cli("handoff", job.id, "theirs").returncode == 0

    job = a.finish(job)
    assert (job.node, job.provider, fleet.steps_taken()) == ("b", "theirs", [1, 2, 3])
