import gc
from contextlib import ExitStack, asynccontextmanager
from datetime import timedelta

import pytest
from anyio.from_thread import start_blocking_portal
from sandbox import Sandbox

from zora_py.adapters.factory import make_services
from zora_py.config.settings import load_config
from zora_py.core.messages import ToolCall
from zora_py.core.plugin import Origin
from zora_py.core.timing import utc_now
from zora_py.server.daemon import open_daemon
from zora_py.testing import FakeVendor, Say
from zora_py.tools.toolbox import Toolbox


def pytest_collection_finish():
    # Scanning the SDKs' objects would stop the in-process daemon and fakes for half a second.
    gc.freeze()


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


@pytest.fixture(autouse=True)
def _no_proxy_or_home_of_this_machine(monkeypatch, tmp_path):
    for name in ("http_proxy", "https_proxy", "all_proxy", "zora_home", "zora_config"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "user"))


@pytest.fixture
def daemon(tmp_path):
    """Zora as its own process."""
    sandbox = Sandbox(tmp_path)
    yield sandbox
    sandbox.close()


@pytest.fixture
def zora(tmp_path):
    sandbox = InProcess(tmp_path)
    yield sandbox
    sandbox.close()


@pytest.fixture
def vendor():
    """Starts fake vendors, and fails the test if any was sent an illegal request."""
    started = []
    with ExitStack() as running:

        def start(*script, protocol="openai-chat", **options):
            script = script[0] if script and callable(script[0]) else script or [Say("Hello.")]
            started.append(running.enter_context(FakeVendor(protocol, script, **options)))
            return started[-1]

        yield start
    assert [complaint for fake in started for complaint in fake.illegal] == []


class Bench(InProcess):
    """Calls a tool as a model would, through the daemon's own toolbox."""

    def __call__(self, tool, **arguments):
        toolbox = Toolbox(self.engine.shared.workshop, self.work, Origin("job", "model"), None)
        return self.portal.call(toolbox.run, ToolCall("call", tool, arguments))


@pytest.fixture
def use(tmp_path):
    bench = Bench(tmp_path)
    bench.start({"name": "unused", "type": "openai", "endpoint": "http://127.0.0.1:1"})
    yield bench
    bench.close()
