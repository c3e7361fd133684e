"""Child processes that cannot outlive their owner."""

import os
import subprocess
import sys
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import IO, Any

import anyio
from anyio.abc import Process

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
) -> AsyncIterator[Process]:
    """Runs `command`. It and all its descendants end with this block, or with this process."""
    keepers_end, lifeline = os.pipe()
    try:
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
    except BaseException:
        os.close(lifeline)
        raise
    finally:
        os.close(keepers_end)

    try:
        yield process
    finally:
        os.close(lifeline)
        with anyio.move_on_after(_KEEPER_PATIENCE, shield=True):
            await process.aclose()
