"""The checks behind `zora doctor`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

import anyio

from zora_py.adapters.base import BaseProvider
from zora_py.adapters.factory import make_services, open_providers
from zora_py.cli.terminal import when
from zora_py.config.home import Home
from zora_py.config.policy import Policy, live_policy
from zora_py.config.settings import Config, load_config
from zora_py.core.provider import AuthStatus
from zora_py.core.reports import DaemonReport, ProviderReport
from zora_py.routing.heartbeat import probe
from zora_py.routing.router import why_disabled


class Verdict(StrEnum):
    OK = "ok"
    NOTE = "note"
    FAILED = "failed"


@dataclass(frozen=True, slots=True)
class Check:
    name: str
    verdict: Verdict
    detail: str
    fix: str = ""


def examine(
    home: Home, daemon: DaemonReport | None, reports: Sequence[ProviderReport]
) -> list[Check]:
    if daemon and not home.has_chosen_config:
        home = Home.locate(home.root, daemon.config)
    config = load_config(home)
    return [
        Check("config", Verdict.OK, str(home.config)),
        *_daemon_checks(daemon),
        _shell_check(live_policy(home).current(), home),
        *anyio.run(_provider_checks, home, config, {report.name: report for report in reports}),
    ]


def _daemon_checks(daemon: DaemonReport | None) -> Iterator[Check]:
    if daemon is None:
        yield Check("daemon", Verdict.NOTE, "not running; `zora run` starts it")
        return
    yield Check("daemon", Verdict.OK, f"running, pid {daemon.pid}")
    for warning in daemon.warnings:
        yield Check("daemon", Verdict.NOTE, warning)


def _shell_check(policy: Policy, home: Home) -> Check:
    if policy.shell.mode == "deny_all":
        return Check("shell", Verdict.NOTE, "the policy denies every command")
    if policy.shell.sandbox == "off":
        return Check("shell", Verdict.OK, f"commands run unconfined ({policy.shell.mode})")
    fix = f'To let them run unconfined, set sandbox = "off" under [shell] in {home.policy}.'
    return Check("shell", Verdict.NOTE, "models cannot run commands", fix)


async def _provider_checks(
    home: Home, config: Config, reports: dict[str, ProviderReport]
) -> list[Check]:
    checks: dict[str, Check] = {}

    async def check(provider: BaseProvider) -> None:
        if provider.config.enabled:
            verdict = _judge(provider, await probe(provider), reports.get(provider.name))
        else:
            verdict = Check(provider.name, Verdict.NOTE, why_disabled(provider.config))
        checks[provider.name] = verdict

    async with open_providers(config, make_services(home, config)) as providers:
        async with anyio.create_task_group() as probes:
            for provider in providers:
                probes.start_soon(check, provider)
        return [checks[provider.name] for provider in providers]


def _judge(provider: BaseProvider, auth: AuthStatus, report: ProviderReport | None) -> Check:
    name = provider.name
    if auth.valid is False:
        fix = "" if provider.setup().problem else provider.how_to_authenticate
        return Check(name, Verdict.FAILED, auth.detail, fix)
    if not auth.reachable:
        fix = "Check its endpoint, that the server is running, and any HTTPS_PROXY."
        return Check(name, Verdict.FAILED, auth.detail, fix)
    if report and report.enabled and not report.available:
        return Check(name, Verdict.FAILED, f"the daemon has it out: {report.reason}", _cure(report))
    if auth.valid is None:
        detail = f"its key cannot be checked without a real request. {auth.detail}"
        return Check(name, Verdict.NOTE, detail.strip())
    return Check(
        name, Verdict.OK, ", ".join(filter(None, ["works", provider.config.model, auth.detail]))
    )


def _cure(report: ProviderReport) -> str:
    reset = f"`zora providers reset {report.name}`"
    if report.quota.cooldown_until:
        return f"It is due back at {when(report.quota.cooldown_until)}; {reset} tries it now."
    if report.auth.valid is False:
        return f"It passes from this shell. Try {reset}, or `zora restart` if the key is new."
    return f"Check its model in the config, then `zora restart` or {reset}."
