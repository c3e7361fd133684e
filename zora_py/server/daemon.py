"""The daemon from start to stop."""

import gc
import os
import resource
import signal
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import anyio
import structlog

from zora_py.adapters.base import Services
from zora_py.adapters.factory import make_services
from zora_py.config.home import Home
from zora_py.config.settings import Config, load_config
from zora_py.core.version import VERSION
from zora_py.server.app import build_app
from zora_py.server.auth.people import People
from zora_py.server.auth.token import RequireToken, ensure_token
from zora_py.server.engine import Engine, open_engine
from zora_py.server.listeners import serving
from zora_py.server.metrics.counters import Counters
from zora_py.server.tcp import TcpServer
from zora_py.system import lock
from zora_py.system.logs import configure_logging
from zora_py.system.sockets import remove_socket, unix_listener

log = structlog.get_logger(__name__)

_WANTED_OPEN_FILES = 10_240  # the most that macOS allows


def serve(home: Home) -> None:
    """Runs until SIGTERM or SIGINT."""
    config = load_config(home)
    home.create()
    with lock.hold(home.pid_file):
        services = make_services(home, config)
        configure_logging(home.log_file, config.agent.log_level, services.credentials.redactor)
        _allow_many_connections()
        anyio.run(_run_until_signalled, config, services, backend_options={"use_uvloop": True})


async def _run_until_signalled(config: Config, services: Services) -> None:
    with anyio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
        async with open_daemon(config, services):
            _collect_garbage_less_often()
            log.info("started", version=VERSION, pid=os.getpid(), socket=services.home.socket)
            log.info("stopping", signal=(await anext(signals)).name)
    log.info("stopped")


@asynccontextmanager
async def open_daemon(config: Config, services: Services) -> AsyncIterator[Engine]:
    home, server = services.home, config.server
    async with AsyncExitStack() as stack:
        # Listen first: if that fails, no job should have been started.
        unix = stack.enter_context(unix_listener(home.socket))
        tcp = TcpServer(
            server,
            home.dashboard_port,
            lambda: gateway.before(RequireToken(app, people, server), is_trusted=False),
        )
        stack.push_async_callback(tcp.aclose)
        for stale in home.lent_sockets.glob("*.sock"):
            remove_socket(stale)
        token = ensure_token(home.token)
        services.credentials.redactor.add(token)

        engine = await stack.enter_async_context(open_engine(config, services, token))
        counters = Counters()
        people = await _people_of(engine, token)
        app = build_app(engine, tcp, counters, people)
        gateway = engine.gateway()
        gateway.observe(counters.gateway.observe)
        await stack.enter_async_context(serving(gateway.before(app, is_trusted=True), unix))
        stack.push_async_callback(tcp.aclose)  # again, so that it closes before the engine does
        if tcp.is_wanted:
            await tcp.open()
        stack.push_async_callback(engine.suspend)  # before the listeners close
        yield engine


async def _people_of(engine: Engine, token: str) -> People:
    if node := engine.node:
        people = People(token, engine.store.tokens, node.pass_keys, node.tell_of_a_token)
        node.share_tokens(people.refresh)
    else:
        people = People(token, engine.store.tokens)
    await people.refresh()
    return people


def _allow_many_connections() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _WANTED_OPEN_FILES)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _collect_garbage_less_often() -> None:
    """What start-up made stays for good, and most of what a request makes is freed by counting."""
    gc.freeze()
    gc.set_threshold(10_000)
