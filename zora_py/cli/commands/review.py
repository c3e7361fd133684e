"""The commands that read what a job changed, and keep or undo it."""

import sys
from collections.abc import Iterator
from contextlib import suppress

import click

from zora_py.cli.completion import job_ids
from zora_py.cli.display.changes import coloured, commit_lines, file_row, omissions, totals
from zora_py.cli.display.terminal import note, say, say_columns, say_json
from zora_py.cli.exits import Exit
from zora_py.cli.options import config_option, connect, job_argument, json_option
from zora_py.client import Client
from zora_py.core.changes import Changes, FileState, Written
from zora_py.core.errors import RequestError
from zora_py.core.job import Job
from zora_py.core.text import plural


@click.command()
@click.argument("job_id", metavar="[JOB]", default="last", shell_complete=job_ids)
@click.option("--stat", is_flag=True, help="List the files, with the lines added and removed.")
@json_option
@config_option
def diff(job_id: str, stat: bool, as_json: bool) -> None:
    """Show what a job has changed, as a patch that `git apply` takes.

    \b
    Examples:
      zora diff last --stat
      zora diff last > fix.patch
    """
    client = connect()
    job = client.job(job_id)
    changes = client.changes(job.id)
    if as_json:
        say_json(changes)
        return
    if not changes.files:
        note(f"{totals(changes)}.")
    elif stat:
        say_columns(map(file_row, changes.files))
        say(f"{totals(changes)}.")
    elif sys.stdout.isatty():
        lines = client.diff(job.id).decode(errors="replace").replace("\r\n", "\n").split("\n")
        say_columns([line] for line in coloured(lines[:-1]))
    else:  # one changed byte would spoil it
        sys.stdout.buffer.write(client.diff(job.id))
        sys.stdout.flush()
    for line in (*commit_lines(changes.commits), *omissions("Not shown is", changes.left_out)):
        note(line)
    for remark in _where_it_stands(client, job, changes):
        note(remark)


def _where_it_stands(client: Client, job: Job, changes: Changes) -> Iterator[str]:
    """What a reader of the diff would otherwise get wrong."""
    if changes.files and all(file.state is FileState.UNDONE for file in changes.files):
        yield "All of this has been undone."
    for earlier in _built_on(client, job):
        yield f"`zora apply {job.id}` also brings what `zora diff {earlier.id}` shows."


def _built_on(client: Client, job: Job) -> Iterator[Job]:
    """The jobs whose work is on its branch, back to one that has been applied."""
    with suppress(RequestError):  # one that has been pruned has no work left to bring
        while job.worktree and (before := job.options.continue_from or job.options.after):
            origin, job = job.worktree.origin, client.job(before)
            if not job.worktree or job.worktree.origin != origin:
                return
            if client.changes(job.id).is_applied:
                return
            yield job


@click.command()
@job_argument
@json_option
@config_option
def undo(job_id: str, as_json: bool) -> int:
    """Put back what a job changed. A file that has changed since is left alone.

    \b
    Example:
      zora undo last
    """
    client = connect()
    job_id = client.job(job_id).id
    return _report(client.undo(job_id), "Put back", f"`zora redo {job_id}` reverses this.", as_json)


@click.command()
@job_argument
@json_option
@config_option
def redo(job_id: str, as_json: bool) -> int:
    """Reverse an undo.

    \b
    Example:
      zora redo last
    """
    return _report(connect().redo(job_id), "Changed again", "", as_json)


@click.command()
@job_argument
@json_option
@config_option
def apply(job_id: str, as_json: bool) -> int:
    """Bring a worktree job's work into your tree. On a conflict, nothing is changed.

    \b
    Example:
      zora apply last
    """
    client = connect()
    job_id = client.job(job_id).id
    advice = f"Nothing is committed, and `zora undo {job_id}` takes it out again."
    return _report(client.apply(job_id), "Changed", advice, as_json)


def _report(written: Written, done: str, advice: str, as_json: bool) -> Exit:
    if as_json:
        say_json(written)
    else:
        if written.files:
            say(f"{done} {plural(len(written.files), 'file')} in {written.root}:")
            say("\n".join([*(f"  {path}" for path in written.files), advice]).rstrip())
        elif not written.left_alone:
            say("There is nothing to change.")
        for line in (
            *omissions("Left alone", written.left_alone),
            *commit_lines(written.commits, " stays"),
        ):
            say(line)
    return Exit.DONE
