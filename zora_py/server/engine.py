"""Putting the daemon's parts together, and keeping them in step with the config."""

import logging
from collections.abc import AsyncIterator, Iterator
from contextlib import aclosing, asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import anyio
import structlog
from anyio.abc import TaskGroup

from zora_py.adapters.base import BaseProvider, Services
from zora_py.adapters.factory import ProviderPool
from zora_py.config.files import stamp
from zora_py.config.settings import Config, load_config
from zora_py.config.warnings import config_warnings
from zora_py.core.errors import ConfigError, ZoraError
from zora_py.core.timing import after
from zora_py.gateway.app import Gateway
from zora_py.gateway.callers import Callers
from zora_py.jobs.admission import LocalAdmission
from zora_py.jobs.dispatcher import Dispatcher, LocalDispatcher
from zora_py.jobs.factory import RunnerFactory
from zora_py.jobs.journal.feed import Feed
from zora_py.jobs.pruning import prune_jobs
from zora_py.jobs.queries import JobQueries
from zora_py.jobs.review import Reviews
from zora_py.jobs.service import JobService
from zora_py.jobs.slots import Slots
from zora_py.jobs.system_prompt import SystemPrompt
from zora_py.notifications.notices import Notice
from zora_py.notifications.notifier import Notifier
from zora_py.plugins import load_plugins
from zora_py.routines.scheduler import Scheduler
from zora_py.routing.heartbeat import beat, credential_warnings
from zora_py.routing.registry import Registry
from zora_py.routing.wakeups import LocalWakeups
from zora_py.server.auth.passes import shareable_key
from zora_py.server.state import LocalState, open_state
from zora_py.system.awake import Awake
from zora_py.system.tasks import task_group
from zora_py.system.watching import watching
from zora_py.tools.mcp.servers import McpServers
from zora_py.tools.toolbox import Toolbox
from zora_py.workspace.machine import Machine

if TYPE_CHECKING:
    from zora_py.fleet.node import FleetNode
    from zora_py.fleet.state import FleetState

log = structlog.get_logger(__name__)

# An editor may save a file in several steps.
_SETTLE_AFTER_SAVE = 0.15


