"""`zora providers` and `zora route`."""

from typing import Any

import click

from zora_py.cli.commands import provider_edits
from zora_py.cli.daemon_control.on_demand import ready_client
from zora_py.cli.display.labels import state_of
from zora_py.cli.display.layout import Cell, Styled, Tone
from zora_py.cli.display.terminal import say, say_json, say_table, when
from zora_py.cli.options import (
    config_option,
    connect,
    json_option,
    listing_group,
    provider_argument,
    routing_options,
)
from zora_py.core.provider import QuotaWindow
from zora_py.core.reports import Placing, ProviderReport


@listing_group
def providers() -> None:
    """List the providers with their health, and change them.

    \b
    Example:
      zora providers add openrouter
    """


@providers.command("list")
@json_option
@config_option
def list_providers(as_json: bool) -> None:
    """List the providers in rank order, with their health.

    \b
    Example:
      zora providers list --json
    """
    reports = connect().providers()
    if as_json:
        say_json({"items": reports})
        return
    say_table(("RANK", "NAME", "MODEL", "TIER", "STATE"), map(_provider_row, reports))
    windows = [_window_row(each.name, window) for each in reports for window in each.quota.windows]
    if windows:
        say("")
        say_table(("NAME", "WINDOW", "USED", "RESETS"), windows)


def _window_row(provider: str, window: QuotaWindow) -> tuple[Cell, ...]:
    resets = when(window.resets_at) if window.resets_at else ""
    return provider, window.name, f"{window.used:.0%}", resets


def _provider_row(report: ProviderReport) -> tuple[Cell, ...]:
    model = Styled(report.model or report.type, clip=True)
    return str(report.rank), report.name, model, report.cost_tier, state_of(report)


@providers.command()
@provider_argument
@config_option
def reset(name: str) -> None:
    """Forget a provider's cooldown and errors, as after a top-up.

    \b
    Example:
      zora providers reset main
    """
    say(f"{name}: {state_of(connect().reset_provider(name)).text}")


for edit in (
    provider_edits.add,
    provider_edits.enable,
    provider_edits.disable,
    provider_edits.remove,
):
    providers.add_command(edit)


@click.command()
@click.argument("words", metavar="TASK", nargs=-1, required=True)
@routing_options
@json_option
@config_option
def route(words: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Show how the providers rank for a task, and why. Nothing is run.

    \b
    Example:
      zora route "Refactor the parser" --max-cost-tier included
    """
    client = ready_client()
    report = client.route(" ".join(words), **options)
    if as_json:
        say_json(report)
        return
    say_table(("PROVIDER", "SCORE", "WHY"), map(_placing_row, report.items))
    verdict = f"{report.provider} would take it" if report.provider else "Nobody can take it now"
    say(Styled(f"\nThe task reads as {report.complexity}, {report.resource_type}. {verdict}."))


def _placing_row(placing: Placing) -> tuple[Cell, ...]:
    score = Styled(str(placing.score), Tone.GOOD) if placing.score else Styled("out", Tone.BAD)
    until = f"until {when(placing.available_at)}: " if placing.available_at else ""
    return placing.name, score, until + placing.reason
