"""Watching a job from the terminal until it ends."""

import sys
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress

from zora_py.cli.asking import ask_at_the_terminal
from zora_py.cli.daemon_control.process import RECONNECT_FOR, RECONNECT_PAUSE
from zora_py.cli.display.answer import say_answer
from zora_py.cli.display.changes import closing_summary, next_commands
from zora_py.cli.display.layout import Styled, Tone
from zora_py.cli.display.narration import Narrator, closing_line
from zora_py.cli.display.terminal import note, say, say_json, write
from zora_py.cli.display.ticker import Ticker
from zora_py.cli.exits import Exit, exit_code_for
from zora_py.client import Client
from zora_py.core.errors import DaemonUnavailable, RequestError
from zora_py.core.events import Approval, Entry, StatusChange
from zora_py.core.job import Job


def follow(client: Client, job_id: str) -> Iterator[Entry]:
    """The job's entries until it ends, across restarts of the daemon."""
    after, give_up_at = 0, None
    while True:
        has_ended = False
        with suppress(DaemonUnavailable):
            for entry in client.events(job_id, after=after):
                after, give_up_at = entry.seq or after, None
                if isinstance(entry.content, StatusChange):
                    has_ended = entry.content.status.has_ended
                yield entry
        if has_ended:
            return
        give_up_at = give_up_at or time.monotonic() + RECONNECT_FOR
        if time.monotonic() > give_up_at:
            raise DaemonUnavailable(
                f"The daemon has gone. Job {job_id} is safe: `zora start` resumes it, and "
                f"`zora logs -f {job_id}` follows it."
            )
        time.sleep(RECONNECT_PAUSE)


def watch(
    client: Client, job: Job, *, verbose: bool, may_ask: bool = False
) -> Generator[tuple[Entry, Styled]]:
    """Each line of a job's story, until it ends. Between lines, a terminal shows the ticker."""
    narrator = Narrator(verbose=verbose, with_remarks=sys.stderr.isatty())
    with Ticker(job.created_at) as ticker:
        for entry in follow(client, job.id):
            ticker.hear(entry)
            if lines := list(narrator.tell(entry)):
                with ticker.hidden():
                    yield from ((entry, line) for line in lines)
                    if may_ask and isinstance(entry.content, Approval):
                        ask_at_the_terminal(client, entry.content)


def see_through(client: Client, job: Job, *, verbose: bool, as_json: bool) -> Exit:
    """Progress goes to stderr and the answer to stdout. Ctrl-C cancels the job."""
    try:
        note(Styled(f"Job {job.id}", Tone.DIM))
        with closing(watch(client, job, verbose=verbose, may_ask=sys.stderr.isatty())) as lines:
            for _, line in lines:
                note(line)
    except KeyboardInterrupt:
        with suppress(RequestError):  # it ended first
            client.cancel(job.id)
            note(f"\nCancelled. `zora retry {job.id}` carries it on.")
    job = client.job(job.id)
    if as_json:
        say_json(job)
    elif job.result is not None:
        _say_apart(job.result, is_json=job.options.schema is not None)
    if job.attempts:
        for line in summing_up(client, job, with_advice=sys.stderr.isatty()):
            note(line)
    return exit_code_for(job.status)


def _say_apart(answer: str, *, is_json: bool) -> None:
    """Where it shares a screen with the progress, blank lines set it off."""
    gap = "\n" if sys.stdout.isatty() and sys.stderr.isatty() else ""
    write(sys.stdout, gap)
    say_answer(answer, is_json=is_json)
    write(sys.stdout, gap)


def summing_up(client: Client, job: Job, *, with_advice: bool) -> Iterator[Styled]:
    changes = None
    with suppress(RequestError):  # the job's outcome matters more
        changes = client.changes(job.id)
    yield from (*closing_summary(job, changes), closing_line(job))
    if with_advice and (commands := next_commands(job, changes)):
        yield Styled(f"Next: {commands}", Tone.DIM)


def leave_running(job: Job, *, as_json: bool) -> Exit:
    for warning in job.warnings:
        note(f"Warning: {warning}")
    if as_json:
        say_json(job)
    else:
        say(job.id)
    return Exit.DONE
