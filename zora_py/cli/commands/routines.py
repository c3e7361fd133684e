"""`zora routines`. A routine is its file, so these commands edit files, and the daemon follows."""

import unicodedata
from functools import partial
from pathlib import Path
from typing import Any

import click

from zora_py.cli.daemon_control.on_demand import ready_client
from zora_py.cli.daemon_control.process import as_the_daemon_has_it, running_daemon
from zora_py.cli.display.labels import directory
from zora_py.cli.display.terminal import note, say, say_json, say_table, when
from zora_py.cli.following import leave_running, see_through
from zora_py.cli.options import (
    config_option,
    connect,
    current_home,
    json_option,
    listing_group,
    workplace_options,
)
from zora_py.config.home import absolute
from zora_py.core.errors import ConfigError, no_such
from zora_py.core.reports import RoutineReport

_name_argument = click.argument(
    "name", callback=lambda _context, _argument, name: unicodedata.normalize("NFC", name)
)


@listing_group
def routines() -> None:
    """List and manage the tasks that run on a schedule.

    \b
    Example:
      zora routines add standup "0 8 * * 1-5" "Summarise yesterday's commits"
    """


@routines.command("list")
@json_option
@config_option
def list_routines(as_json: bool) -> None:
    """List the routines, with their next runs.

    \b
    Example:
      zora routines list
    """
    reports = connect().routines()
    if as_json:
        say_json({"items": reports})
    elif reports:
        rows = [
            (r.name, r.schedule, directory(r.cwd), r.last_job_id or "-", _next_run(r))
            for r in reports
        ]
        say_table(("NAME", "SCHEDULE", "DIRECTORY", "LAST JOB", "NEXT RUN"), rows)
    else:
        note("There are no routines. `zora routines add --help` shows how to add one.")


def _next_run(report: RoutineReport) -> str:
    if not report.enabled:
        return "paused"
    due = when(report.next_run) if report.next_run else "never"
    return f"{due}; last time: {report.problem}" if report.problem else due


@routines.command()
@_name_argument
@click.argument("schedule")
@click.argument("task")
@click.option(
    "--cwd", default=".", metavar="DIR", help="Work here. Default: the current directory."
)
@click.option("--timezone", metavar="ZONE", help="Such as Europe/Paris. Default: this machine's.")
@click.option("--provider", "model_preference", metavar="NAME", help="Try this provider first.")
@click.option("--max-cost-tier", metavar="TIER", help="Never use a dearer provider.")
@click.option("--max-cost", type=float, metavar="USD", help="Spend at most this on each run.")
@click.option("--timeout", metavar="DURATION", help="Stop after this much running time.")
@workplace_options
@config_option
def add(name: str, schedule: str, task: str, cwd: str, **options: Any) -> None:
    """Add a routine. SCHEDULE is five cron fields or an interval; {date} in TASK is the day.

    \b
    Examples:
      zora routines add standup "0 8 * * 1-5" "Write notes/{date}.md"
      zora routines add watch "every 30m" "Check the build"
    """
    import tomli_w

    from zora_py.config.editing import edit
    from zora_py.config.routines import routine_name

    home = current_home()
    home.create()
    try:
        path = home.routines / f"{routine_name(name)}.toml"
    except ValueError as error:
        raise ConfigError(str(error)) from None
    if path.exists() or name in _files():
        raise ConfigError(
            f'There is already a routine "{name}". Edit its file, or remove it first.'
        )
    settings = {"name": name, "schedule": schedule, "cwd": str(absolute(cwd))}
    settings |= {
        key: value for key, value in options.items() if value is not None and value is not False
    }
    text = tomli_w.dumps({"routine": settings, "task": {"prompt": task}}, multiline_strings=True)
    edit(path, lambda _: text, _check_against_the_config)
    say(f"Wrote {path}. {_outlook(name)}")


def _check_against_the_config(path: Path) -> None:
    from zora_py.config.routines import read_routine
    from zora_py.config.settings import load_config

    routine = read_routine(path).routine
    home = as_the_daemon_has_it(current_home(), running_daemon(connect()))
    if not home.config.exists():
        return
    providers = load_config(home).providers
    names = [provider.name for provider in providers]
    preferred, ceiling = routine.model_preference, routine.max_cost_tier
    if preferred and preferred.casefold() not in map(str.casefold, names):
        raise ConfigError(no_such("provider", preferred, names))
    if ceiling and all(provider.cost_tier.level > ceiling.level for provider in providers):
        raise ConfigError(f"No provider is as cheap as {ceiling}. Raise --max-cost-tier.")


@routines.command()
@_name_argument
@click.option("--detach", is_flag=True, help="Print the job's id and return at once.")
@json_option
@config_option
def run(name: str, detach: bool, as_json: bool) -> int:
    """Run a routine now, even if it is paused.

    \b
    Example:
      zora routines run standup
    """
    client = ready_client()
    job = client.run_routine(name)
    if detach:
        return leave_running(job, as_json=as_json)
    return see_through(client, job, verbose=False, as_json=as_json)


@routines.command()
@_name_argument
@config_option
def pause(name: str) -> None:
    """Stop a routine from running until it is resumed.

    \b
    Example:
      zora routines pause standup
    """
    _set_enabled(name, enabled=False)
    say(f"{name} is paused.")


@routines.command()
@_name_argument
@config_option
def resume(name: str) -> None:
    """Let a paused routine run again. The runs that it missed are not made up.

    \b
    Example:
      zora routines resume standup
    """
    _set_enabled(name, enabled=True)
    say(f"{name} is resumed. {_outlook(name)}")


@routines.command()
@_name_argument
@config_option
def remove(name: str) -> None:
    """Remove a routine. Its file is kept beside the others, with the ending .removed.

    \b
    Example:
      zora routines remove standup
    """
    path = _file_of(name)
    say(f"{name} is removed. Its file is now {path.replace(path.with_suffix('.toml.removed'))}.")


def _set_enabled(name: str, *, enabled: bool) -> None:
    from zora_py.config.editing import edit, with_routine_enabled

    edit(_file_of(name), partial(with_routine_enabled, enabled=enabled), check=lambda _: None)


def _outlook(name: str) -> str:
    client = connect()
    if not running_daemon(client):
        return "Routines run only while the daemon does: see `zora service install`."
    report = next((report for report in client.routines() if report.name == name), None)
    return f"Next run: {_next_run(report)}." if report else ""


def _file_of(name: str) -> Path:
    files = _files()
    if name not in files:
        raise ConfigError(no_such("routine", name, files))
    return files[name]


def _files() -> dict[str, Path]:
    from zora_py.config.routines import read_routine, routine_files

    files: dict[str, Path] = {}
    for path in routine_files(current_home().routines):
        try:
            files.setdefault(read_routine(path).routine.name, path)
        except ConfigError:
            files.setdefault(path.stem, path)
    return files
