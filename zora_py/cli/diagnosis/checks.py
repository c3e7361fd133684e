"""The checks behind `zora doctor`."""

import os
from collections.abc import Iterator, Sequence
from contextlib import aclosing
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

import anyio
import structlog

from zora_py.adapters.agents.provider import AgentProvider
from zora_py.adapters.base import BaseProvider, Services
from zora_py.adapters.factory import ProviderPool, make_services
from zora_py.cli.agent_clis import agent_clis
from zora_py.cli.daemon_control.process import as_the_daemon_has_it
from zora_py.cli.diagnosis.agent_settings import missing_servers
from zora_py.cli.diagnosis.round_trip import RoundTrip, make_round_trip
from zora_py.cli.display.labels import describe_usage
from zora_py.cli.display.terminal import when
from zora_py.config.fleet import database_url
from zora_py.config.home import Home, absolute
from zora_py.config.policy import Policy
from zora_py.config.settings import Config
from zora_py.config.warnings import config_warnings
from zora_py.core.errors import StorageFailed
from zora_py.core.failure import Failure, FailureKind
from zora_py.core.provider import AuthStatus
from zora_py.core.reports import DaemonReport, ProviderReport
from zora_py.core.text import one_line, plural
from zora_py.core.timing import format_duration
from zora_py.plugins import load_plugins
from zora_py.routing.heartbeat import probe
from zora_py.routing.router import why_unusable
from zora_py.server.preflight import checked_config
from zora_py.tools.mcp.servers import McpServers, ServerReport
from zora_py.workspace.denied import rules_for
from zora_py.workspace.repository import find_repository
from zora_py.workspace.sandbox.detection import find_sandbox

_TOOLS_FIX = "Choose a model that can call tools, or set tools = false for this one."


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
    home: Home, daemon: DaemonReport | None, reports: Sequence[ProviderReport], *, live: bool
) -> list[Check]:
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # adapters log to stdout
    home = as_the_daemon_has_it(home, daemon)
    config = checked_config(home, daemon)
    services = make_services(home, config)
    policy = services.policy.require()
    of_the_config = config_warnings(config, services.home, services.credentials)
    warnings = daemon.warnings if daemon else [*of_the_config, *policy.warnings()]
    by_name = {report.name: report for report in reports}
    return [
        Check("config", Verdict.OK, str(home.config)),
        _daemon_check(daemon),
        *anyio.run(_fleet_checks, services, config),
        *(Check("warning", Verdict.NOTE, warning) for warning in warnings),
        anyio.run(_shell_check, policy),
        *anyio.run(_mcp_checks, services, config),
        *_settings_checks(services, config),
        *anyio.run(_provider_checks, services, config, by_name, live),
    ]


def _daemon_check(daemon: DaemonReport | None) -> Check:
    if daemon is None:
        return Check("daemon", Verdict.NOTE, "not running; `zora run` starts it")
    return Check("daemon", Verdict.OK, f"running, pid {daemon.pid}")


async def _fleet_checks(services: Services, config: Config) -> list[Check]:
    if config.fleet is None:
        return []
    from zora_py.store.postgres.opening import server_version

    url = database_url(config.fleet, services.credentials, services.home)
    try:
        version = await server_version(url)
    except StorageFailed as error:
        fix = f"Check that PostgreSQL is running, and what {config.fleet.database_url_env} says."
        return [
            Check("fleet", Verdict.FAILED, services.credentials.redactor.scrub(str(error)), fix)
        ]
    return [Check("fleet", Verdict.OK, f"node {config.fleet.node}, on PostgreSQL {version}")]


async def _shell_check(policy: Policy) -> Check:
    if policy.shell.mode == "deny_all":
        return Check("sandbox", Verdict.NOTE, "the policy denies every command")
    if policy.shell.sandbox == "off":
        return Check("sandbox", Verdict.NOTE, "off: commands run unconfined and unasked")
    sandbox = await find_sandbox(os.environ)
    if sandbox.program:
        network = "with network" if policy.commands_have_network else "without network"
        if destinations := policy.shell.destinations:
            network = f"and reach {', '.join(map(str, destinations))}"
        return Check("sandbox", Verdict.OK, f"commands run in {sandbox.detail}, {network}")
    fix = "Install bubblewrap (`apt install bubblewrap`), and allow unprivileged user namespaces."
    if policy.shell.sandbox == "required":
        return Check("sandbox", Verdict.FAILED, f"{sandbox.detail}, so no command can run", fix)
    return Check("sandbox", Verdict.NOTE, f"{sandbox.detail}, so each command needs approval", fix)


async def _mcp_checks(services: Services, config: Config) -> list[Check]:
    if config.mcp.servers:
        services.home.create()  # a server is started in it
    async with anyio.create_task_group() as connections:
        servers = McpServers(services.home, services.credentials, services.environment, connections)
        servers.configure(config.mcp.servers)
        await servers.ready()
        checks = list(map(_judge_server, servers.reports()))
        connections.cancel_scope.cancel()
    return checks


def _judge_server(server: ServerReport) -> Check:
    name = f"mcp {server.name}"
    if server.problem:
        fix = f"Check [mcp.servers.{server.name}] in the config. Jobs run without its tools."
        return Check(name, Verdict.FAILED, server.problem, fix)
    return Check(name, Verdict.OK, f"offers {plural(server.tool_count, 'tool')}")


