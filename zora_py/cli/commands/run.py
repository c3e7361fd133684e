"""`zora run`."""

import json
import os
import re
import select
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from zora_py.cli.completion import job_ids
from zora_py.cli.daemon_control.on_demand import ready_client
from zora_py.cli.display.terminal import note
from zora_py.cli.environment import callers_environment, unexpected_omissions
from zora_py.cli.following import leave_running, see_through
from zora_py.cli.options import (
    DurationType,
    config_option,
    current_home,
    is_remote,
    json_option,
    routing_options,
    workplace_options,
)
from zora_py.client import Client
from zora_py.config.home import Home, absolute
from zora_py.core.errors import ConfigError
from zora_py.core.job import Job
from zora_py.core.provider import TINY_MODEL
from zora_py.core.text import decode_text, well_formed

# A script may leave a pipe open with nothing in it. That must not hang a task given in full.
_STDIN_PATIENCE = 3.0


def _read_schema(_context: click.Context, _option: click.Parameter, given: str | None) -> Any:
    if given is None:
        return None
    try:
        is_inline = given.lstrip().startswith(("{", "```"))
        text = given if is_inline else decode_text(absolute(given).read_bytes())
        return json.loads(text)
    except OSError as error:
        raise click.BadParameter(f"cannot read {given}: {error.strerror}.") from None
    except json.JSONDecodeError as error:
        raise click.BadParameter(f"it is not JSON: {_likely_cause(error)}") from None
    except (ValueError, RecursionError) as error:
        raise click.BadParameter(f"it is not JSON: {error}") from None


def _likely_cause(error: json.JSONDecodeError) -> str:
    rest, before = error.doc[error.pos :], error.doc[: error.pos].rstrip()
    if re.search(r"^\s*(```|~~~)", error.doc, re.M):
        return "it is inside a Markdown fence (```). Remove the fence, and any text around it."
    if rest.startswith(("//", "/*", "#")):
        return f"line {error.lineno} has a comment, which JSON does not allow. Remove it."
    if re.match(r",\s*[]}]", rest) or (before.endswith(",") and rest.startswith(("]", "}"))):
        return f"there is a comma with nothing after it, by line {error.lineno}. Remove it."
    if rest.startswith(("'", "\N{LEFT DOUBLE QUOTATION MARK}")):
        return f'line {error.lineno} has single or curly quotes. Replace them with ".'
    return str(error)


def _read_vars(
    _context: click.Context, _option: click.Parameter, given: tuple[str, ...]
) -> dict[str, str]:
    if any("=" not in pair for pair in given):
        raise click.BadParameter("write it as NAME=VALUE.")
    return dict(well_formed(pair).split("=", 1) for pair in given)


@click.command()
@click.argument("words", metavar="[TASK]", nargs=-1)
@click.option(
    "--cwd",
    metavar="DIR",
    type=click.Path(file_okay=False),
    help="Work here. Default: the current directory.",
)
@click.option("--on", metavar="NODE", help="Run it on this node of the fleet.")
@workplace_options
@routing_options
@click.option("--max-cost", type=click.FloatRange(min=0), metavar="USD", help="Spend no more.")
@click.option("--max-turns", type=click.IntRange(min=1), metavar="N", help="Stop after N turns.")
@click.option("--timeout", type=DurationType(), help="Stop after this much running time.")
@click.option("--max-wait", type=DurationType(), help="Wait at most this long for a provider.")
@click.option(
    "--continue",
    "continue_from",
    metavar="JOB",
    shell_complete=job_ids,
    help="Follow up a job, once it has finished.",
)
@click.option(
    "--schema",
    metavar="FILE",
    type=click.Path(),
    callback=_read_schema,
    help="Answer in this JSON Schema.",
)
@click.option(
    "--var", "vars", metavar="NAME=VALUE", multiple=True, callback=_read_vars, help="Fill {{NAME}}."
)
@click.option(
    "--attach",
    "attachments",
    metavar="FILE",
    type=click.Path(),
    multiple=True,
    help="Add text, an image or a PDF.",
)
@click.option(
    "--env",
    "named",
    metavar="NAME[=VALUE]",
    multiple=True,
    help="Give commands this variable, even if it is a secret.",
)
@click.option("--detach", is_flag=True, help="Print the job's id and return at once.")
@click.option("-v", "--verbose", is_flag=True, help="Also show reasoning and tool output.")
@json_option
@config_option
def run(
    words: tuple[str, ...],
    cwd: str | None,
    named: tuple[str, ...],
    detach: bool,
    verbose: bool,
    as_json: bool,
    **options: Any,
) -> int:
    """Run a task and print the answer.

    The task, or more context for it, may come from stdin. Ctrl-C cancels the job; a closed
    terminal does not.

    \b
    Examples:
      zora run "Fix the failing test" --check pytest
      git diff | zora run "Review this" --max-cost-tier included
      zora run --continue last "Now update the docs"
    """
    task = _read_task(" ".join(words))
    if is_remote() and named:
        raise ConfigError("--env: a job on another machine gets that daemon's environment.")
    if cwd is None and not (options["continue_from"] or is_remote()):
        cwd = _current_directory()
    # A follow-up that stays in its directory keeps the environment that goes with it.
    env = callers_environment(named) if (cwd or named) and not is_remote() else None
    client = ready_client()
    if not is_remote() and _has_only_the_tiny_model(client):
        note(_tiny_model_notice(current_home()))
    for omission in unexpected_omissions(env) if env is not None else ():
        note(omission)
    job = client.submit(task, cwd=cwd, env=env, **options)
    for warning in _worktree_warnings(client, job):
        note(f"Warning: {warning}")
    if detach:
        return leave_running(job, as_json=as_json)
    return see_through(client, job, verbose=verbose, as_json=as_json)


def _worktree_warnings(client: Client, job: Job) -> Iterator[str]:
    after = job.options.after
    if after and not job.options.worktree and client.job(after).options.worktree:
        yield (
            f"Job {after} has a worktree, and this one works in your own tree, which has none of "
            "that work until you apply it. With --worktree, it would start from that branch."
        )


def _read_task(argument: str) -> str:
    if argument == "-":
        argument = ""
    piped = _read_stdin(is_required=not argument.strip())
    task = "\n\n".join(part for part in (argument, piped) if part.strip())
    if not task:
        raise click.UsageError('There is no task. Give one, like: zora run "Fix the failing test"')
    return task


def _read_stdin(*, is_required: bool) -> str:
    if sys.stdin is None or sys.stdin.isatty():
        return ""
    may_stay_silent = not is_required and not stat.S_ISREG(os.fstat(0).st_mode)
    if may_stay_silent and not select.select([sys.stdin], [], [], _STDIN_PATIENCE)[0]:
        note("Nothing came on stdin, so the task runs without it. For slow input, use a file.")
        return ""
    try:
        return decode_text(sys.stdin.buffer.read()).rstrip("\n")
    except ValueError as error:
        raise ConfigError(f"stdin: {error}") from error


def _current_directory() -> str:
    try:
        return str(Path.cwd())
    except FileNotFoundError:
        raise ConfigError("The current directory no longer exists. Use --cwd.") from None


def _has_only_the_tiny_model(client: Client) -> bool:
    return {provider.model for provider in client.providers() if provider.enabled} == {TINY_MODEL}


def _tiny_model_notice(home: Home) -> str:
    return (
        "The built-in local model is tiny: it shows that Zora works, but it has no tools and is "
        f"often wrong. To add a real one, put ANTHROPIC_API_KEY=... in {home.env_file} and run "
        "`zora providers add anthropic`.\n"
    )
