"""DBOS, which queues jobs and hands them out again after a crash. It has threads of its own.

A workflow here has no steps: the journal stays the only record of a job.
"""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

import anyio
from dbos import DBOS, DBOSPortableJSONSerializer

from zora_py.core.errors import StorageUnavailable
from zora_py.core.text import one_line
from zora_py.store.postgres.connections import connection_options
from zora_py.store.postgres.placements import (
    RUN_JOB,
    TAKE_JOB,
    WORKFLOWS_VERSION,
    queue_of_directory,
    queue_of_node,
)

T = TypeVar("T")
# It takes the ids of a job and of the workflow, and the job's shared directory.
Handler = Callable[[str, str, str], Coroutine[Any, Any, None]]

# A shared queue is looked at only when this node has room, so never by the clock.
_NEVER = 1e6
_TO_STOP = 3.0
_DELETED_AT_ONCE = 1000


class Workflows:
    """`run` has a job in this node's queue. `take` has one in a shared directory's.

    `after_a_take` is called once DBOS would hand out another.
    """

    def __init__(self, url: str, node: str, shared_dirs: Sequence[str], patience: float) -> None:
        self._url = url
        self._node = node
        self._shared_dirs = shared_dirs
        self._patience = patience
        self._is_running = False

    async def start(self, run: Handler, take: Handler, after_a_take: Callable[[], None]) -> None:
        loop = asyncio.get_running_loop()

        async def on_our_loop(handler: Handler, job_id: str, shared_dir: str | None) -> None:
            work = handler(job_id, DBOS.workflow_id or "", shared_dir or "")
            await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, loop))

        @DBOS.workflow(name=RUN_JOB, max_recovery_attempts=None)
        async def run_job(job_id: str, shared_dir: str | None) -> None:
            await on_our_loop(run, job_id, shared_dir)

        @DBOS.workflow(name=TAKE_JOB, max_recovery_attempts=None)
        async def take_job(job_id: str, shared_dir: str | None) -> None:
            task = asyncio.current_task()
            assert task
            task.add_done_callback(lambda _: loop.call_soon_threadsafe(after_a_take))
            await on_our_loop(take, job_id, shared_dir)

        await _in_a_thread(self._launch)
        self._is_running = True

    def look_at_its_own_queue(self) -> None:
        if self._is_running:
            DBOS.wake_queue(queue_of_node(self._node))

    def take_one_from(self, shared_dir: str) -> None:
        if self._is_running:
            DBOS.wake_queue(queue_of_directory(shared_dir))

    async def recover(self, node: str) -> None:
        """Puts back in their queues the workflows that a dead node had."""
        await _in_a_thread(lambda: DBOS.recover_workflows([node]))

    async def prune(self) -> None:
        await _in_a_thread(self._delete_finished)

    async def stop(self) -> None:
        """A workflow that is under way stays pending, for this node's next start."""
        self._is_running = False
        with anyio.move_on_after(_TO_STOP), suppress(StorageUnavailable):
            await _in_a_thread(lambda: DBOS.destroy(destroy_registry=True))

    def _launch(self) -> None:
        _log_with_ours()
        DBOS(
            config={
                "name": "zora",
                "system_database_url": _for_sqlalchemy(self._url),
                "application_version": WORKFLOWS_VERSION,
                "executor_id": self._node,
                "serializer": DBOSPortableJSONSerializer(),
                "use_listen_notify": False,
                "enable_otlp": False,
                "log_level": "ERROR",
                "max_executor_threads": 8,
                "sys_db_pool_size": 4,
                "sys_db_idle_transaction_timeout_sec": self._patience,
                "db_engine_kwargs": {
                    "pool_pre_ping": True,
                    "connect_args": connection_options(self._patience),
                },
            }
        )
        own, shared = queue_of_node(self._node), list(map(queue_of_directory, self._shared_dirs))
        DBOS.listen_queues([own, *shared])
        DBOS.launch()
        DBOS.register_queue(own, on_conflict="always_update")
        for queue in shared:
            DBOS.register_queue(
                queue,
                worker_concurrency=1,
                polling_interval_sec=_NEVER,
                on_conflict="always_update",
            )

    def _delete_finished(self) -> None:
        while finished := DBOS.list_workflows(
            status="SUCCESS", limit=_DELETED_AT_ONCE, load_input=False, load_output=False
        ):
            DBOS.delete_workflows([each.workflow_id for each in finished])


async def create_schema(url: str) -> None:
    """For one who queues jobs without being a node."""
    _log_with_ours()
    await _in_a_thread(lambda: DBOS.migrate(_for_sqlalchemy(url)))


def _for_sqlalchemy(url: str) -> str:
    return "postgresql:" + url.partition(":")[2]


def _log_with_ours() -> None:
    """With a handler there, DBOS adds none of its own, which would write past the redactor."""
    logger = logging.getLogger("dbos")
    logger.handlers, logger.propagate = [logging.NullHandler()], True


def _in_a_thread(call: Callable[[], T]) -> Awaitable[T]:
    """A daemon thread, since DBOS waits for a lost database for ever, and a stop must not."""
    outcome = Future[T]()
    outcome.set_running_or_notify_cancel()

    def work() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            problem = one_line(str(error), 300)
            outcome.set_exception(StorageUnavailable(f"DBOS cannot use the database: {problem}"))

    threading.Thread(target=work, name="zora-dbos", daemon=True).start()
    return asyncio.wrap_future(outcome)
