"""From the config to running providers."""

import os
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager

import anyio

from zora_py.adapters.agents.claude import ClaudeCode
from zora_py.adapters.agents.codex import Codex
from zora_py.adapters.agents.command import Command
from zora_py.adapters.agents.gemini import GeminiCli
from zora_py.adapters.base import BaseProvider, Services
from zora_py.adapters.local import LocalProvider
from zora_py.adapters.model import ModelProvider
from zora_py.config.credentials import Credentials
from zora_py.config.home import Home
from zora_py.config.policy import live_policy
from zora_py.config.settings import Config
from zora_py.config.specs import Adapter
from zora_py.core.timing import Clock, utc_now
from zora_py.system.http import HttpClients

_ADAPTERS: Mapping[Adapter, type[BaseProvider]] = {
    Adapter.HTTP: ModelProvider,
    Adapter.LOCAL: LocalProvider,
    Adapter.CLAUDE: ClaudeCode,
    Adapter.CODEX: Codex,
    Adapter.GEMINI: GeminiCli,
    Adapter.COMMAND: Command,
}


def make_services(
    home: Home, config: Config, environment: Mapping[str, str] = os.environ, clock: Clock = utc_now
) -> Services:
    credentials = Credentials(home.env_file, environment)
    for provider in config.providers:
        credentials.hide_secrets_of(provider)
    return Services(
        home=home,
        environment=environment,
        policy=live_policy(home),
        credentials=credentials,
        http=HttpClients(),
        clock=clock,
        stall_timeout=config.failover.stall_timeout,
    )


@asynccontextmanager
async def open_providers(config: Config, services: Services) -> AsyncIterator[list[BaseProvider]]:
    """The providers in rank order. Equal ranks keep the order of the file."""
    opened = AsyncExitStack()
    opened.push_async_callback(services.http.aclose)
    try:
        providers = []
        for entry in sorted(config.providers, key=lambda entry: entry.rank):
            providers.append(_ADAPTERS[entry.spec.adapter](entry, services))
            opened.push_async_callback(providers[-1].aclose)
        yield providers
    finally:
        with anyio.CancelScope(shield=True):
            await opened.aclose()
