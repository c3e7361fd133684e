"""Zora's jobs as MCP tools. There is none to approve a call: that is for a person."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec
from mcp.server import MCPServer
from mcp.server.mcpserver.exceptions import ToolError

from zora_py.cli.daemon_control.on_demand import ensure_daemon
from zora_py.cli.display.narration import story
from zora_py.cli.environment import callers_environment
from zora_py.client import Client
from zora_py.config.home import Home
from zora_py.core.errors import ZoraError
from zora_py.core.job import Job
from zora_py.core.text import one_line, shorten
from zora_py.core.version import VERSION

# Most MCP clients give up on a call after a minute.
_LONGEST_WAIT = 50.0
_SHOWN = (
    "id",
    "status",
    "provider",
    "result",
    "error",
    "reason",
    "resume_at",
    "usage",
    "check",
    "branch",
)
_LONGEST_PATCH = 100_000


def build_server(home: Home | None) -> MCPServer:
    """With no `home`, the daemon is on another machine."""
    server = MCPServer("zora", version=VERSION, log_level="WARNING")

    @contextmanager
    def zora() -> Iterator[Client]:
        try:
            client = Client(home.root if home else None)
            if home:
                ensure_daemon(home, client)
            yield client
        except ZoraError as error:
            raise ToolError(str(error)) from error

    @server.tool()
    def submit_job(
        task: str,
        cwd: str | None = None,
        provider: str | None = None,
        max_cost_tier: str | None = None,
        continue_from: str | None = None,
        model: str | None = None,
        check: str | None = None,
        worktree: bool = False,
        setup: str | None = None,
        after: str | None = None,
    ) -> dict[str, Any]:
        """Start a task in the background. It carries on across providers' limits and restarts.

        It is done only once the command `check` passes. With `worktree` it works on a branch of
        its own. The command `setup` runs first. It starts once the job `after` is done.
        """
        directory = cwd or (Path.cwd() if home and not continue_from else None)
        with zora() as client:
            return _summary(
                client.submit(
                    task,
                    cwd=directory,
                    provider=provider,
                    max_cost_tier=max_cost_tier,
                    continue_from=continue_from,
                    model=model,
                    check=check,
                    worktree=worktree,
                    setup=setup,
                    after=after,
                    env=callers_environment() if home and directory else None,
                )
            )

    @server.tool()
    def get_job(job_id: str, wait_seconds: float = 0) -> dict[str, Any]:
        """A job's status and, once it is done, its result. It can wait up to 50 s for the end."""
        with zora() as client:
            return _summary(client.wait(job_id, min(max(wait_seconds, 0), _LONGEST_WAIT)))

    @server.tool()
    def get_job_log(job_id: str, after: int = 0) -> dict[str, Any]:
        """What has happened in a job. Pass `next` as `after` to get only what is new."""
        with zora() as client:
            entries = list(client.events(job_id, after=after, follow=False))
        return {"log": story(entries), "next": entries[-1].seq if entries else after}

    @server.tool()
    def list_jobs(limit: int = 20) -> dict[str, Any]:
        """The newest jobs."""
        with zora() as client:
            jobs = client.jobs(limit=limit).items
        return {
            "items": [
                {"id": j.id, "status": j.status, "cwd": j.cwd, "task": one_line(j.task, 200)}
                for j in jobs
            ]
        }

    @server.tool()
    def steer_job(job_id: str, text: str) -> dict[str, Any]:
        """Add an instruction to a job that has not ended."""
        with zora() as client:
            return _summary(client.steer(job_id, text))

    @server.tool()
    def cancel_job(job_id: str) -> dict[str, Any]:
        """Stop a job."""
        with zora() as client:
            return _summary(client.cancel(job_id))

    @server.tool()
    def get_job_diff(job_id: str) -> dict[str, Any]:
        """The files that a job has changed, and the patch, which is cut if it is very long."""
        with zora() as client:
            changes: dict[str, Any] = msgspec.to_builtins(client.changes(job_id))
            patch = client.diff(job_id).decode(errors="replace")
        return changes | {"patch": shorten(patch, _LONGEST_PATCH)}

    @server.tool()
    def undo_job(job_id: str, redo: bool = False) -> dict[str, Any]:
        """Put back what a job changed or, with `redo`, reverse that."""
        with zora() as client:
            return dict(msgspec.to_builtins((client.redo if redo else client.undo)(job_id)))

    @server.tool()
    def apply_job(job_id: str) -> dict[str, Any]:
        """Bring a worktree job's work into the user's tree. On a conflict, nothing is changed."""
        with zora() as client:
            return dict(msgspec.to_builtins(client.apply(job_id)))

    return server


def _summary(job: Job) -> dict[str, Any]:
    return {name: msgspec.to_builtins(getattr(job, name)) for name in _SHOWN}
