"""`zora tokens`."""

import click

from zora_py.cli.daemon_control.on_demand import ready_client
from zora_py.cli.display.terminal import ago, note, say, say_json, say_table
from zora_py.cli.options import config_option, connect, json_option, listing_group
from zora_py.core.tokens import Role


@listing_group
def tokens() -> None:
    """List and manage the tokens that let people in from other machines.

    \b
    Example:
      zora tokens add laptop --role operator
    """


@tokens.command("list")
@json_option
@config_option
def list_tokens(as_json: bool) -> None:
    """List the tokens. Their secrets are not kept.

    \b
    Example:
      zora tokens list
    """
    found = connect().tokens()
    if as_json:
        say_json({"items": found})
    elif found:
        say_table(("NAME", "ROLE", "AGE"), [(t.name, t.role, ago(t.created_at)) for t in found])
    else:
        note("There are no tokens. `zora tokens add --help` shows how to add one.")


@tokens.command()
@click.argument("name")
@click.option(
    "--role",
    required=True,
    type=click.Choice([role.value for role in Role], case_sensitive=False),
    help="A viewer reads every job. An operator can run anything as you.",
)
@json_option
@config_option
def add(name: str, role: str, as_json: bool) -> None:
    """Make a token, and print its secret this once.

    \b
    Example:
      zora tokens add laptop --role operator
    """
    new = ready_client().add_token(name, role)
    if as_json:
        say_json(new)
    else:
        say(new.secret)
        note("It is not shown again. On the other machine, put it in ZORA_TOKEN, and set ZORA_URL.")


@tokens.command()
@click.argument("name")
@config_option
def revoke(name: str) -> None:
    """End a token, with its dashboard passes and its streams. Its jobs carry on.

    \b
    Example:
      zora tokens revoke laptop
    """
    say(f"{ready_client().revoke_token(name).name} is revoked.")
