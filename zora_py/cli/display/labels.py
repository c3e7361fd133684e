"""How statuses, providers and usage read, wherever a command shows them."""

import sys
from collections.abc import Mapping
from pathlib import Path

from zora_py.cli.display.layout import Styled, Tone
from zora_py.cli.display.terminal import when
from zora_py.core.events import CheckRun, JobStatus, SetupRun
from zora_py.core.reports import ProviderReport
from zora_py.core.usage import Usage, format_cost

_LONGEST_DIRECTORY = 24
_TONES = {
    JobStatus.QUEUED: Tone.PLAIN,
    JobStatus.RUNNING: Tone.BUSY,
    JobStatus.WAITING: Tone.WARN,
    JobStatus.NEEDS_APPROVAL: Tone.WARN,
    JobStatus.DONE: Tone.GOOD,
    JobStatus.FAILED: Tone.BAD,
    JobStatus.CANCELLED: Tone.DIM,
}


def styled_status(status: JobStatus) -> Styled:
    return Styled(status, _TONES[status])


def state_of(provider: ProviderReport) -> Styled:
    quota = provider.quota
    if not provider.enabled:
        return Styled(provider.reason or "disabled", Tone.DIM)
    if not provider.available:
        until = f" until {when(quota.cooldown_until)}" if quota.cooldown_until else ""
        return Styled(f"out{until}: {provider.reason}", Tone.BAD)
    left = (
        "" if quota.remaining_requests is None else f", {quota.remaining_requests:,} requests left"
    )
    if quota.health_score < 1:
        return Styled(f"degraded{left}", Tone.WARN)
    return Styled(f"ready{left}", Tone.GOOD)


def directory(path: str | None) -> str:
    """With `~` for the home, and only its end if it is long."""
    if path is None:
        return "-"
    if Path(path).is_relative_to(Path.home()):
        path = str("~" / Path(path).relative_to(Path.home()))
    is_long = sys.stdout.isatty() and len(path) > _LONGEST_DIRECTORY
    return f"…{path[1 - _LONGEST_DIRECTORY :]}" if is_long else path


def check_outcome(run: CheckRun | SetupRun) -> Styled:
    if run.passed:
        return Styled(f"passed: {run.command}", Tone.GOOD)
    return Styled(f"failed: {run.command}", Tone.BAD)


def describe_check(run: CheckRun | SetupRun) -> Styled:
    name, outcome = "Check" if isinstance(run, CheckRun) else "Setup", check_outcome(run)
    return Styled(f"{name} {outcome.text}", outcome.tone)


def describe_usage(usage: Usage) -> str:
    cost = "cost unknown" if usage.cost_usd is None else format_cost(usage.cost_usd)
    return f"{usage.input_tokens:,} tokens in, {usage.output_tokens:,} out, {cost}"


def describe_counts(jobs: Mapping[str, int]) -> str:
    """Of jobs by status. It is empty if there are none."""
    return ", ".join(f"{count} {state.replace('_', ' ')}" for state, count in sorted(jobs.items()))
