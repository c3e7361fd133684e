"""Every command, and where it lives. A module is imported only once a command of its is wanted."""

import shlex
from collections import UserDict
from difflib import get_close_matches
from importlib import import_module
from itertools import takewhile
from typing import Any

import click

# As `--help` lists them. Each is "module.name".
_SECTIONS = {
    "Getting started": "init.init doctor.doctor demo.demo dashboard.dashboard",
    "Jobs": "run.run jobs.jobs jobs.show jobs.logs jobs.steer jobs.handoff jobs.cancel jobs.retry",
    "Agent CLIs": "adopt.adopt open.open",
    "What a job changed": "review.diff review.undo review.redo review.apply",
    "Approvals": "approvals.approvals approvals.approve approvals.deny allow.allow",
    "Providers": "providers.providers providers.route models.models usage.usage",
    "Unattended": "routines.routines memory.memory service.service mcp.mcp",
    "The daemon": "daemon.status daemon.start daemon.stop daemon.restart daemon.serve",
    "Several machines": "tokens.tokens fleet.fleet",
    "About": "about.help about.version",
}
_ALIASES = {"ask": "run.run"}


def _by_name(places: str) -> dict[str, str]:
    return {place.partition(".")[2]: place for place in places.split()}


class _LoadedOnUse(UserDict[str, Any]):
    def __getitem__(self, name: str) -> Any:
        module, _, attribute = self.data[name].partition(".")
        return getattr(import_module(f"zora_py.cli.commands.{module}"), attribute)


class Commands(click.Group):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.commands = _LoadedOnUse(_by_name(" ".join(_SECTIONS.values())) | _ALIASES)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        words = list(takewhile(lambda word: not word.startswith("-"), args))
        is_unknown = words and args[0] not in self.commands and not ctx.resilient_parsing
        if is_unknown and not get_close_matches(args[0], list(self.commands), cutoff=0.75):
            task = shlex.quote(" ".join(words))
            ctx.fail(f"No such command {args[0]!r}. To run it as a task: zora run {task}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        longest = max(map(len, self.commands))
        for heading, places in _SECTIONS.items():
            rows = [
                (name.ljust(longest), self.commands[name].get_short_help_str(limit=120))
                for name in _by_name(places)
            ]
            with formatter.section(heading):
                formatter.write_dl(rows)
