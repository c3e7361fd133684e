"""`zora providers add`, `enable`, `disable` and `remove`. A running daemon takes up each edit."""

import os
import sys
import tomllib
from collections.abc import Callable
from functools import partial

import click

from zora_py.cli.daemon_control.process import home_in_use
from zora_py.cli.display.terminal import say
from zora_py.cli.options import config_option, current_home, provider_argument
from zora_py.core.errors import ConfigError, suggest

Entry = dict[str, object]


def _read_settings(
    _context: click.Context, _option: click.Parameter, given: tuple[str, ...]
) -> Entry:
    """A value is read as TOML if it can be, and is otherwise text."""
    settings: Entry = {}
    for pair in given:
        key, equals, value = pair.partition("=")
        if not equals:
            raise click.BadParameter("write it as KEY=VALUE.")
        try:
            settings[key] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            settings[key] = value
    return settings


@click.command()
@click.argument("vendor", metavar="TYPE")
@click.option("--name", help="Default: the type.")
@click.option("--model")
@click.option("--endpoint", metavar="URL")
@click.option("--auth-method", metavar="KIND", help="Default: the type's first.")
@click.option("--api-key-env", metavar="VARIABLE", help="The variable that holds the key.")
@click.option("--cost-tier", metavar="TIER")
@click.option("--rank", type=int, help="It goes ahead of one with the same rank. Default: last.")
@click.option(
    "--set",
    "more",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_read_settings,
    help="Any other key.",
)
@config_option
def add(vendor: str, more: Entry, **options: object) -> None:
    """Add a provider. At a terminal, it asks for whatever the type needs.

    \b
    Examples:
      zora providers add openrouter
      zora providers add openai-compatible --name lab --endpoint http://lab:8000 --model qwen
    """
    from zora_py.config.editing import with_provider

    entry: Entry = {"name": vendor, "type": vendor}
    entry |= {key: value for key, value in options.items() if value is not None} | more
    if sys.stdin and sys.stdin.isatty():
        _ask_for_the_rest(entry)
    _edit_config(partial(with_provider, entry=entry))
    say(f"Added {entry['name']}. `zora doctor` checks that it works.")
    _advise_on_the_key(str(entry["name"]))


def _ask_for_the_rest(entry: Entry) -> None:
    from zora_py.config.providers.auth_kinds import AUTH_FIELDS, AuthKind
    from zora_py.config.providers.catalog import Catalog
    from zora_py.config.providers.model_spec import ModelSpec

    spec = Catalog(current_home().vendor_specs).get(str(entry["type"]).lower())
    if not isinstance(spec, ModelSpec):
        return
    kinds = [kind.value for kind in spec.auth_options]
    if len(kinds) > 1 and not {"auth_method", "api_key_env"} & entry.keys():
        choice = click.Choice(kinds, case_sensitive=False)
        entry["auth_method"] = click.prompt("How to authenticate", type=choice, default=kinds[0])
    kind = str(entry.get("auth_method", "api_key" if "api_key_env" in entry else kinds[0])).lower()
    if kind not in kinds:
        raise ConfigError(f'{spec.display_name} does not accept "{kind}". {suggest(kind, kinds)}')
    option = spec.auth_options[AuthKind(kind)]
    for field in (*option.required, *option.optional):
        if field not in entry:
            default = None if field in option.required else ""
            if answer := click.prompt(AUTH_FIELDS[field], default=default, show_default=False):
                entry[field] = answer
    if kind == AuthKind.API_KEY and not spec.api_key_env and "api_key_env" not in entry:
        entry["api_key_env"] = click.prompt("The name of the variable that holds the key")
    if spec.adapter == "http" and not spec.model and not {"model", "deployment"} & entry.keys():
        entry["model"] = click.prompt(AUTH_FIELDS["model"])


def _advise_on_the_key(name: str) -> None:
    from zora_py.config.credentials import Credentials
    from zora_py.config.settings import load_config

    home = home_in_use(current_home())
    variable = next(p.api_key_env for p in load_config(home).providers if p.name == name)
    if variable and not Credentials(home.env_file, os.environ).lookup(variable):
        say(f"It needs a key: add the line {variable}=... to {home.env_file}.")


@click.command()
@provider_argument
@config_option
def enable(name: str) -> None:
    """Let a provider take jobs.

    \b
    Example:
      zora providers enable backup
    """
    from zora_py.config.editing import with_provider_enabled

    _edit_config(partial(with_provider_enabled, name=name, enabled=True))
    say(f"{name} is enabled.")


@click.command()
@provider_argument
@config_option
def disable(name: str) -> None:
    """Give a provider no more jobs. One that it is running stays with it.

    \b
    Example:
      zora providers disable backup
    """
    from zora_py.config.editing import with_provider_enabled

    _edit_config(partial(with_provider_enabled, name=name, enabled=False))
    say(f"{name} is disabled.")


@click.command()
@provider_argument
@config_option
def remove(name: str) -> None:
    """Remove a provider from the config.

    \b
    Example:
      zora providers remove backup
    """
    from zora_py.config.editing import without_provider

    _edit_config(partial(without_provider, name=name))
    say(f"{name} is removed.")


def _edit_config(change: Callable[[str], str]) -> None:
    from zora_py.config.editing import edit_config

    edit_config(home_in_use(current_home()), change)
