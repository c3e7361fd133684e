"""A typed client for the daemon's socket."""

import base64
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from ssl import SSLCertVerificationError
from typing import Any, TypeVar
from urllib.parse import quote, urlencode

import msgspec

from zora_py.config.attachments import read_attachment
from zora_py.config.home import Home, absolute
from zora_py.core.bundle import HandoffBundle
from zora_py.core.changes import Changes, Written
from zora_py.core.errors import ConfigError, DaemonUnavailable, RequestError
from zora_py.core.events import EVENT_TYPES, Approval, Entry, JobStatus
from zora_py.core.job import Job, JobPage
from zora_py.core.reports import (
    DaemonReport,
    NodeReport,
    Note,
    ProviderReport,
    RouteReport,
    RoutineReport,
    SignInLink,
)
from zora_py.core.text import well_formed
from zora_py.core.tokens import AccessToken, NewToken
from zora_py.core.usage import DailyKeyUsage, DailyUsage
from zora_py.system.daemon_http import Remote, exchange

T = TypeVar("T")

_PATIENCE = 30.0
_LONG_POLL = 60.0


class Client:
    """Talks to the daemon of `home`, which defaults to ZORA_HOME and then `~/.zora`.

    With `url` and `token`, or with no `home` and ZORA_URL and ZORA_TOKEN set, it talks to a daemon
    on another machine. Then a `cwd` is a path there, and attachments are sent from here.

    A job may be named by its id, a unique prefix of it, or "last". Methods raise
    `DaemonUnavailable` if nothing answers, and `RequestError` if the daemon refuses. A client
    holds no connection between calls, and can be shared between threads.
    """

    def __init__(
        self,
        home: str | os.PathLike[str] | None = None,
        *,
        url: str | None = None,
        token: str | None = None,
    ) -> None:
        self._home = Home.locate(home)
        url = url or (os.environ.get("ZORA_URL") if home is None else None)
        token = token or os.environ.get("ZORA_TOKEN", "")
        self._remote = Remote(url.strip(), token.strip()) if url else None

    def submit(
        self,
        task: str,
        *,
        cwd: str | os.PathLike[str] | None = None,
        provider: str | None = None,
        capabilities: Iterable[str] = (),
        max_cost_tier: str | None = None,
        max_cost: float | None = None,
        max_turns: int | None = None,
        timeout: float | str | None = None,
        max_wait: float | str | None = None,
        continue_from: str | None = None,
        schema: Mapping[str, Any] | None = None,
        vars: Mapping[str, str] | None = None,
        attachments: Iterable[str | os.PathLike[str]] = (),
        env: Mapping[str, str] | None = None,
        model: str | None = None,
        check: str | None = None,
        setup: str | None = None,
        worktree: bool = False,
        after: str | None = None,
        session: str | os.PathLike[str] | None = None,
        idempotency_key: str | None = None,
        on: str | None = None,
    ) -> Job:
        """Returns once the job is on disk. With no `cwd` it works in the daemon's workspace.

        `env` replaces the daemon's environment for its commands. It is sent as it is given.
        In a fleet, `on` names the node that is to run it.
        """
        body = {
            "task": well_formed(task),
            "cwd": None if cwd is None else str(cwd if self._remote else absolute(cwd)),
            "provider": provider,
            "capabilities": list(capabilities),
            "max_cost_tier": max_cost_tier,
            "max_cost": max_cost,
            "max_turns": max_turns,
            "timeout": timeout,
            "max_wait": max_wait,
            "continue_from": continue_from,
            "schema": schema,
            "vars": vars,
            "attachments": [self._attachment(absolute(path)) for path in attachments],
            "env": None if env is None else dict(env),
            "model": model,
            "check": check,
            "setup": setup,
            "worktree": worktree or None,
            "after": after,
            "session": session and str(absolute(session)),
            "on": on,
        }
        headers = {"idempotency-key": idempotency_key} if idempotency_key else {}
        return self._call(Job, "POST", "/api/jobs", body=body, headers=headers)

    def job(self, job_id: str) -> Job:
        return self._call(Job, "GET", _job_path(job_id))

    def wait(self, job_id: str, timeout: float | None = None) -> Job:
        """The job once it has ended, or as it stands after `timeout` seconds."""
        while True:
            seconds = _LONG_POLL if timeout is None else timeout
            job = self._call(
                Job, "GET", _job_path(job_id), params={"wait": f"{seconds:f}"}, timeout=None
            )
            if job.status.has_ended or timeout is not None:
                return job
            job_id = job.id

    def jobs(
        self,
        *,
        status: JobStatus | str | None = None,
        search: str | None = None,
        limit: int = 50,
        cursor: str | None = None,
    ) -> JobPage:
        """`search` is text to find in a job's id, task or answer."""
        params = {
            "status": status and str(status),
            "search": search and well_formed(search),
            "limit": limit,
            "cursor": cursor,
        }
        return self._call(JobPage, "GET", "/api/jobs", params=_stated(params))

    def events(self, job_id: str, *, after: int = 0, follow: bool = True) -> Iterator[Entry]:
        """The entries past `after`. With `follow`, on until the job ends or the daemon stops."""
        path, params = _job_path(job_id, "/events"), {"after": after, "follow": follow}
        with self._request("GET", path, params=params, timeout=None) as reply:
            for line in reply:
                # A line with no end was cut off as the daemon died.
                if line.startswith(b"data:") and line.endswith(b"\n"):
                    entry = msgspec.json.decode(line.removeprefix(b"data:"))
                    if entry["type"] in EVENT_TYPES:  # the daemon may be of a later release
                        yield Entry.from_json(entry)

    def handoffs(self, job_id: str) -> list[HandoffBundle]:
        listing = self._call(dict[str, Any], "GET", _job_path(job_id, "/handoffs"))
        return [HandoffBundle.from_json(item) for item in listing["items"]]

    def changes(self, job_id: str) -> Changes:
        return self._call(Changes, "GET", _job_path(job_id, "/changes"), timeout=None)

    def diff(self, job_id: str) -> bytes:
        """A patch that `git apply` takes. It is bytes, as the files may be in any encoding."""
        with self._request("GET", _job_path(job_id, "/diff"), timeout=None) as reply:
            return reply.read()

    def undo(self, job_id: str) -> Written:
        """Puts back what the job changed. A file that has changed since is left alone."""
        return self._call(Written, "POST", _job_path(job_id, "/undo"), timeout=None)

    def redo(self, job_id: str) -> Written:
        return self._call(Written, "POST", _job_path(job_id, "/redo"), timeout=None)

    def apply(self, job_id: str) -> Written:
        """Brings a worktree's work into the user's tree, or on a conflict changes nothing."""
        return self._call(Written, "POST", _job_path(job_id, "/apply"), timeout=None)

    def cancel(self, job_id: str) -> Job:
        return self._call(Job, "POST", _job_path(job_id, "/cancel"))

    def steer(self, job_id: str, text: str) -> Job:
        return self._call(
            Job, "POST", _job_path(job_id, "/steer"), body={"text": well_formed(text)}
        )

    def handoff(self, job_id: str, provider: str | None = None) -> Job:
        """Moves a live job, once any tool that is running has finished."""
        return self._call(Job, "POST", _job_path(job_id, "/handoff"), body={"provider": provider})

    def retry(self, job_id: str) -> Job:
        """Carries a failed or cancelled job on from where it stopped."""
        return self._call(Job, "POST", _job_path(job_id, "/retry"))

    def route(
        self,
        task: str,
        *,
        provider: str | None = None,
        capabilities: Iterable[str] = (),
        max_cost_tier: str | None = None,
    ) -> RouteReport:
        """How the providers rank for a task. Nothing is run."""
        body = {
            "task": well_formed(task),
            "provider": provider,
            "capabilities": list(capabilities),
            "max_cost_tier": max_cost_tier,
        }
        return self._call(RouteReport, "POST", "/api/route", body=body)

    def providers(self) -> list[ProviderReport]:
        return self._call(dict[str, list[ProviderReport]], "GET", "/api/providers")["items"]

    def reset_provider(self, name: str) -> ProviderReport:
        return self._call(ProviderReport, "POST", f"/api/providers/{_segment(name)}/reset")

    def approvals(self) -> list[Approval]:
        return self._call(dict[str, list[Approval]], "GET", "/api/approvals")["items"]

    def decide(self, approval_id: str, *, approve: bool, reason: str | None = None) -> Approval:
        body = {"approve": approve, "reason": reason and well_formed(reason)}
        return self._call(Approval, "POST", f"/api/approvals/{_segment(approval_id)}", body=body)

    def usage(self, *, days: int = 30) -> list[DailyUsage]:
        return self._call(dict[str, list[DailyUsage]], "GET", "/api/usage", params={"days": days})[
            "items"
        ]

    def key_usage(self, *, days: int = 30) -> list[DailyKeyUsage]:
        listing = dict[str, list[DailyKeyUsage]]
        return self._call(listing, "GET", "/api/usage/keys", params={"days": days})["items"]

    def routines(self) -> list[RoutineReport]:
        return self._call(dict[str, list[RoutineReport]], "GET", "/api/routines")["items"]

    def run_routine(self, name: str) -> Job:
        return self._call(Job, "POST", f"/api/routines/{_segment(name)}/run")

    def notes(self, *, search: str | None = None) -> list[Note]:
        params = _stated({"search": search and well_formed(search)})
        return self._call(dict[str, list[Note]], "GET", "/api/memory", params=params)["items"]

    def remember(self, text: str) -> Note:
        return self._call(Note, "POST", "/api/memory", body={"text": well_formed(text)})

    def forget(self, note_id: int) -> Note:
        return self._call(Note, "DELETE", f"/api/memory/{note_id:d}")

    def health(self) -> DaemonReport:
        return self._call(DaemonReport, "GET", "/api/health")

    def nodes(self) -> list[NodeReport]:
        """Empty unless the daemon is in a fleet."""
        return self._call(dict[str, list[NodeReport]], "GET", "/api/nodes")["items"]

    def tokens(self) -> list[AccessToken]:
        return self._call(dict[str, list[AccessToken]], "GET", "/api/tokens")["items"]

    def add_token(self, name: str, role: str) -> NewToken:
        body = {"name": well_formed(name), "role": role}
        return self._call(NewToken, "POST", "/api/tokens", body=body)

    def revoke_token(self, name: str) -> AccessToken:
        return self._call(AccessToken, "DELETE", f"/api/tokens/{_segment(name)}")

    def open_dashboard(self) -> SignInLink:
        return self._call(SignInLink, "POST", "/api/dashboard")

    def close_dashboard(self) -> None:
        self._call(dict[str, Any], "DELETE", "/api/dashboard")

    def _attachment(self, path: Path) -> str | dict[str, str]:
        if self._remote is None:
            return str(path)
        file = read_attachment(str(path), base=None)
        return {"name": file.name, "data": base64.b64encode(file.data).decode()}

    def _call(self, kind: type[T], method: str, path: str, **request: Any) -> T:
        with self._request(method, path, **request) as reply:
            return msgspec.json.decode(reply.read(), type=kind)

    @contextmanager
    def _request(
        self,
        method: str,
        path: str,
        *,
        params: Mapping[str, object] | None = None,
        body: dict[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        timeout: float | None = _PATIENCE,
    ) -> Iterator[HTTPResponse]:
        target = f"{path}?{urlencode(params, errors='replace')}" if params else path
        content = None if body is None else json.dumps(_stated(body)).encode()
        try:
            address = self._remote or self._home.socket_address
            with exchange(address, method, target, content, headers or {}, timeout) as reply:
                _check(reply)
                yield reply
        except SSLCertVerificationError as error:
            raise ConfigError(
                f"The daemon's certificate is not trusted: {error.verify_message}. If your own "
                "authority signed it, name that one's certificate in SSL_CERT_FILE."
            ) from error
        except (HTTPException, OSError) as error:
            if self._remote:
                message = f"No daemon answers at {self._remote.url}: {error}"
                raise DaemonUnavailable(message) from error
            raise DaemonUnavailable(
                f"No daemon answers on {self._home.socket}. `zora start` starts one."
            ) from error


def _job_path(job_id: str, action: str = "") -> str:
    return f"/api/jobs/{_segment(job_id)}{action}"


def _segment(name: str) -> str:
    """A name that stays one segment of a path, even if it is empty or `..`."""
    return quote(well_formed(name) or " ", safe="").replace(".", "%2E")


def _stated(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _check(reply: HTTPResponse) -> None:
    if reply.status < 300:
        return
    try:
        error = msgspec.json.decode(reply.read())["error"]
    except (msgspec.DecodeError, LookupError, TypeError):  # it may be a proxy's
        error = {"code": "error", "message": f"The daemon replied with status {reply.status}."}
    raise RequestError(error["message"], code=error["code"], status=reply.status)
