"""Options that several commands share."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import click

from zora_py.cli.completion import job_ids, provider_names
from zora_py.client import Client
from zora_py.config.home import Home
from zora_py.core.errors import ConfigError
from zora_py.core.provider import CostTier
from zora_py.core.timing import parse_duration

Decorated = TypeVar("Decorated", bound=Callable[..., Any])

_CONFIG = "zora.config"


def _remember_config(context: click.Context, _option: click.Parameter, path: str | None) -> None:
    if path:
        context.meta[_CONFIG] = path


config_option = click.option(
    "--config",
    metavar="FILE",
    type=click.Path(),
    expose_value=False,
    callback=_remember_config,
    help="Use this config in place of the home's config.toml.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
job_argument = click.argument("job_id", metavar="JOB", shell_complete=job_ids)
provider_argument = click.argument("name", shell_complete=provider_names)


def _together(*options: Callable[[Any], Any]) -> Callable[[Decorated], Decorated]:
    def add_to(command: Decorated) -> Decorated:
        for option in reversed(options):
            command = option(command)
        return command

    return add_to


routing_options = _together(
    click.option(
        "--provider", metavar="NAME", shell_complete=provider_names, help="Try this provider first."
    ),
    click.option(
        "--capability",
        "capabilities",
        metavar="WORD",
        multiple=True,
        help="Use only providers that list this. May be repeated.",
    ),
    click.option(
        "--max-cost-tier",
        type=click.Choice([tier.value for tier in CostTier], case_sensitive=False),
        help="Never use a dearer provider.",
    ),
)
workplace_options = _together(
    click.option("--model", metavar="NAME", help="Ask the first provider for this model."),
    click.option("--check", metavar="CMD", help="The job is done only once this passes."),
    click.option("--worktree", is_flag=True, help="Work on a branch, in a git worktree."),
    click.option("--setup", metavar="CMD", help="Run this before the work begins."),
    click.option(
        "--after", metavar="JOB", shell_complete=job_ids, help="Start once that job is done."
    ),
)


class DurationType(click.ParamType[float]):
    name = "duration"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return parse_duration(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


def is_remote() -> bool:
    return bool(os.environ.get("ZORA_URL"))


def current_home() -> Home:
    if is_remote():
        raise ConfigError(
            "This command works on the machine that it is run on, and ZORA_URL names another. "
            "Run it there, or unset ZORA_URL."
        )
    return Home.locate(config=click.get_current_context().meta.get(_CONFIG))


def connect() -> Client:
    return Client() if is_remote() else Client(current_home().root)


def listing_group(function: Callable[[], None]) -> click.Group:
    """A group that runs its `list` command when it is given no other."""

    @json_option
    @config_option
    @click.pass_context
    def callback(context: click.Context, as_json: bool) -> None:
        if context.invoked_subcommand is None:
            context.invoke(group.commands["list"], as_json=as_json)

    name, description = function.__name__, function.__doc__
    group = click.group(name, help=description, invoke_without_command=True)(callback)
    return group
