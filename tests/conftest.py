import gc
from contextlib import ExitStack, closing

import pytest

from support.fleet import Fleet
from support.in_process import Bench, InProcess
from support.postgres import Postgres, find_programs
from support.sandbox import Sandbox
from zora_py.testing import FakeVendor, Say


def pytest_ignore_collect(collection_path, config):
    """A file that is all heavy is not even imported for the quick run: its libraries are slow."""
    if config.option.markexpr == "not heavy" and collection_path.suffix == ".py":
        return "\npytestmark = pytest.mark.heavy\n" in collection_path.read_text() or None
    return None


def pytest_collection_finish():
    # Scanning the SDKs' objects would stop the in-process daemon and fakes for half a second.
    gc.freeze()
    gc.set_threshold(10_000)  # as the daemon does


@pytest.fixture(autouse=True)
def _no_proxy_or_home_of_this_machine(monkeypatch, tmp_path):
    for name in ("http_proxy", "https_proxy", "all_proxy", "zora_home", "zora_config", "zora_url"):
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


@pytest.fixture
def use(tmp_path):
    bench = Bench(tmp_path)
    bench.start({"name": "unused", "type": "openai", "endpoint": "http://127.0.0.1:1"})
    yield bench
    bench.close()


@pytest.fixture(scope="session")
def postgres():
    if find_programs() is None:
        pytest.skip("PostgreSQL is not installed")
    with closing(Postgres()) as server:
        yield server


@pytest.fixture
def fleet(tmp_path, postgres):
    with closing(Fleet(tmp_path, postgres)) as fleet:
        yield fleet
