"""The daemon on a thread of the test's own process."""

from contextlib import ExitStack, asynccontextmanager
from datetime import timedelta

from anyio.from_thread import start_blocking_portal

from support.sandbox import Sandbox
from zora_py.adapters.factory import make_services
from zora_py.config.settings import load_config
from zora_py.core.messages import ToolCall
from zora_py.core.plugin import Origin
from zora_py.core.timing import utc_now
from zora_py.server.daemon import open_daemon
from zora_py.tools.known_files import KnownFiles
from zora_py.workspace.workspace import Workspace


class JumpingClock:
    """Real time, plus jumps like those of a laptop waking up."""

    def __init__(self):
        self.offset = timedelta()

    def __call__(self):
        return utc_now() + self.offset

    def jump(self, **amount):
        self.offset += timedelta(**amount)


class InProcess(Sandbox):
    """The whole daemon, socket and all, on a thread: quick to start, and its clock can jump."""

    def __init__(self, directory):
        super().__init__(directory)
        self.clock = JumpingClock()
        self._running = ExitStack()

    def start(self, *providers, **settings):
        if providers:
            self.configure(*providers, **settings)
        self.portal = self._running.enter_context(start_blocking_portal())
        self.engine = self._running.enter_context(
            self.portal.wrap_async_context_manager(self._open())
        )
        return self.client

    @asynccontextmanager
    async def _open(self):
        config = load_config(self.home)
        self.home.create()
        services = make_services(self.home, config, self.env, self.clock)
        async with open_daemon(config, services) as engine:
            yield engine

    def stop(self):
        self._running.close()

    def close(self):
        self.stop()


class Bystander:
    """Stands in for the job that a toolbox serves."""

    def __init__(self):
        self.known_files = KnownFiles()
        self.warnings = []
        self.warn = self.warnings.append
        self.history = tuple

    def show_output(self, call_id, text):
        pass


class Bench(InProcess):
    """Calls a tool as a model would, through the daemon's own toolbox."""

    def __init__(self, directory):
        super().__init__(directory)
        self.overseer = Bystander()

    def toolbox(self):
        workspace = Workspace("job", self.work, self.engine.machine)
        return self.engine.toolbox(workspace, Origin("job", "model"), self.overseer)

    def __call__(self, tool, **arguments):
        result = self.portal.call(self.toolbox().run, ToolCall("call", tool, arguments))
        self.overseer.known_files.note(result)
        return result