def _settings_checks(services: Services, config: Config) -> Iterator[Check]:
    """Of what the user's agent CLIs are set to, for the current directory."""
    cwd, agents = absolute("."), agent_clis(services.home)
    for server in missing_servers(agents, config.mcp.servers, cwd):
        detail = f"{server.found_in} has it, and jobs do not. To lend it, add this to the config:"
        hint = "\n# Put each variable in .env." if "${" in server.lines else ""
        yield Check(f"mcp {server.name}", Verdict.NOTE, detail, server.lines + hint)
    rules = rules_for(cwd, find_repository(cwd, os.environ), Path.home(), [os.environ])
    for source in rules.sources:
        yield Check("deny rules", Verdict.OK, f"those in {source} bind jobs too")
    for problem in rules.problems:
        yield Check("deny rules", Verdict.NOTE, problem)


def _with_billing(check: Check, provider: BaseProvider) -> Check:
    if not (isinstance(provider, AgentProvider) and provider.config.enabled):
        return check
    if caveat := provider.caveat():
        remark = caveat
    elif provider.metered_by:
        remark = f"It is metered, and no subscription: it uses {provider.metered_by}."
    else:
        return check
    verdict = Verdict.FAILED if check.verdict is Verdict.FAILED else Verdict.NOTE
    return replace(check, verdict=verdict, detail=f"{check.detail}\n{remark}")


async def _provider_checks(
    services: Services, config: Config, reports: dict[str, ProviderReport], live: bool
) -> list[Check]:
    checks: dict[str, Check] = {}

    async def check(provider: BaseProvider) -> None:
        name, report = provider.name, reports.get(provider.name)
        if reason := why_unusable(provider.config):
            checks[name] = Check(
                name, Verdict.FAILED if provider.config.enabled else Verdict.NOTE, reason
            )
        elif live and provider.setup().problem is None and not (report and report.is_at_cap):
            checks[name] = _judge_round_trip(provider, await make_round_trip(provider), report)
        else:
            checks[name] = _judge(provider, await probe(provider), report)

    if live:
        services.home.create()  # agents are lent their tools through a socket in it
        services.hooks.use(load_plugins(config.agent.plugins, services.home))
    async with aclosing(ProviderPool(services)) as pool:
        providers, _ = pool.update(config, services)
        async with anyio.create_task_group() as probes:
            for provider in providers:
                probes.start_soon(check, provider)
        return [_with_billing(checks[provider.name], provider) for provider in providers]


def _judge(provider: BaseProvider, auth: AuthStatus, report: ProviderReport | None) -> Check:
    name = provider.name
    if auth.valid is False:
        fix = "" if provider.setup().problem else provider.how_to_authenticate
        return Check(name, Verdict.FAILED, auth.detail, fix)
    if not auth.reachable:
        fix = "Check its endpoint, that the server is running, and any HTTPS_PROXY."
        return Check(name, Verdict.FAILED, auth.detail, fix)
    if report and report.enabled and not report.available:
        detail = f"the daemon has it out: {report.reason}"
        return Check(name, Verdict.FAILED, detail, _cure(report))
    if auth.valid is None:
        detail = f"its key cannot be checked without a real request. {auth.detail}"
        return Check(name, Verdict.NOTE, detail.strip())
    return Check(
        name, Verdict.OK, ", ".join(filter(None, ["works", provider.config.model, auth.detail]))
    )


def _judge_round_trip(
    provider: BaseProvider, trip: RoundTrip, report: ProviderReport | None
) -> Check:
    name = provider.name
    figures = f"in {format_duration(round(trip.seconds, 1))}: {describe_usage(trip.usage)}"
    if isinstance(trip.ending, Failure) and trip.ending.kind is FailureKind.MAX_TURNS:
        return Check(name, Verdict.FAILED, "kept calling tools, and never answered", _TOOLS_FIX)
    if isinstance(trip.ending, Failure):
        fix = provider.how_to_authenticate if trip.ending.is_auth_error else ""
        return Check(name, Verdict.FAILED, str(trip.ending), fix)
    if not provider.supports_tools:
        detail = f"answered {figures}. It has no tools, so it cannot take over a job that used any."
        return Check(name, Verdict.NOTE, detail)
    if not trip.knew_the_code:
        detail = f'was asked what a file holds, but said "{one_line(trip.ending.text, 100)}"'
        return Check(name, Verdict.FAILED, detail, _TOOLS_FIX)
    if report and report.enabled and not report.available:
        detail = f"used a tool {figures}. But the daemon has it out: {report.reason}"
        return Check(name, Verdict.FAILED, detail, _cure(report))
    return Check(name, Verdict.OK, f"used a tool {figures}")


def _cure(report: ProviderReport) -> str:
    reset = f"`zora providers reset {report.name}`"
    if report.is_at_cap:
        return "Raise that cap in the config, or wait for it to lift."
    if report.quota.cooldown_until:
        return f"It is due back at {when(report.quota.cooldown_until)}; {reset} tries it now."
    if report.auth.valid is False:
        return f"It passes from this shell. Try {reset}, or `zora restart` if the key is new."
    return f"Check its model in the config, or try {reset}."
