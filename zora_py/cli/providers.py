"""`zora providers` and `zora route`."""

from typing import Any

import click

from zora_py.cli.options import (
    config_option,
    connect,
    current_home,
    json_option,
    listing_group,
    routing_options,
)
from zora_py.cli.run import ensure_daemon
from zora_py.cli.terminal import say, say_json, say_table, when
from zora_py.core.reports import ProviderReport


def state_of(provider: ProviderReport) -> str:
    if not provider.enabled:
        return provider.reason or "disabled"
    if provider.available:
        return "ready" if provider.quota.health_score == 1 else "degraded"
    until = provider.quota.cooldown_until
    return f"out until {when(until)}: {provider.reason}" if until else f"out: {provider.reason}"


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
    rows = [(str(p.rank), p.name, p.model or p.type, p.cost_tier, state_of(p)) for p in reports]
    say_table(("RANK", "NAME", "MODEL", "TIER", "STATE"), rows)


@providers.command()
@click.argument("name")
@config_option
def reset(name: str) -> None:
    """Forget a provider's cooldown and errors, as after a top-up.

    \b
    Example:
      zora providers reset main
    """
    say(f"{name}: {state_of(connect().reset_provider(name))}")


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
    client = connect()
    ensure_daemon(current_home(), client)
    report = client.route(" ".join(words), **options)
    if as_json:
        say_json(report)
        return
    rows = []
    for placing in report.items:
        until = f"until {when(placing.available_at)}: " if placing.available_at else ""
        rows.append((placing.name, str(placing.score or "out"), until + placing.reason))
    say_table(("PROVIDER", "SCORE", "WHY"), rows)
    verdict = f"{report.provider} would take it" if report.provider else "Nobody can take it now"
    say(f"\nThe task reads as {report.complexity}, {report.resource_type}. {verdict}.")
