import threading

import pytest

from support.sandbox import eventually, is_alive, provider, stuck
from zora_py.testing import Refuse, Say


@pytest.mark.parametrize("option", ["after", "continue_from"])
def test_a_job_waits_for_the_other_across_a_restart_and_holds_no_slot(zora, vendor, option):
    gate = threading.Event()
    model = vendor(lambda request: Say(f"Did {request.user_texts[-1]}", gate=gate))
    zora.start(provider("a", model))
    first = zora.submit("one")
    second = zora.submit("two", **{option: "last"})
    assert first.id in eventually(lambda: zora.client.job(second.id).reason)

    zora.stop()
    zora.start()
    assert zora.client.job(second.id).attempts == ()
    gate.set()

    assert zora.finish(second).result == "Did two"
    assert zora.client.job(first.id).updated_at <= zora.client.job(second.id).attempts[0].started_at
    assert ("Did one" in model.requests[-1].content.decode()) == (option == "continue_from")


def test_a_chain_fails_with_the_reason_and_can_be_carried_on(zora, vendor):
    model = vendor(Refuse("content_filter"), Say("Done."))
    zora.start(provider("a", model))
    first, second, third = zora.submit(), zora.submit(after="last"), zora.submit(after="last")

    assert f"job {first.id}, which failed: a: content_filter" in zora.finish(second).error
    assert second.id in zora.finish(third).error
    assert len(model.requests) == 1

    for job in (first, second, third):
        zora.client.retry(job.id)
    assert zora.finish(third).status == "done"


def test_either_job_can_be_cancelled(zora, vendor):
    zora.start(provider("a", vendor(stuck())))
    first = zora.submit()
    second, third = zora.submit(after=first.id), zora.submit(after=first.id)

    assert zora.client.cancel(second.id).status == "cancelled"
    zora.client.cancel(first.id)
    assert "which was cancelled" in zora.finish(third).error
    assert "There is no job" in zora.cli("run", "Go.", "--after", "nothing").stderr


@pytest.mark.heavy
def test_a_routine_has_the_options_and_can_come_after_another(zora, vendor):
    zora.start(provider("a", vendor()))
    zora.cli("routines", "add", "build", "@daily", "Build.", "--setup", "touch built")
    zora.cli(
        "routines", "add", "audit", "@daily", "Audit.", "--after", "build", "--check", "ls built"
    )

    zora.clock.jump(days=1)
    runs = {report.name: report.last_job_id for report in zora.client.routines()}

    audit = zora.client.wait(runs["audit"], 30)
    assert (audit.options.after, audit.check.passed) == (runs["build"], True)
    assert str(zora.work) in zora.cli("routines").stdout


def test_the_machine_is_kept_awake_while_a_job_runs(zora, vendor):
    zora.install(
        "systemd-inhibit",
        f"""
        import os, time
        print(os.getpid(), file=open("{zora.work}/pid", "w"), flush=True)
        time.sleep(60)
    """,
    )
    zora.start(provider("a", vendor(stuck())))
    job = zora.submit()
    inhibitor = int(zora.await_file("pid"))
    assert is_alive(inhibitor)

    zora.client.cancel(job.id)

    eventually(lambda: not is_alive(inhibitor))
