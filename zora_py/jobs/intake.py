"""Turning a request into a job, or saying what is wrong with it."""

import hashlib
import os
import re
import secrets
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import reduce
from pathlib import Path

import msgspec

from zora_py.config.home import absolute
from zora_py.core.attachments import TEXT
from zora_py.core.errors import Conflict, InvalidRequest, suggest
from zora_py.core.events import (
    Entry,
    Event,
    JobStatus,
    JobWarning,
    NodeChange,
    StatusChange,
    Steering,
)
from zora_py.core.job import MAX_TASK_CHARS, Job, JobOptions, JobRequest, apply
from zora_py.core.redaction import Redactor
from zora_py.jobs.answers import check_schema
from zora_py.store.jobs import JobRecord
from zora_py.workspace.paths import is_within

_FIRST_OPTIONS = (
    *("provider", "capabilities", "max_cost_tier", "max_cost", "max_turns", "timeout"),
    *("max_wait", "continue_from", "schema", "routine"),
)
_PLACEHOLDER = re.compile(r"\{\{\s*([\w-]+)\s*\}\}")


def prepared(request: JobRequest, redactor: Redactor) -> JobRequest:
    """The request with its variables filled in, and with no secret in what will be stored."""
    if request.options.schema is not None:
        check_schema(request.options.schema)
    scrub = redactor.scrub
    attachments = tuple(
        replace(each, data=scrub(each.data.decode()).encode()) if each.media_type == TEXT else each
        for each in request.attachments
    )
    task = _filled(request.task, request.vars) if request.vars else request.task
    scrubbed = scrub(replace(request, task=task, vars={}, attachments=attachments, env=None))
    return replace(scrubbed, env=request.env)


def _filled(task: str, values: Mapping[str, str]) -> str:
    """In one pass, so a value that holds `{{name}}` stays as it is."""
    names = _PLACEHOLDER.findall(task)
    for name in names:
        if name not in values:
            unused = [given for given in values if given not in names]
            fix = suggest(name, unused) if unused else f"Give it one, as in --var {name}=..."
            raise InvalidRequest(f"vars: the task has {{{{{name}}}}} and no value. {fix}")
    if len(task) + sum(len(values[name]) for name in names) > MAX_TASK_CHARS:
        raise InvalidRequest(f"vars: filled in, the task is over {MAX_TASK_CHARS:,} characters.")
    return _PLACEHOLDER.sub(lambda found: values[found[1]], task)


def new_job(request: JobRequest, parent: Job | None, cwd: str, now: datetime) -> Job:
    options = replace(request.options, has_env=request.env is not None)
    options = _inherit(options, parent, cwd) if parent else options
    return Job(
        id=secrets.token_hex(6),
        task=request.task,
        cwd=cwd,
        created_at=now,
        updated_at=now,
        options=replace(options, check=options.check or None),
        attachments=tuple(each.name for each in request.attachments),
    )


def first_record(job: Job, real_user_home: Path, news: str | None = None) -> JobRecord:
    """`news` is what the model should know beside its task."""
    events: list[Event] = [StatusChange(JobStatus.QUEUED)]
    if job.node:
        events.append(NodeChange(job.node))
    if job.warnings:  # each becomes an entry, which puts it back
        events += map(JobWarning, job.warnings)
        job = replace(job, warnings=())
    if news:
        events.append(Steering(news))
    if is_within(real_user_home, [os.path.realpath(job.cwd)]):
        events.append(
            JobWarning(
                f"The job's directory, {job.cwd}, holds your whole home, so it can change any of "
                "your files, such as ~/.bashrc. Run it in a project's folder, or use --cwd."
            )
        )
    entries = [Entry(seq, job.created_at, None, event) for seq, event in enumerate(events, 1)]
    return JobRecord(reduce(apply, entries, job), entries)


def digest_of(request: JobRequest, redactor: Redactor) -> str:
    """A field that is newer than the first release counts only if it is set, so that a key which
    was stored before an upgrade still knows its request.
    """
    fields = msgspec.to_builtins(redactor.scrub(replace(request, env=None)))
    del fields["env"]
    options = fields["options"].items()
    fields["options"] = {name: value for name, value in options if value or name in _FIRST_OPTIONS}
    return hashlib.sha256(msgspec.json.encode(fields, order="sorted")).hexdigest()


def _inherit(options: JobOptions, parent: Job, cwd: str) -> JobOptions:
    """A follow-up is the same work, so it keeps the same ceiling unless it is given another."""
    if not parent.status.has_ended:
        if options.after not in (None, parent.id):
            raise Conflict(
                f"Job {parent.id} is still {parent.status}, and a job can wait for only one. "
                "Leave out `after`."
            )
        options = replace(options, after=parent.id)
    if Path(cwd).resolve() == Path(parent.cwd).resolve():
        check = parent.options.check if options.check is None else options.check
        worktree, on = options.worktree or parent.options.worktree, options.on or parent.options.on
        options = replace(options, check=check, worktree=worktree, on=on)
    if options.provider in (None, parent.options.provider):
        options = replace(options, model=options.model or parent.options.model)
    return replace(
        options,
        provider=options.provider or parent.options.provider,
        capabilities=options.capabilities or parent.options.capabilities,
        max_cost_tier=options.max_cost_tier or parent.options.max_cost_tier,
        max_cost=parent.options.max_cost if options.max_cost is None else options.max_cost,
        continue_from=parent.id,
        has_env=options.has_env or parent.options.has_env,
    )


def checked_directory(cwd: str | None, workspace: Path) -> Path:
    """`workspace` is where a job works if it names no directory."""
    try:
        if cwd is None:
            workspace.mkdir(parents=True, exist_ok=True)
            return workspace
        if not cwd.startswith(("/", "~")):
            raise InvalidRequest(f'cwd: "{cwd}" is relative. Give an absolute path.')
        if not absolute(cwd).is_dir():
            raise InvalidRequest(f'cwd: "{cwd}" is not a directory. Create it, or name another.')
    except OSError as error:
        raise InvalidRequest(f"Cannot work in {error.filename}: {error.strerror}.") from error
    return absolute(cwd)
