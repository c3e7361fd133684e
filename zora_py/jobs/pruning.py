"""Removing old jobs, and all that was kept for them."""

from collections.abc import Sequence
from datetime import datetime

import anyio.to_thread

from zora_py.store.jobs import JobStore
from zora_py.workspace.machine import Machine


async def prune_jobs(
    store: JobStore, machine: Machine, before: datetime, other_nodes: Sequence[str] = ()
) -> None:
    """One whose worktree has work that is nowhere else stays, so `other_nodes` prune their own."""
    worktrees, snapshots, environments = machine.worktrees, machine.snapshots, machine.environments
    owners = worktrees.job_ids()
    due = [*await store.ended_before(before, among=owners), *await store.missing(owners)]
    spared = [job_id for job_id in due if await worktrees.holds_unapplied_work(job_id)]
    await store.prune(before, spared=spared, other_nodes=other_nodes)
    await worktrees.remove([job_id for job_id in await store.missing(due) if job_id not in spared])
    await snapshots.remove(await store.missing(snapshots.job_ids()))
    environments.remove(await store.missing(await anyio.to_thread.run_sync(environments.job_ids)))
