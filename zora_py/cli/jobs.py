"""The commands that list, show and control jobs."""

import click

from zora_py.cli.following import follow
from zora_py.cli.narration import narrate
from zora_py.cli.options import config_option, connect, job_argument, json_option
from zora_py.cli.terminal import ago, indented, note, say, say_json, say_table, when
from zora_py.core.events import Done, JobStatus
from zora_py.core.job import Job
from zora_py.core.text import one_line, shorten
from zora_py.core.usage import format_cost


@click.command()
@click.option(
    "--status",
    type=click.Choice([status.value for status in JobStatus], case_sensitive=False),
    help="Only jobs with this status.",
)
@click.option("--limit", type=click.IntRange(1, 1000), default=20, help="How many. Default: 20.")
@json_option
@config_option
def jobs(status: str | None, limit: int, as_json: bool) -> None:
    """List jobs, newest first.

    \b
    Example:
      zora jobs --status waiting
    """
    page = connect().jobs(status=status, limit=limit)
    if as_json:
        say_json(page)
    elif not page.items:
        note(f"No {status} jobs." if status else 'No jobs yet. Try: zora run "Say hello"')
    else:
        rows = [
            (job.id, job.status, job.provider or "-", ago(job.created_at), one_line(job.task, 120))
            for job in page.items
        ]
        say_table(("JOB", "STATUS", "PROVIDER", "AGE", "TASK"), rows, wrap=False)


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
    for label, value in _facts(job).items():
        if value:
            say(f"{label:<11}{indented(value, ' ' * 11).lstrip()}")
    if job.result is not None:
        say(f"\n{job.result}")


def _facts(job: Job) -> dict[str, str | None]:
    attempts = [
        f"{attempt.provider}: {attempt.error}" if attempt.error else attempt.provider
        for attempt in job.attempts
    ]
    return {
        "Job": job.id,
        "Task": shorten(job.task, 600),
        "Directory": job.cwd,
        "Follows": job.options.continue_from,
        "Status": job.status,
        "Why": job.error or job.reason,
        "Resumes": when(job.resume_at) if job.resume_at else None,
        "Attempts": "\n".join(attempts),
        "Tokens": f"{job.usage.input_tokens:,} in, {job.usage.output_tokens:,} out",
        "Cost": format_cost(job.usage.cost_usd),
    }


@click.command()
@click.argument("job_id", metavar="[JOB]", default="last")
@click.option("-f", "--follow", "keep_following", is_flag=True, help="Go on until the job ends.")
@click.option("-v", "--verbose", is_flag=True, help="Also show reasoning and tool output.")
@click.option("--json", "as_json", is_flag=True, help="Print each event as a line of JSON.")
@config_option
def logs(job_id: str, keep_following: bool, verbose: bool, as_json: bool) -> None:
    """Show what happened in a job, by default the last. Ctrl-C leaves the job running.

    \b
    Example:
      zora logs -f last
    """
    client = connect()
    job_id = client.job(job_id).id
    for entry in follow(client, job_id) if keep_following else client.events(job_id, follow=False):
        if as_json:
            say_json(entry.to_json(), indent=None)
            continue
        line = narrate(entry, verbose=verbose)
        if isinstance(entry.content, Done):
            line = "Done." if verbose else f"Done:\n{entry.content.text}"
        if line:
            first, _, rest = line.partition("\n")
            say(f"{entry.timestamp.astimezone():%H:%M:%S} {first}")
            if rest:
                say(indented(rest, " " * 9))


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
@click.argument("target", metavar="[PROVIDER]", required=False)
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
