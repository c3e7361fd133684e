"""An order is stored first and obeyed after, so it takes effect wholly or not at all."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, suppress

import anyio
import pytest

from support.sandbox import OPEN_SHELL, attempts, eventually, provider, shell, stuck, until_go
from zora_py import RequestError
from zora_py.core.errors import Conflict
from zora_py.core.events import Move, Steering
from zora_py.core.orders import Cancel, Decide
from zora_py.store.sqlite.database import SqliteDatabase
from zora_py.store.store import Store
from zora_py.testing import Refuse, Say

FLAGGING = OPEN_SHELL | {"actions": {"always_flag": ["shell"]}}


def leave_in_the_inbox(zora, job, order):
    """As a daemon would that died just after storing it."""

    async def add():
        async with aclosing(Store(SqliteDatabase(zora.home.database))) as store:
            await store.inbox.add(job.id, order, if_ended=Conflict(""))

    anyio.run(add)


def refused_as_full(request, *arguments, **options):
    with pytest.raises(RequestError) as refusal:
        request(*arguments, **options)
    assert refusal.value.status == 507


@pytest.mark.parametrize("ending", ["kill", "stop"])
@pytest.mark.heavy
def test_a_move_acknowledged_during_a_tool_outlasts_the_daemon(daemon, vendor, ending):
    daemon.start(provider("a", vendor(until_go(), Say("Stayed."))), provider("b", vendor()))
    job = daemon.submit()
    daemon.await_file("started")

    daemon.client.handoff(job.id)
    getattr(daemon, ending)()
    daemon.start()

    assert attempts(daemon.finish(job)) == [("a", None), ("b", None)]
    assert daemon.client.handoffs(job.id)[0].reason == "manual"


def test_a_move_of_a_job_that_waits_for_approval_outlasts_the_daemon(zora, vendor):
    zora.start(provider("a", vendor(shell("echo"))), provider("b", vendor()), policy=FLAGGING)
    job = zora.await_status(zora.submit(), "needs_approval")

    zora.client.handoff(job.id)
    zora.stop()
    zora.start().decide("last", approve=True)

    assert zora.finish(job).provider == "b"


@pytest.mark.heavy
def test_an_approval_on_a_full_disk_has_no_effect_and_can_be_given_again(daemon, vendor):
    daemon.start(provider("a", vendor(shell("echo ran >> ran"), Say("Done."))), policy=FLAGGING)
    job = daemon.await_status(daemon.submit(), "needs_approval")

    with daemon.full_disk():
        refused_as_full(daemon.client.decide, job.id, approve=True)

    assert daemon.client.wait(job.id, 1.5).status == "needs_approval"
    assert not (daemon.work / "ran").exists()
    assert daemon.client.decide(job.id, approve=True).decision == "approved"
    assert daemon.finish(job).result == "Done."
    assert (daemon.work / "ran").read_text() == "ran\n"


@pytest.mark.heavy
def test_a_cancel_on_a_full_disk_can_be_given_again(daemon, vendor):
    model = vendor(stuck())
    daemon.start(provider("a", model))
    job = daemon.submit()
    eventually(lambda: model.open_streams)

    with daemon.full_disk():
        refused_as_full(daemon.client.cancel, job.id)

    assert model.open_streams == 1
    assert daemon.client.cancel(job.id).status == "cancelled"


@pytest.mark.heavy
def test_steering_or_a_move_on_a_full_disk_has_no_effect(daemon, vendor):
    model = vendor(until_go(), Say("Done."))
    daemon.start(provider("a", model), provider("b", vendor()))
    job = daemon.submit("Work.")
    daemon.await_file("started")

    with daemon.full_disk():
        refused_as_full(daemon.client.steer, job.id, "Never heard.")
        refused_as_full(daemon.client.handoff, job.id)
    (daemon.work / "go").touch()

    assert attempts(daemon.finish(job)) == [("a", None)]
    assert model.requests[-1].user_texts == ("Work.",)


@pytest.mark.parametrize(
    ("order", "status", "worker", "texts"),
    [
        (Cancel(), "cancelled", "a", None),
        (Move("b"), "done", "b", ("Work.",)),
        (Steering("Hurry."), "done", "a", ("Work.\n\nHurry.",)),
    ],
)
def test_an_order_left_in_the_inbox_is_obeyed_before_anything_else(
    zora, vendor, order, status, worker, texts
):
    model = vendor(stuck(), Say("Done."))
    zora.start(provider("a", model), provider("b", model))
    job = zora.submit("Work.")
    eventually(lambda: model.open_streams)
    zora.stop()

    leave_in_the_inbox(zora, job, order)
    zora.start()

    job = zora.finish(job)
    assert (job.status, job.provider) == (status, worker)
    assert [request.user_texts for request in model.requests[1:]] == ([texts] if texts else [])
    assert zora.sql("SELECT * FROM inbox") == []


def test_a_decision_left_in_the_inbox_stands_though_the_question_has_since_expired(zora, vendor):
    zora.start(provider("a", vendor(shell("echo ran >> ran"), Say("Done."))), policy=FLAGGING)
    job = zora.await_status(zora.submit(), "needs_approval")
    [asked] = zora.client.approvals()
    zora.stop()

    leave_in_the_inbox(zora, job, Decide(asked.id, approve=True))
    zora.clock.jump(hours=2)
    zora.start()

    assert zora.finish(job).result == "Done."
    assert (zora.work / "ran").read_text() == "ran\n"


def test_an_order_that_came_too_late_does_not_haunt_a_retry(zora, vendor):
    zora.start(provider("a", vendor(stuck(), Say("Done."))))
    job = zora.await_status(zora.submit(), "running")
    eventually(lambda: zora.provider("a").running_jobs)
    zora.stop()
    leave_in_the_inbox(zora, job, Cancel())
    leave_in_the_inbox(zora, job, Cancel())
    zora.start(provider("a", vendor()))
    assert zora.finish(job).status == "cancelled"

    assert zora.finish(zora.client.retry(job.id)).status == "done"


def at_once(count, request):
    """The replies of those that were not refused."""

    def attempt(number):
        with suppress(RequestError):
            return request(number)

    with ThreadPoolExecutor(count) as pool:
        return list(filter(None, pool.map(attempt, range(count))))


def test_of_several_decisions_at_once_exactly_one_counts(zora, vendor):
    zora.start(provider("a", vendor(shell("echo"), Say("Done."))), policy=FLAGGING)
    job = zora.await_status(zora.submit(), "needs_approval")

    [accepted] = at_once(8, lambda number: zora.client.decide(job.id, approve=bool(number % 2)))

    assert zora.events(zora.finish(job), "approval")[1:] == [accepted]


def test_of_several_retries_at_once_exactly_one_counts(zora, vendor):
    model = vendor(Refuse("content_filter"), stuck())
    zora.start(provider("a", model))
    job = zora.run()

    assert len(at_once(8, lambda _: zora.client.retry(job.id))) == 1
    eventually(lambda: model.open_streams)
    assert len(zora.client.cancel(job.id).attempts) == 2
