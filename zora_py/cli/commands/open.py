"""`zora open`."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress

import click

from zora_py.cli.completion import provider_names
from zora_py.cli.daemon_control.on_demand import ensure_daemon
from zora_py.cli.display.labels import state_of
from zora_py.cli.display.layout import Styled, Tone
from zora_py.cli.display.terminal import note
from zora_py.cli.options import config_option, connect, current_home, job_argument
from zora_py.client import Client
from zora_py.core.changes import news_of_an_undo
from zora_py.core.errors import ConfigError, Conflict, NotFound, RequestError, suggest
from zora_py.core.job import Job
from zora_py.core.messages import Feedback, Message, UserMessage, turns_in
from zora_py.core.text import quoted


@click.command()
@job_argument
@click.argument("provider", required=False, shell_complete=provider_names)
@config_option
def open(job_id: str, provider: str | None) -> None:
    """Carry a job on by hand, in Claude Code, Codex or Gemini CLI.

    The CLI starts in the job's directory with its own tools, and is told what others have done.
    By default it is the one whose session was adopted, or else the last one that had the job.

    \b
    Examples:
      zora open last
      zora open 3f2a codex
    """
    import anyio

    from zora_py.cli.agent_clis import agent_clis

    home, client = current_home(), connect()
    ensure_daemon(home, client)
    job = client.job(job_id)
    if not job.status.has_ended:
        raise Conflict(
            f"Job {job.id} is still {job.status}, and two would be changing the same files. "
            f"Wait for it, or run `zora cancel {job.id}` first."
        )
    if job.node not in (None, client.health().node) and not job.shared_dir:
        raise Conflict(f"The directory of job {job.id} is on node {job.node}. Open it there.")
    if not job.directory.is_dir():
        raise NotFound(f"The job's directory, {job.directory}, no longer exists.")
    history = _history(client, job)
    ranked = agent_clis(home)
    clis = {each.name: each for each in reversed(ranked)}
    if provider and provider not in clis:
        raise NotFound(f'"{provider}" is not an agent CLI. {suggest(provider, clis)}')
    had_it = [name for name in _by_preference(history) if name in clis]
    installed = [each.name for each in ranked if each.program]
    if not (name := next(filter(None, [provider, *had_it, *installed]), None)):
        raise ConfigError("None of claude, codex and gemini is on PATH. Install one.")
    if problem := clis[name].setup().problem:
        raise ConfigError(problem)
    launch = anyio.run(clis[name].by_hand, history)
    note(
        Styled(f"Opening {name} in {job.directory}. Zora's policy does not apply there.", Tone.DIM)
    )
    for caveat in _caveats(client, job, name):
        note(Styled(caveat, Tone.WARN))
    os.chdir(job.directory)
    os.execve(launch.command[0], list(launch.command), {**launch.env, "PWD": str(job.directory)})


def _history(client: Client, job: Job) -> tuple[Message, ...]:
    from zora_py.jobs.journal.conversation import conversation

    entries = list(client.events(job.id, follow=False))
    follows = job.options.continue_from
    earlier = _history(client, client.job(follows)) if follows else ()
    return (*earlier, UserMessage(job.task), *conversation(entries), *_since_then(client, job))


def _since_then(client: Client, job: Job) -> Iterator[Feedback]:
    """What no step of the job shows."""
    news: list[str] = []
    if job.check and job.check.passed:
        news.append(f"The user's check, {quoted(job.check.command)}, passed.")
    with suppress(RequestError):  # the rest is still worth telling
        news += filter(None, [news_of_an_undo(client.changes(job.id))])
    if news:
        yield Feedback("\n".join(news))


def _by_preference(history: Sequence[Message]) -> list[str]:
    """Who had the job: first the CLI that the user was in, and then from the last one back."""
    turns = list(turns_in(history))
    users_own = [turn for turn in turns if turn.session and turn.session.adopted]
    return [turn.provider for turn in (*users_own, *reversed(turns))]


def _caveats(client: Client, job: Job, name: str) -> Iterator[str]:
    for report in client.providers():
        if report.name == name and report.enabled and not report.available:
            yield f"{name} is {state_of(report).text}"
    if job.worktree:
        yield f"This is the job's worktree. `zora apply {job.id}` takes what you commit there."
