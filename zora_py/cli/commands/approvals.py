"""`zora approvals`, `approve` and `deny`."""

from dataclasses import replace

import click

from zora_py.cli.display.approvals import describe_approval
from zora_py.cli.display.terminal import note, say, say_json
from zora_py.cli.options import config_option, connect, json_option

_approval_argument = click.argument("reference", metavar="[ID]", default="last")
_reason_option = click.option("--reason", help="Why. The model is told the reason for a denial.")


@click.command()
@json_option
@config_option
def approvals(as_json: bool) -> None:
    """List the calls that are waiting for approval.

    \b
    Example:
      zora approvals
    """
    pending = connect().approvals()
    if as_json:
        say_json({"items": pending})
    elif pending:
        for each in pending:
            first, *rest = describe_approval(each)
            gap = "" if each is pending[0] else "\n"
            for line in (replace(first, text=f"{gap}Job {each.job_id}: {first.text}"), *rest):
                say(line)
    else:
        note("Nothing is waiting for approval.")


@click.command()
@_approval_argument
@_reason_option
@config_option
def approve(reference: str, reason: str | None) -> None:
    """Let a flagged call run. ID is the approval's or the job's; it can be left out if one waits.

    \b
    Example:
      zora approve 3f9c
    """
    decided = connect().decide(reference, approve=True, reason=reason)
    say(f"Approved {decided.tool} for job {decided.job_id}.")


@click.command()
@_approval_argument
@_reason_option
@config_option
def deny(reference: str, reason: str | None) -> None:
    """Refuse a flagged call. The job goes on without it.

    \b
    Example:
      zora deny 3f9c --reason "Open a pull request instead"
    """
    decided = connect().decide(reference, approve=False, reason=reason)
    say(f"Denied {decided.tool} for job {decided.job_id}.")
