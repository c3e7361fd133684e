"""What is settled when a job is put down unfinished, and when it is picked up again."""

from zora_py.core.events import JobStatus, NodeChange, StatusChange
from zora_py.core.job import Job
from zora_py.core.messages import ToolCall
from zora_py.jobs.approvals import Approvals, denied
from zora_py.jobs.handoff import files_changed, news_of
from zora_py.jobs.journal.journal import Journal
from zora_py.tools.toolbox import Toolbox
from zora_py.workspace.workspace import Workspace

_STOPPED = StatusChange(JobStatus.QUEUED, "The daemon stopped while the job was running.")


async def finish_the_held_call(journal: Journal, approvals: Approvals, tools: Toolbox) -> None:
    """It never started, so this is its first and only run."""
    asked = journal.state.approval
    assert asked
    call = journal.state.open_calls.get(asked.call_id)
    if call is None:  # it is a check or a setup, which the next attempt begins with
        await approvals.outcome(ToolCall(asked.call_id, asked.tool, asked.arguments))
        return
    denial = await approvals.outcome(call)
    await tools.ready()
    journal.add(denial or await tools.run(call), journal.job.provider)
    await journal.commit()


def close_the_cut_attempt(journal: Journal) -> None:
    """Dated at the last sign of life, so that the time spent dead is not running time."""
    job = journal.job
    if job.status is JobStatus.RUNNING:
        journal.interrupt_open_calls(at=job.updated_at)
        journal.add(_STOPPED, at=job.updated_at)


def note_unseen_changes(journal: Journal, workspace: Workspace) -> None:
    """For an attempt that was cut off before it could tell of them itself."""
    job = journal.job
    if job.attempts and job.attempts[-1].error is None:
        known = set(files_changed(journal.entries))
        if paths := [p for p in workspace.recorder.all_paths(job.directory) if p not in known]:
            journal.add(news_of(paths), job.provider)


def suspend(journal: Journal) -> None:
    """A job that waits, for a provider or for approval, goes on waiting."""
    if journal.job.status is JobStatus.RUNNING:
        journal.interrupt_open_calls()
        journal.add(_STOPPED)


def leave_the_node(journal: Journal, node: str | None, reason: str) -> None:
    """For `node`, or with None for any that shares its directory."""
    job = journal.job
    if job.status is not JobStatus.NEEDS_APPROVAL:
        journal.set_status(JobStatus.QUEUED)
    journal.add(NodeChange(node, reason))
    if job.attempts:
        journal.warn(
            f"It has left node {job.node}. The snapshots of what it changed there stay behind, so "
            "its diff and undo leave that out. So do its /tmp and any agent CLI's session."
        )


def wants_a_slot(job: Job) -> bool:
    """As opposed to one that waits for a provider, a person or another job."""
    is_ready = job.status is JobStatus.QUEUED and job.reason in (None, _STOPPED.reason)
    return is_ready or job.status is JobStatus.RUNNING


def end_early(
    journal: Journal, approvals: Approvals, status: JobStatus, reason: str | None = None
) -> None:
    """Leaves no call and no question open."""
    why = "the job was cancelled." if status is JobStatus.CANCELLED else "the job failed."
    approvals.deny_if_pending(why)
    if journal.job.status is JobStatus.NEEDS_APPROVAL:  # so they never started
        for call in list(journal.state.open_calls.values()):
            journal.add(denied(call, why), journal.job.provider)
    journal.interrupt_open_calls()
    journal.set_status(status, reason)
