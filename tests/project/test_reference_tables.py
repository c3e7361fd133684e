"""The manual's tables name what the source has, and nothing else."""

import dataclasses
import re
import tomllib
from functools import reduce

import click
import pytest

from support.sandbox import REPOSITORY
from zora_py import FailureKind, Job, Plugin
from zora_py.cli.exits import Exit
from zora_py.cli.main import zora as command_line
from zora_py.config.fields import Section
from zora_py.config.gateway import GatewayKey, GatewaySettings
from zora_py.config.routines import RoutineSettings
from zora_py.config.settings import Config
from zora_py.core.errors import RequestError
from zora_py.core.events import EVENT_TYPES
from zora_py.server.metrics.counters import Counters
from zora_py.server.metrics.prometheus import Snapshot
from zora_py.server.routes.bodies import JobBody
from zora_py.server.routes.operations import OPERATIONS


def section(page, heading):
    """From that heading to the next of any level."""
    text = (REPOSITORY / f"docs/{page}.md").read_text()
    return re.search(rf"^#+ {re.escape(heading)}\n(.*?)(?=^##+ |\Z)", text, re.M | re.S)[1]


def rows(page, heading):
    """The cells of each row of that section's tables, without their headings."""
    bodies = re.findall(r"^\|[-| ]+\|\n((?:\|.*\n)+)", section(page, heading), re.M)
    return [row[2:].split(" | ") for body in bodies for row in body.splitlines()]


def code_in(text):
    return re.findall(r"`([^`]+)`", text)


def listed(page, heading):
    return {name for row in rows(page, heading) for name in code_in(row[0])}


def test_routes():
    routes = set()
    for first, *_ in rows("api", "Jobs") + rows("api", "Other routes"):
        for name in code_in(first):
            if name.startswith(("GET", "POST", "DELETE")):
                whole = name.partition("?")[0]
                routes.add(whole)
            elif name.startswith("/"):  # another ending for the route before it
                routes.add(whole.rpartition("/")[0] + name)

    assert routes == {route.replace(":int", "") for route in OPERATIONS}


def test_error_codes():
    text = (REPOSITORY / "docs/api.md").read_text()
    ours = [e for e in RequestError.__subclasses__() if e.__module__ == RequestError.__module__]

    assert ours
    for error in ours:
        assert re.search(rf"^\| [\d, ]*{error.status}[\d, ]* \| .*`{error.code}`", text, re.M)


def test_the_fields_of_a_job_and_of_its_request():
    accepted = {field.alias or name for name, field in JobBody.model_fields.items()}

    assert listed("api", "Submitting one") == accepted
    assert listed("api", "A job's fields") == {field.name for field in dataclasses.fields(Job)}


def test_events_and_kinds_of_failure():
    vendors_or_models = set(FailureKind) - {"max_turns", "aborted"}

    assert listed("api", "Events") == set(EVENT_TYPES)
    assert listed("routing-and-failover", "What each failure does") == vendors_or_models


def test_metrics():
    rendered = Snapshot(Counters(), {}, []).render().decode()

    assert listed("api", "Metrics") == set(re.findall(r"^# TYPE (\w+)", rendered, re.M))


def flags_of(name):
    options = (each for each in command_line.commands[name].params if type(each) is click.Option)
    return {flag for option in options for flag in option.opts}


def test_commands_flags_and_exit_codes():
    def first_words(heading):
        return {name.split()[0] for name in listed("command-line", heading)}

    edits = set(command_line.commands["providers"].commands)
    codes = re.findall(r"^\| (\d+) \|", section("command-line", "Command line"), re.M)

    assert first_words("Other commands") - edits | {"run", "ask"} == set(command_line.commands)
    assert first_words("`zora run TASK`") | {"--config"} == flags_of("run")
    assert flags_of("run") - flags_of("adopt") == {"--worktree", "--continue"}
    assert list(map(int, codes)) == list(Exit)


def keys_of(settings, prefix=""):
    for name, value in settings:
        if isinstance(value, Section):
            yield from keys_of(value, f"{prefix}{name}.")
        else:
            yield prefix + name


DEFAULTS = Config.model_construct()


def test_config_keys():
    with_their_own_page = ("providers", "fleet", "gateway", "mcp", "notifications", "inert_keys")
    documented = listed("configuration", "Other sections")
    documented |= listed("configuration", "Coming from the TypeScript Zora")

    assert {key for key in documented if not key.startswith("[")} == {
        key for key in keys_of(DEFAULTS) if not key.startswith(with_their_own_page)
    }


@pytest.mark.parametrize(
    ("page", "heading", "prefix"),
    [("configuration", "Other sections", ""), ("gateway", "Settings", "gateway.")],
)
def test_config_defaults(page, heading, prefix):
    stated = {
        prefix + key.strip("`"): tomllib.loads(f"value = {default.strip('`')}")["value"]
        for key, default, *_ in rows(page, heading)
        if re.fullmatch(r'\d+|`(true|false|".*")`', default)
    }

    assert stated
    for key, value in stated.items():
        *tables, name = key.split(".")
        settings = reduce(getattr, tables, DEFAULTS)
        assert settings.model_validate({name: value}) == settings, key


def test_gateway_keys_routine_keys_and_hooks():
    routines = section("unattended", "Routines")

    assert listed("gateway", "Settings") | {"aliases", "keys"} == set(GatewaySettings.model_fields)
    assert listed("gateway", "Keys") == set(GatewayKey.model_fields)
    assert all(
        re.search(rf"`{key}`|^{key} =", routines, re.M) for key in RoutineSettings.model_fields
    )
    assert listed("plugins", "Plugins") == {name for name in vars(Plugin) if name[0] != "_"}