class Engine:
    """The one place that knows every part. Each is handed only those that it uses."""

    def __init__(
        self,
        config: Config,
        services: Services,
        state: "LocalState | FleetState",
        wakeups: LocalWakeups,
        token: str,
        pool: ProviderPool,
        tasks: TaskGroup,
    ) -> None:
        home, clock, redactor = services.home, services.clock, services.credentials.redactor
        self.config = self._first_config = config
        self.services = services
        self.store = store = state.store
        self.feed = Feed(redactor)
        self.wakeups = wakeups
        self.registry = Registry(state.health, state.leases, state.ledger, wakeups, clock)
        self.machine = Machine(home, services.policy, services.environment, redactor, tasks)
        self._mcp = McpServers(home, services.credentials, services.environment, tasks)
        self._prompt = SystemPrompt(home, config, store.notes)
        self._slots = Slots()
        self.toolbox = partial(
            Toolbox,
            mcp=self._mcp,
            hooks=services.hooks,
            http=services.http,
            notes=store.notes,
            redactor=redactor,
            settings=lambda: self.config.steering,
            clock=clock,
        )
        self.queries = JobQueries(store.jobs, store.inbox, self.feed, state.placement)
        self.awake = Awake(self.machine.command_environment(), lambda: self.config.agent.keep_awake)
        runners = RunnerFactory(
            store=store.jobs,
            queries=self.queries,
            awake=self.awake,
            feed=self.feed,
            registry=self.registry,
            placement=state.placement,
            wakeups=self.wakeups,
            slots=self._slots,
            machine=self.machine,
            toolbox=self.toolbox,
            prompt=self._prompt,
            hooks=services.hooks,
            redactor=redactor,
            config=lambda: self.config,
            clock=clock,
        )
        dispatcher = LocalDispatcher(store.jobs, store.inbox, runners, tasks)
        reviews = Reviews(self.queries, self.machine, redactor)
        admission = LocalAdmission(
            store=store.jobs,
            queries=self.queries,
            registry=self.registry,
            placement=state.placement,
            settings=lambda: self.config.agent,
            machine=self.machine,
            clock=clock,
        )
        self.node: FleetNode | None = None
        if not isinstance(state, LocalState):
            from zora_py.fleet import node

            self.node = node.FleetNode(
                state,
                runners=runners,
                dispatcher=dispatcher,
                admission=admission,
                reviews=reviews,
                pass_key=shareable_key(token),
                tasks=tasks,
            )
        self.dispatcher: Dispatcher = self.node.dispatcher if self.node else dispatcher
        self.reviews = self.node.reviews if self.node else reviews
        self.jobs = JobService(
            store=store.jobs,
            inbox=store.inbox,
            queries=self.queries,
            feed=self.feed,
            dispatcher=self.dispatcher,
            admission=self.node.admission if self.node else admission,
            placement=state.placement,
            changes_of=self.reviews.changes,
            registry=self.registry,
            redactor=redactor,
            machine=self.machine,
            clock=clock,
        )
        environment = self.machine.command_environment
        self.notifier = Notifier(
            lambda: self.config, services.credentials, environment, clock, tasks, state.begin_quiet
        )
        self.routines = Scheduler(
            folder=home.routines,
            store=store.routines,
            jobs=self.jobs,
            queries=self.queries,
            provider_names=lambda: self.registry.providers,
            placement=state.placement,
            notifier=self.notifier,
            clock=clock,
        )
        self._local_dispatcher = dispatcher
        self._state = state
        self._token = token
        self._pool = pool
        self._tasks = tasks
        self._config_files = (home.config, home.vendor_specs)
        self._config_stamp = self._stamp()
        self._config_problem: str | None = None
        self._reconfigured = anyio.Event()
        self._saved = anyio.Event()
        self._plugins: tuple[str, ...] = ()
        self.feed.observe(self.notifier.observe)
        self._apply(config)

    def gateway(self) -> Gateway:
        services, store = self.services, self.store
        callers = Callers(
            keys=lambda: self.config.gateway.keys,
            token=self._token,
            credentials=services.credentials,
            ledger=self._state.key_ledger,
            traffic=self._state.traffic,
            usage=store.key_usage,
            clock=services.clock,
        )
        return Gateway(
            config=self.refresh,
            callers=callers,
            registry=self.registry,
            wakeups=self.wakeups,
            store=store.gateway,
            usage=store.usage,
            hooks=services.hooks,
            redactor=services.credentials.redactor,
            home=services.home.root,
            clock=services.clock,
        )

    async def resume_jobs(self) -> None:
        await (self.node.start() if self.node else self._local_dispatcher.recover())

    async def suspend(self) -> None:
        """Stops the jobs, and then ends their watchers' streams cleanly."""
        if self.node:
            self.node.begin_to_stop()
        await self.dispatcher.suspend()
        self.feed.close()

    def refresh(self) -> Config:
        """Takes up any edit to the config or the keys. A broken one changes nothing."""
        if (latest := self._stamp()) != self._config_stamp:
            self._config_stamp, self._config_problem = latest, None
            try:
                self._apply(load_config(self.services.home))
                log.info("config reloaded")
            except ConfigError as error:
                self._config_problem = str(error)
                log.error("config not reloaded", why=error)
        self.registry.notice_new_setups()
        return self.config

    def rejected_edits(self) -> Iterator[str]:
        policy, credentials = self.services.policy, self.services.credentials
        for problem in filter(None, (self._config_problem, policy.problem, credentials.problem)):
            yield f"{problem}\nThe settings from before that edit still apply."

    def warnings(self) -> Iterator[str]:
        services = self.services
        yield from self.rejected_edits()
        for section in ("server", "fleet"):
            if getattr(self.config, section) != getattr(self._first_config, section):
                yield f"[{section}] has changed. `zora restart` applies it."
        yield from config_warnings(self.config, services.home, services.credentials)
        yield from services.policy.current().warnings()
        yield from credential_warnings(self.registry, services.clock())
        for part in (self._prompt, self._mcp, self.routines, self.notifier, self.node):
            yield from part.problems() if part else ()

    async def beat(self) -> None:
        self.refresh()
        await beat(self.registry, self.services.clock)
        for warning in credential_warnings(self.registry, self.services.clock()):
            log.warning("credential expiring", detail=warning)
            self.notifier.send(Notice("auth", warning.partition(":")[0], warning))
        await self.prune()

    async def prune(self) -> None:
        now = self.services.clock()
        with suppress(ZoraError, OSError):  # it is tried again at the next beat
            await self.store.gateway.prune(now)
            before = after(now, -self.config.agent.keep_jobs_for)
            other_nodes = self.node.nodes_seen_since(before) if self.node else ()
            await prune_jobs(self.store.jobs, self.machine, before, other_nodes)
            if self.node:
                await self.node.prune(before)

    def note_a_save(self) -> None:
        self._saved.set()

    async def keep_beating(self) -> None:
        await self.prune()
        while True:
            self._reconfigured = anyio.Event()
            with anyio.move_on_after(self.config.agent.heartbeat_interval) as interval:
                await self._reconfigured.wait()
            if interval.cancelled_caught:
                await self.beat()

    async def keep_current(self) -> None:
        while True:
            await self._saved.wait()
            await anyio.sleep(_SETTLE_AFTER_SAVE)
            self._saved = anyio.Event()
            self.refresh()
            self.routines.look_again()

    def _apply(self, config: Config) -> None:
        """Whatever can fail comes before anything is changed."""
        services, names = self.services, config.agent.plugins
        plugins = load_plugins(names, services.home) if names != self._plugins else None
        stall_timeout = config.failover.stall_timeout
        providers, retired = self._pool.update(
            config, replace(services, stall_timeout=stall_timeout)
        )
        if plugins is not None:
            services.hooks.use(plugins)
            self._plugins = names
        for url in config.notifications.urls:
            services.credentials.redactor.add(url)
        self.config = config
        self._prompt.configure(config)
        self._slots.resize(config.agent.max_parallel_jobs)
        self.machine.configure(config)
        self._mcp.configure(config.mcp.servers)
        self.registry.configure(providers, config.routing)
        logging.getLogger("zora_py").setLevel(config.agent.log_level.upper())
        for warning in config_warnings(config, services.home, services.credentials):
            log.warning("config", detail=warning)
        for provider in retired:
            self._tasks.start_soon(self._close_when_idle, provider)
        self._reconfigured.set()

    async def _close_when_idle(self, provider: BaseProvider) -> None:
        ticket = self.wakeups.new_ticket()
        while self.registry.is_in_use(provider):
            await self.wakeups.wait(ticket, None)
        await self._pool.close(provider)

    def _stamp(self) -> object:
        return [stamp(path) for path in self._config_files]


