"""A provider needs only the five methods."""

import pytest

from support.sandbox import attempts, provider

SOURCE = """
import asyncio
from zora_py import AuthStatus, Done, QuotaStatus

class Bare:
    answer = "bare"

    async def is_available(self): return True
    async def check_auth(self): return AuthStatus(valid=True)
    async def get_quota_status(self): return QuotaStatus(remaining_requests=7)
    async def abort(self, job_id): pass
    async def execute(self, task): yield Done(self.answer)

class Configured(Bare):
    def __init__(self, config):
        self.answer = f"{config.cli_path} {config.auth_method}"

class Broken(Bare):
    async def execute(self, task):
        raise RuntimeError("a bug")
        yield

class Away(Bare):
    async def is_available(self): return False

class Recording(Bare):
    async def check_auth(self): return AuthStatus(valid=True, detail="Its own word.")
    async def abort(self, job_id): print("aborted", file=open("calls", "a"), flush=True)
    async def aclose(self): print("closed", file=open("calls", "a"), flush=True)
    async def execute(self, task):
        print("began", file=open("calls", "a"), flush=True)
        await asyncio.Event().wait()
        yield

class Partial:
    async def execute(self, task): yield Done("")
"""


@pytest.fixture
def daemon(daemon):
    daemon.home.plugins.mkdir(parents=True)
    (daemon.home.plugins / "plain.py").write_text(SOURCE)
    return daemon


def entry(name, **settings):
    return {"name": name, "type": f"plain:{name}", **settings}


def test_a_class_with_no_base_runs_jobs_under_the_contract(daemon):
    configured = entry("Configured", cli_path="acme", auth_method="mac_session")
    daemon.start(
        entry("Broken"), entry("Away"), configured, entry("Bare"), failover={"max_retries": 0}
    )

    job = daemon.run()

    assert attempts(job) == [("Broken", "overloaded"), ("Away", "overloaded"), ("Configured", None)]
    assert job.result == "acme mac_session"
    assert daemon.run(provider="Bare").result == "bare"
    assert daemon.provider("Bare").quota.remaining_requests == 7


@pytest.mark.heavy
def test_its_own_methods_are_called_to_check_abort_and_close_it(daemon):
    daemon.start(entry("Recording"))
    job = daemon.submit()
    daemon.await_file("calls")

    daemon.client.cancel(job.id)
    daemon.stop()

    assert (daemon.work / "calls").read_text().split() == ["began", "aborted", "closed"]
    assert "Its own word." in daemon.cli("doctor").stdout


@pytest.mark.heavy
def test_a_class_that_lacks_methods_is_told_which(daemon, vendor):
    daemon.configure(entry("Partial"), provider("a", vendor()))

    assert "lacks is_available, check_auth, get_quota_status, abort" in daemon.cli("serve").stderr
