"""What is settled when a job is put down unfinished, and when it is picked up again."""

from zora_py.core.events import JobStatus, StatusChange
from zora_py.core.messages import ToolResult, interrupted
from zora_py.jobs.approvals import DENIED
from zora_py.jobs.attempt import directory_watch, record_changes
from zora_py.jobs.history import unanswered_calls
from zora_py.jobs.live import LiveJob

_STOPPED = StatusChange(JobStatus.QUEUED, "The daemon stopped while the job was running.")


async def pick_up(live: LiveJob) -> str | None:
    """Gives the provider that the job was under way with, and should stay with."""
    journal = live.journal
    if journal.job.status is JobStatus.NEEDS_APPROVAL:
        await _finish_the_held_call(live)
    job = journal.job
    if job.status is JobStatus.RUNNING:
        # Dated at the last sign of life, so that the time spent dead is not run time.
        for call in unanswered_calls(journal.entries):
            journal.add(interrupted(call), job.provider, at=job.updated_at)
        journal.add(_STOPPED, at=job.updated_at)
    if job.attempts and job.attempts[-1].error is None:  # cut off before it could look for itself
        began = job.attempts[-1].started_at.timestamp()
        await record_changes(directory_watch(live, since=began), live)
    was_under_way = journal.job.reason == _STOPPED.reason and job.attempts[-1].error is None
    return job.provider if was_under_way else None


async def _finish_the_held_call(live: LiveJob) -> None:
    """It never started, so this is its first and only run."""
    journal, overseer = live.journal, live.overseer
    assert overseer.latest
    call = next(c for c in unanswered_calls(journal.entries) if c.id == overseer.latest.call_id)
    await overseer.await_decision()
    await live.shared.workshop.mcp.ready()
    result = overseer.denial(call) or await live.toolbox(journal.job.provider or "").run(call)
    overseer.latest = None
    journal.add(result, journal.job.provider)
    await journal.commit_patiently()


def put_down(live: LiveJob, *, is_cancelled: bool) -> None:
    """A job that waits for approval goes on waiting, unless it is cancelled."""
    journal, status = live.journal, live.journal.job.status
    is_held = status is JobStatus.NEEDS_APPROVAL
    if status.has_ended or (is_held and not is_cancelled):
        return
    if live.overseer.pending:
        live.overseer.decide(approve=False, reason="the job was cancelled.")
    for call in unanswered_calls(journal.entries):
        never_ran = ToolResult(
            call.id, call.tool, f"{DENIED}: the job was cancelled.", is_error=True
        )
        journal.add(never_ran if is_held else interrupted(call), journal.job.provider)
    if is_cancelled:
        journal.add(StatusChange(JobStatus.CANCELLED))
    elif status is JobStatus.RUNNING:
        journal.add(_STOPPED)
