"""The commands that list, show and control jobs."""

import sys
from contextlib import closing
from datetime import datetime

import click

from zora_py.cli.completion import job_ids, provider_names
from zora_py.cli.display.answer import say_answer
from zora_py.cli.display.labels import check_outcome, describe_usage, directory, styled_status
from zora_py.cli.display.layout import Cell, Styled, Tone
from zora_py.cli.display.narration import narrate
from zora_py.cli.display.terminal import ago, note, say, say_columns, say_json, say_table, when
from zora_py.cli.following import follow, summing_up, watch
from zora_py.cli.options import config_option, connect, job_argument, json_option
from zora_py.core.events import JobStatus
from zora_py.core.job import Attempt, Job
from zora_py.core.text import one_line, shorten


@click.command()
@click.argument(
    "_verb", metavar="[list]", required=False, expose_value=False, type=click.Choice(["list", "ls"])
)
@click.option(
    "--status",
    type=click.Choice([status.value for status in JobStatus], case_sensitive=False),
    metavar="STATUS",
    help=f"Only jobs with this status: {', '.join(JobStatus)}.",
)
@click.option("--search", metavar="TEXT", help="Only jobs with this in their task or answer.")
@click.option(
    "--limit", type=click.IntRange(1, 1000), metavar="N", default=20, help="How many. Default: 20."
)
@json_option
@config_option
def jobs(status: str | None, search: str | None, limit: int, as_json: bool) -> None:
    """List jobs, newest first.

    \b
    Example:
      zora jobs --status waiting
    """
    page = connect().jobs(status=status, search=search, limit=limit)
    if as_json:
        say_json(page)
    elif not page.items:
        note("No job matches." if status or search else 'No jobs yet. Try: zora run "Say hello"')
    else:
        has_nodes = any(job.node or job.shared_dir for job in page.items)
        where = ("NODE", "DIRECTORY") if has_nodes else ("DIRECTORY",)
        rows = (_row(job, has_nodes=has_nodes) for job in page.items)
        say_table(("JOB", "STATUS", "PROVIDER", "AGE", *where, "TASK"), rows)


def _row(job: Job, *, has_nodes: bool) -> tuple[Cell, ...]:
    task = Styled(one_line(job.task, 120), clip=True)
    return (
        job.id,
        styled_status(job.status),
        job.provider or "-",
        ago(job.created_at),
        *([job.node or "-"] if has_nodes else []),
        directory(job.cwd),
        task,
    )


@click.command()
@job_argument
@json_option
@config_option
def show(job_id: str, as_json: bool) -> None:
    """Show a job: its attempts, and its answer or why it has none.

    \b
    Example:
      zora show last
    """
    job = connect().job(job_id)
    if as_json:
        say_json(job)
        return
    say_columns((Styled(label, Tone.DIM), fact) for label, fact in _facts(job).items() if fact)
    if job.result is not None:
        say("")
        say_answer(job.result, is_json=job.options.schema is not None)


def _facts(job: Job) -> dict[str, Cell | None]:
    attempts = [_account_of(each, is_last=each is job.attempts[-1]) for each in job.attempts]
    return {
        "Job": job.id,
        "Task": shorten(job.task, 600),
        "Directory": job.cwd,
        "Node": job.node or (job.shared_dir and f"any that shares {job.shared_dir}"),
        "Submitted by": job.options.submitted_by,
        "Branch": job.branch,
        "Worktree": job.worktree.path if job.worktree else None,
        "After": job.options.after,
        "Model": job.options.model,
        "Follows": job.options.continue_from,
        "Rules": "\n".join(job.rules),
        "Skills": ", ".join(job.skills),
        "Warnings": "\n".join(job.warnings),
        "Status": styled_status(job.status),
        "Check": check_outcome(job.check) if job.check else job.options.check,
        "Why": job.error or job.reason,
        "Resumes": when(job.resume_at) if job.resume_at else None,
        "Attempts": "\n".join(attempts),
        "Used": describe_usage(job.usage),
    }


def _account_of(attempt: Attempt, *, is_last: bool) -> str:
    if attempt.error:
        return f"{attempt.provider}: {attempt.error}"
    if is_last:
        return attempt.provider
    return f"{attempt.provider}: did not fail; the job was moved or stopped"


@click.command()
@click.argument("job_id", metavar="[JOB]", default="last", shell_complete=job_ids)
@click.option("-f", "--follow", "keep_following", is_flag=True, help="Go on until the job ends.")
@click.option("-v", "--verbose", is_flag=True, help="Also show reasoning and tool output.")
@click.option("--json", "as_json", is_flag=True, help="Print each event as a line of JSON.")
@config_option
def logs(job_id: str, keep_following: bool, verbose: bool, as_json: bool) -> None:
    """Show what happened in a job, by default the last.

    It only watches: Ctrl-C leaves the job running.

    \b
    Example:
      zora logs -f last
    """
    client = connect()
    job = client.job(job_id)
    entries = follow(client, job.id) if keep_following else client.events(job.id, follow=False)
    if as_json:
        for entry in entries:
            say_json(entry.to_json(), indent=None)
        return
    lines = (
        watch(client, job, verbose=verbose)
        if keep_following
        else narrate(entries, verbose=verbose, with_remarks=sys.stdout.isatty())
    )
    with closing(lines):
        for entry, line in lines:
            _say_with_time(entry.timestamp, line)
    job = client.job(job.id)
    if job.status.has_ended and job.attempts:
        for line in summing_up(client, job, with_advice=keep_following and sys.stdout.isatty()):
            _say_with_time(job.updated_at, line)
    if job.result is not None:
        say("")
        say_answer(job.result, is_json=job.options.schema is not None)


def _say_with_time(moment: datetime, line: Styled) -> None:
    say_columns([(Styled(f"{moment.astimezone():%H:%M:%S}", Tone.DIM), line)])


@click.command()
@job_argument
@config_option
def cancel(job_id: str) -> None:
    """Cancel a job, and end whatever it is running.

    \b
    Example:
      zora cancel last
    """
    job = connect().cancel(job_id)
    say(f"Job {job.id} is {job.status}.")


@click.command()
@job_argument
@config_option
def retry(job_id: str) -> None:
    """Carry a failed or cancelled job on from where it stopped.

    \b
    Example:
      zora retry last
    """
    job = connect().retry(job_id)
    say(f"Job {job.id} is carrying on. `zora logs -f {job.id}` follows it.")


@click.command()
@job_argument
@click.argument("words", metavar="TEXT", nargs=-1, required=True)
@config_option
def steer(job_id: str, words: tuple[str, ...]) -> None:
    """Add an instruction to a live job. The model sees it before its next turn.

    \b
    Example:
      zora steer last "Leave the tests alone"
    """
    say(f"Job {connect().steer(job_id, ' '.join(words)).id} has the instruction.")


@click.command()
@job_argument
@click.argument("target", metavar="[PROVIDER]", required=False, shell_complete=provider_names)
@click.option("--provider", metavar="NAME", help="The same as PROVIDER.")
@config_option
def handoff(job_id: str, target: str | None, provider: str | None) -> None:
    """Move a live job to another provider, by default the next best.

    \b
    Example:
      zora handoff last backup
    """
    target = target or provider
    job = connect().handoff(job_id, target)
    say(f"Job {job.id} moves to {target or 'the next provider'} once no tool is running.")
