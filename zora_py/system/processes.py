"""Child processes that cannot outlive their owner."""

import os
import subprocess
import sys
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

import anyio
from anyio.abc import Process

from zora_py.system.deadlines import job_deadline

_KEEPER = Path(__file__).with_name("keeper.py")
_KEEPER_PATIENCE = 5.0


@asynccontextmanager
async def supervised(
    command: Sequence[str],
    *,
    env: Mapping[str, str],
    cwd: Path | None = None,
    stdin: int = subprocess.DEVNULL,
    stderr: int | IO[Any] = subprocess.STDOUT,
    is_the_jobs_own: bool = False,
) -> AsyncIterator[Process]:
    """Runs `command`. It and all its descendants end with this block, or with this process.

    One that `is_the_jobs_own`, and not a server that jobs share, also ends at the job's deadline.
    """
    keepers_end, lifeline = os.pipe()
    deadline = job_deadline.get() if is_the_jobs_own else None
    process: Process | None = None
    try:
        async with deadline.kept_on(lifeline) if deadline else nullcontext():
            with anyio.CancelScope(shield=True):
                process = await anyio.open_process(
                    [sys.executable, "-I", "-S", str(_KEEPER), str(keepers_end), *command],
                    stdin=stdin,
                    stderr=stderr,
                    cwd=cwd,
                    env=env,
                    pass_fds=[keepers_end],
                    # Out of reach of signals sent to the daemon's group: it must stay to clean up.
                    start_new_session=True,
                )
            assert process
            os.close(keepers_end)
            yield process
    finally:
        os.close(lifeline)
        if process is None:
            os.close(keepers_end)
        else:
            with anyio.move_on_after(_KEEPER_PATIENCE, shield=True):
                await process.aclose()
