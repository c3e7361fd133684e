"""Which node each job is with, and the one DBOS workflow that may run it or take it."""

import secrets
from collections import defaultdict
from collections.abc import Collection, Iterator

from zora_py.core.errors import Conflict, Superseded
from zora_py.core.events import JobStatus
from zora_py.core.job import Job
from zora_py.store.database import Database, Guard, Statement
from zora_py.store.postgres.locks import lock

# These are stored with every queued job, so they never change. DBOS runs a workflow only under
# the version that it was queued with.
WORKFLOWS_VERSION = "1"
RUN_JOB = "run_job"
TAKE_JOB = "take_job"

_UNFINISHED = "status IN ({})".format(", ".join(f"'{s}'" for s in JobStatus if not s.has_ended))
UNFINISHED_PLACED = f"placements JOIN jobs ON jobs.id = placements.job_id WHERE {_UNFINISHED}"


def queue_of_node(node: str) -> str:
    return f"node:{node}"


def queue_of_directory(directory: str) -> str:
    return f"shared:{directory}"


def enqueue(job_id: str, node: str | None, shared_dir: str | None) -> Iterator[Statement]:
    """In the queue of `node`, or else of the directory. Any earlier workflow of it is void."""
    workflow = f"{job_id}-{secrets.token_hex(6)}"
    queue = queue_of_node(node) if node else queue_of_directory(shared_dir or "")
    yield (
        "INSERT INTO placements VALUES (?, ?, ?, ?) ON CONFLICT (job_id) DO UPDATE "
        "SET node = excluded.node, workflow = excluded.workflow",
        (job_id, node, shared_dir, workflow),
    )
    yield (  # by its number, so that a job which moves keeps its place
        "SELECT dbos.enqueue_workflow(?, ?, ARRAY[to_json(id), to_json(?::text)], "
        "workflow_id => ?, app_version => ?, priority => least(number, 2147483647)::int) "
        "FROM jobs WHERE id = ?",
        (RUN_JOB if node else TAKE_JOB, queue, shared_dir, workflow, WORKFLOWS_VERSION, job_id),
    )


def only_run_of_its_routine(job: Job) -> Iterator[Statement]:
    routine = job.options.routine
    yield lock(f"routine {routine}")
    yield Guard(
        "SELECT 1 WHERE NOT EXISTS "
        f"(SELECT 1 FROM jobs WHERE routine = ? AND id != ? AND {_UNFINISHED})",
        (routine, job.id),
        Conflict(f'Another run of "{routine}" has not ended.'),
    )


def only_for_workflow(job_id: str, workflow: str) -> Statement:
    return _guard(job_id, "workflow = ?", workflow)


def only_while_on(job_id: str, node: str | None) -> Statement:
    return _guard(job_id, "coalesce(node, '') = ?", node or "")


def _guard(job_id: str, condition: str, value: str) -> Guard:
    query = f"UPDATE placements SET node = node WHERE job_id = ? AND {condition}"
    return Guard(query, (job_id, value), Superseded(f"Job {job_id} has moved."))


class PlacementStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def is_due(self, job_id: str, workflow: str) -> bool:
        """Whether the job is unfinished, and this is still its workflow."""
        query = f"SELECT 1 FROM {UNFINISHED_PLACED} AND job_id = ? AND workflow = ?"
        return bool(await self._database.read(query, job_id, workflow))

    async def take(self, job_id: str, workflow: str, node: str, shared_dir: str) -> None:
        """From that directory's queue. Raises `Superseded` if it is no longer there."""
        await self._database.write(
            only_for_workflow(job_id, workflow), *enqueue(job_id, node, shared_dir)
        )

    async def movable_on(self, node: str, shared_dirs: Collection[str]) -> list[str]:
        rows = await self._database.read(
            f"SELECT job_id FROM {UNFINISHED_PLACED} AND node = ? AND shared_dir = ANY(?) "
            "ORDER BY number",
            node,
            list(shared_dirs),
        )
        return [job_id for (job_id,) in rows]

    async def queued_in(self) -> dict[str, int]:
        """How many wait in the queue of each shared directory."""
        query = f"SELECT shared_dir, count(*) FROM {UNFINISHED_PLACED} AND node IS NULL GROUP BY 1"
        return dict(await self._database.read(query))

    async def with_orders(self) -> dict[str, str | None]:
        """The node of each job that has an order to obey."""
        return dict(
            await self._database.read(
                f"SELECT job_id, node FROM {UNFINISHED_PLACED} "
                "AND job_id IN (SELECT job_id FROM inbox)"
            )
        )

    async def epochs(self, job_ids: Collection[str]) -> dict[str, int]:
        query = "SELECT id, epoch FROM jobs WHERE id = ANY(?)"
        return dict(await self._database.read(query, list(job_ids)))

    async def progress(self, job_ids: Collection[str]) -> dict[str, tuple[int, JobStatus]]:
        """The last `seq` of each, and its status."""
        query = "SELECT id, last_seq, status FROM jobs WHERE id = ANY(?)"
        rows = await self._database.read(query, list(job_ids))
        return {job_id: (last_seq, JobStatus(status)) for job_id, last_seq, status in rows}

    async def counts(self) -> dict[str, dict[str, int]]:
        """Of unfinished jobs, by node and then status."""
        counts: dict[str, dict[str, int]] = defaultdict(dict)
        for node, status, count in await self._database.read(
            f"SELECT node, status, count(*) FROM {UNFINISHED_PLACED} GROUP BY 1, 2"
        ):
            counts[node][status] = count
        return counts
