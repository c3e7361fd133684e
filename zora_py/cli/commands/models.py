"""`zora models`."""

from contextlib import aclosing
from typing import TYPE_CHECKING

import click

from zora_py.cli.daemon_control.process import home_in_use
from zora_py.cli.display.terminal import note, say_json, say_table
from zora_py.cli.exits import Exit
from zora_py.cli.options import config_option, current_home, json_option
from zora_py.config.home import Home
from zora_py.core.errors import ConfigError, no_such

if TYPE_CHECKING:
    from zora_py.adapters.models.listing import ModelList, ModelReport


@click.command()
@click.argument("name", metavar="[PROVIDER]", required=False)
@json_option
@config_option
@click.pass_context
def models(context: click.Context, name: str | None, as_json: bool) -> None:
    """List the models that each provider's vendor offers. No tokens are spent.

    \b
    Example:
      zora models main
    """
    import anyio

    found = anyio.run(_ask_vendors, home_in_use(current_home()), name)
    if as_json:
        say_json(found)
    else:
        say_table(("PROVIDER", "MODEL", "CONTEXT", "NOTES"), map(_row, found.items))
        for provider, error in found.errors.items():
            note(f"{provider}: the vendor's list could not be had. {error}")
    if found.errors and not any(model.listed for model in found.items):
        context.exit(Exit.FAILED)


async def _ask_vendors(home: Home, name: str | None) -> "ModelList":
    from zora_py.adapters.factory import ProviderPool, make_services
    from zora_py.adapters.models.listing import list_models
    from zora_py.adapters.models.provider import ModelProvider
    from zora_py.config.settings import load_config

    config = load_config(home)
    services = make_services(home, config)
    async with aclosing(ProviderPool(services)) as pool:
        providers, _ = pool.update(config, services)
        named = {each.name: each for each in providers if isinstance(each, ModelProvider)}
        if name is None:
            return await list_models([each for each in named.values() if each.config.enabled])
        if name not in named:
            raise ConfigError(no_such("model provider", name, named))
        return await list_models([named[name]])


def _row(model: "ModelReport") -> tuple[str, ...]:
    notes = {
        "configured": model.configured,
        "tools": model.tools,
        "vision": model.vision,
        "reasoning": model.reasoning,
        "not in the vendor's list": not model.listed,
    }
    window = f"{model.context_window:,}" if model.context_window else ""
    return model.provider, model.id, window, ", ".join(filter(notes.get, notes))
