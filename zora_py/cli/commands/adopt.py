"""`zora adopt`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zora_py.cli import limit_hook
from zora_py.cli.commands.run import run
from zora_py.cli.display.layout import Styled, Tone
from zora_py.cli.display.terminal import ago, note, say_json, say_table
from zora_py.cli.options import connect, current_home
from zora_py.config.home import absolute
from zora_py.core.errors import Conflict, DaemonUnavailable, NotFound, ZoraError
from zora_py.core.text import one_line

if TYPE_CHECKING:
    from zora_py.adapters.agents.session_files import SavedSession

_CARRY_ON = "Carry on from where the session stopped, and finish what I asked for."
_NOT_FOR_A_SESSION = ("words", "continue_from", "worktree")
_MAX_LISTED = 20


class _Adopt(click.Command):
    """It has nearly every flag of `zora run`, so it says why it lacks the others."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            from zora_py.adapters.agents.saved_sessions import NO_FOLLOW_UP, NO_WORKTREE

            reasons = {"--worktree": NO_WORKTREE, "--continue": NO_FOLLOW_UP}
            if error.option_name in reasons:
                ctx.fail(reasons[error.option_name])
            raise


@click.command(cls=_Adopt)
@click.argument("words", metavar="[INSTRUCTION]", nargs=-1)
@click.option(
    "--from",
    "cli",
    type=click.Choice(["claude", "codex", "gemini"], case_sensitive=False),
    help="Only this CLI's sessions.",
)
@click.option("--session", "wanted", metavar="ID", help="This one. The start of its id is enough.")
@click.option("--list", "only_list", is_flag=True, help="Show the sessions, and adopt none.")
@click.option("--hook", is_flag=True, help="Read a CLI's hook event, and detach if it is a limit.")
@click.pass_context
def adopt(
    context: click.Context,
    /,
    words: tuple[str, ...],
    cli: str | None,
    wanted: str | None,
    only_list: bool,
    hook: bool,
    **options: Any,
) -> int:
    """Finish a session of Claude Code, Codex or Gemini CLI as a job.

    It takes the newest one that you began in this directory, and repeats none of its steps.

    \b
    Examples:
      zora adopt
      zora adopt "Skip the docs" --from codex --max-cost 2
    """
    if hook:
        if not (limit := limit_hook.limit_on_stdin()):
            return 0
        limit_hook.carry_on_in_the_background(current_home())
        session = limit_hook.session_once_saved(limit)
        options |= {"cwd": options["cwd"] or limit.cwd, "detach": True}
    else:
        directory = absolute(options["cwd"] or ".")
        sessions = _sessions(directory, cli, wanted)
        if only_list:
            _show(sessions[:_MAX_LISTED], directory, as_json=options["as_json"])
            return 0
        session = _choice(sessions, directory, wanted)
    _refuse_a_second_job(session)
    note(Styled(f"Adopting {session.cli}'s session {session.id}", Tone.DIM))
    _warn_if_open(session, is_detached=options["detach"])
    status: int = context.invoke(run, words=words or (_CARRY_ON,), session=session.path, **options)
    return status


adopt.params += [each for each in run.params if each.name not in _NOT_FOR_A_SESSION]


def _sessions(directory: Path, cli: str | None, wanted: str | None) -> list["SavedSession"]:
    from zora_py.adapters.agents.saved_sessions import sessions_in
    from zora_py.cli.agent_clis import agent_clis

    accounts = [
        (each.config.spec.adapter.value, each.account) for each in agent_clis(current_home())
    ]
    found = sessions_in(directory, (pair for pair in accounts if cli in (None, pair[0])))
    return [
        each for each in found if (each.id.startswith(wanted) if wanted else each.is_interactive)
    ]


def _choice(sessions: list["SavedSession"], directory: Path, wanted: str | None) -> "SavedSession":
    if wanted and len(sessions) > 1:
        raise click.UsageError(
            f'More than one session starts with "{wanted}". Give more of its id.'
        )
    if wanted and not sessions:
        raise NotFound(f'There is no session "{wanted}" in {directory}. --list shows them.')
    # Opening a CLI and leaving it again saves a session too.
    for session in sessions:
        if wanted or len(sessions) == 1 or _first_prompt(session, directory):
            return session
    raise NotFound(
        f"There is no session to adopt in {directory}. Go to where the CLI ran, or use --cwd."
    )


def _first_prompt(session: "SavedSession", directory: Path) -> str:
    from zora_py.adapters.agents.saved_sessions import read_session

    with suppress(ZoraError):
        return read_session(session, str(directory)).task
    return "(unreadable)"


def _show(sessions: list["SavedSession"], directory: Path, *, as_json: bool) -> None:
    listed = [(each, task) for each in sessions if (task := _first_prompt(each, directory))]
    if as_json:
        items = [
            {
                "cli": s.cli,
                "id": s.id,
                "updated_at": s.updated_at,
                "path": str(s.path),
                "task": task,
            }
            for s, task in listed
        ]
        say_json({"items": items})
    elif listed:
        rows = [
            (s.id, s.cli, ago(s.updated_at), Styled(one_line(task, 200), clip=True))
            for s, task in listed
        ]
        say_table(("SESSION", "CLI", "UPDATED", "FIRST PROMPT"), rows)
    else:
        note(f"There is no session in {directory}.")


def _refuse_a_second_job(session: "SavedSession") -> None:
    with suppress(DaemonUnavailable):
        for job in connect().jobs(limit=200).items:
            if job.options.session == str(session.path) and not job.status.has_ended:
                raise Conflict(
                    f"Job {job.id} is already finishing that session. `zora logs -f {job.id}` "
                    "follows it."
                )


def _warn_if_open(session: "SavedSession", *, is_detached: bool) -> None:
    """A job that is followed tells its own warnings."""
    from zora_py.adapters.agents.saved_sessions import STILL_OPEN, is_still_open

    if is_detached and is_still_open(session):
        note(f"Warning: {STILL_OPEN}")
