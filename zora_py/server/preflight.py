"""Finding out whether a daemon could start, without disturbing the one that is running."""

from contextlib import aclosing

import anyio

from zora_py.adapters.base import Services
from zora_py.adapters.factory import ProviderPool, make_services
from zora_py.config.fleet import database_url
from zora_py.config.home import Home
from zora_py.config.settings import Config, load_config
from zora_py.core.reports import DaemonReport
from zora_py.plugins import load_plugins
from zora_py.server.listeners import tcp_listener, tls_context
from zora_py.store.sqlite.leaving import require_nothing_left_behind


def checked_config(home: Home, running: DaemonReport | None) -> Config:
    """Raises the `ConfigError` that starting would."""
    config = load_config(home)
    services = make_services(home, config)
    services.policy.require()
    load_plugins(config.agent.plugins, home)
    anyio.run(_make_providers, config, services)
    if config.fleet:
        database_url(config.fleet, services.credentials, home)
        require_nothing_left_behind(home.database)
    server = config.server
    tls_context(server)
    if server.port and not (running and running.port == server.port):
        tcp_listener(server.host, server.port).close()
    return config


async def _make_providers(config: Config, services: Services) -> None:
    async with aclosing(ProviderPool(services)) as pool:
        pool.update(config, services)
