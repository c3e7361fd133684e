"""Only a job's newest owner can write to its journal."""

import threading
from datetime import date

import pytest

from support.sandbox import eventually, provider, shell
from zora_py import Entry, Job, JobStatus, Usage
from zora_py.core.errors import OutcomeUnknown, Superseded
from zora_py.core.events import StatusChange
from zora_py.core.timing import utc_now
from zora_py.store.jobs import Append, JobRecord
from zora_py.testing import Say

JOB = Job("a" * 12, "Work.", "/", utc_now(), utc_now())


def turn(seq, epoch):
    return Append(JOB, epoch, [Entry(seq, utc_now(), "a", Usage(1, 1))])


@pytest.fixture
async def store(store):
    queued = Entry(1, utc_now(), None, StatusChange(JobStatus.QUEUED))
    await store.jobs.add(JobRecord(JOB, [queued]))
    return store


async def test_a_claim_shuts_out_the_last_owner(store):
    [claimed] = await store.jobs.claim([await store.jobs.load(JOB.id)])

    with pytest.raises(Superseded):
        await store.jobs.append(turn(2, epoch=0))
    await store.jobs.append(turn(2, claimed.epoch))
    with pytest.raises(Superseded):
        await store.jobs.append(turn(2, epoch=0))


async def test_a_claim_fails_if_the_job_has_moved_on_since_it_was_read(store):
    stale = await store.jobs.load(JOB.id)
    await store.jobs.append(turn(2, epoch=0))

    with pytest.raises(Superseded):
        await store.jobs.claim([stale])


async def test_an_append_cannot_leave_a_gap(store):
    with pytest.raises(Superseded):
        await store.jobs.append(turn(3, epoch=0))


async def test_an_append_that_is_repeated_counts_once(store):
    for _ in range(2):
        await store.jobs.append(turn(2, epoch=0))

    assert len(await store.jobs.entries(JOB.id)) == 2
    assert [day.turns for day in await store.usage.since(date.min)] == [1]


def test_a_job_that_is_taken_over_runs_no_further_call_and_writes_nothing(zora, vendor):
    gate = threading.Event()
    model = vendor(shell("touch ran", gate=gate))
    zora.start(provider("a", model))
    job = zora.submit()
    eventually(lambda: model.open_streams)
    before = zora.events(job)

    zora.sql("UPDATE jobs SET epoch = epoch + 1")
    gate.set()

    eventually(lambda: zora.provider("a").running_jobs == 0)
    assert not (zora.work / "ran").exists()
    assert zora.events(job) == before


def test_a_commit_that_lands_unacknowledged_is_not_doubled(zora, vendor):
    zora.start(provider("a", vendor(shell("echo ran >> ran.txt"), Say("Done."))))
    store = zora.engine.store.jobs
    append, failures = store.append, [OutcomeUnknown("The disk did not say.")]

    async def landing_in_silence(batch):
        await append(batch)
        if failures and batch.entries[-1].type == "tool_call":
            raise failures.pop()

    store.append = landing_in_silence
    job = zora.run()

    assert (job.result, failures) == ("Done.", [])
    assert (zora.work / "ran.txt").read_text() == "ran\n"
    assert [day.turns for day in zora.client.usage()] == [2]


def test_an_entry_that_can_never_be_stored_fails_the_job_and_does_not_run(zora, vendor):
    zora.start(provider("a", vendor(shell("touch unstorable"))))
    zora.sql(
        "CREATE TRIGGER refuse BEFORE INSERT ON events WHEN instr(new.entry, 'unstorable') "
        "BEGIN SELECT RAISE(ABORT, 'not this'); END"
    )

    job = zora.run()

    assert job.status == "failed"
    assert "could not be recorded" in job.error
    assert not (zora.work / "unstorable").exists()
