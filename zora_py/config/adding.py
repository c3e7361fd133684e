"""Adding a provider from a form: its entry goes to the config, and its key only to `.env`."""

import re
from collections.abc import Container, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

from zora_py.config.credentials import Credentials
from zora_py.config.editing import append_variable, edit, with_provider
from zora_py.config.home import Home
from zora_py.config.providers.forms import NewProvider, ProviderType
from zora_py.config.settings import Config, load_config


def add_provider(
    new: NewProvider, offered: ProviderType, home: Home, config: Config, credentials: Credentials
) -> None:
    """Raises `ConfigError`, and then neither file has changed."""
    entry, variable = dict(new.entry), ""
    if new.key:
        credentials.checked(new.key, "The key", fix="Paste it again.")
        # A variable that is set or named has an owner, whose key is never replaced or shared.
        named = {each.api_key_env for each in config.providers}
        named |= {each.api_key_env for each in config.gateway.keys}
        variable = _free_variable(new, offered, taken=named | credentials.environment().keys())
        entry["api_key_env"] = variable

    def check_then_save_the_key(draft: Path) -> None:
        load_config(replace(home, config=draft))
        if new.key:
            append_variable(home.env_file, variable, new.key)

    edit(home.config, partial(with_provider, entry=entry), check=check_then_save_the_key)


def _free_variable(new: NewProvider, offered: ProviderType, taken: Container[str | None]) -> str:
    def options() -> Iterator[str]:
        if offered.api_key_env and "endpoint" not in new.entry:
            yield offered.api_key_env
        stem = re.sub(r"[^A-Z0-9]+", "_", new.entry["name"].upper()).strip("_")
        yield from (f"ZORA_{stem}_KEY{f'_{n}' if n > 1 else ''}" for n in count(1))

    return next(variable for variable in options() if variable not in taken)