@asynccontextmanager
async def open_engine(config: Config, services: Services, token: str) -> AsyncIterator[Engine]:
    """Resumes the unfinished jobs on entry, and leaves them resumable on exit.

    Every lasting background task is started here, and ends with the block.
    """
    home, wakeups = services.home, LocalWakeups(services.clock)
    services.policy.require()  # a broken policy is better heard of now than in the night
    async with (
        open_state(config, services, wakeups) as state,
        aclosing(ProviderPool(services)) as pool,
        task_group() as tasks,
    ):
        engine, store = Engine(config, services, state, wakeups, token, pool, tasks), state.store
        state.start(tasks)
        await engine.routines.load()
        await engine.machine.snapshots.recover()
        await engine.resume_jobs()
        tasks.start_soon(engine.wakeups.keep_time, engine.registry.notice_new_setups)
        for duty in (
            *(engine.keep_beating, engine.keep_current, engine.routines.keep_schedule),
            engine.awake.keep_watch,
            *(store.usage.keep_flushing, store.key_usage.keep_flushing),
        ):
            tasks.start_soon(duty)
        folders = (home.root, home.config.resolve().parent, home.routines, home.vendor_specs)
        try:
            with watching(folders, engine.note_a_save):
                yield engine
        finally:
            await engine.suspend()
            engine.machine.close()
            tasks.cancel_scope.cancel()
