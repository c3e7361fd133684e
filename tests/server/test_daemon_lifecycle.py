import json
import logging
import socket
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import httpx
import pytest
import structlog

from support.sandbox import Sandbox, free_port, provider
from zora_py.core.redaction import Redactor
from zora_py.system import logs


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_the_home_and_the_socket_are_the_owners_alone(daemon, vendor):
    daemon.start(provider("a", vendor()))

    home = daemon.home
    assert mode(home.root) == 0o700
    assert {mode(path) for path in (home.socket, home.token, home.database)} == {0o600}


@pytest.mark.heavy
def test_a_second_daemon_is_refused_and_disturbs_nothing(daemon, vendor):
    daemon.start(provider("a", vendor()))

    second = daemon.cli("serve")

    assert second.returncode == 1
    assert f"already running for {daemon.home.root} (pid {daemon.daemon.pid})" in second.stderr
    assert daemon.run().status == "done"


@pytest.mark.heavy
def test_several_starting_at_once_end_up_with_one_daemon(daemon, vendor):
    daemon.configure(provider("a", vendor()))

    racers = [daemon.spawn("run", "Say hello.") for _ in range(3)]

    assert [racer.communicate()[0] for racer in racers] == ["Hello.\n"] * 3
    assert len(daemon.client.jobs().items) == 3
    assert daemon.home.log_file.read_text().count('"started"') == 1


@pytest.mark.heavy
def test_a_stale_socket_is_replaced_and_a_stale_pid_is_never_signalled(daemon, vendor):
    daemon.start(provider("a", vendor()))
    daemon.kill()
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as bystander:
        daemon.home.pid_file.write_text(f"{bystander.pid}\n")

        assert daemon.cli("status").returncode == 3
        assert daemon.cli("stop").stdout == "Zora was not running.\n"
        assert daemon.cli("start").returncode == 0
        assert daemon.cli("stop").stdout == "Zora has stopped.\n"
        assert bystander.poll() is None
        bystander.communicate(b"\n")


@pytest.mark.heavy
def test_a_home_too_long_for_a_socket_path_works(tmp_path, vendor):
    with closing(Sandbox(tmp_path, "très long chez moi " * 8)) as sandbox:
        sandbox.start(provider("a", vendor()))
        short_folder = Path(sandbox.home.socket_address).parent

        assert sandbox.cli("run", "Say hello.").stdout == "Hello.\n"
        assert mode(short_folder) == 0o700
        sandbox.stop()
        assert not short_folder.exists()


@pytest.mark.heavy
def test_a_database_from_a_newer_release_is_refused_untouched(daemon, vendor):
    daemon.start(provider("a", vendor()))
    daemon.stop()
    with closing(sqlite3.connect(daemon.home.database)) as database:
        database.execute("PRAGMA user_version = 999")
    before = daemon.home.database.read_bytes()

    refused = daemon.cli("start")

    assert refused.returncode == 2
    assert "written by a newer Zora" in refused.stderr
    assert daemon.home.database.read_bytes() == before


@pytest.mark.heavy
def test_restart_applies_a_good_edit_and_survives_a_bad_one(daemon, vendor):
    daemon.start(provider("old", vendor()))
    daemon.home.config.write_text("[[providers]\n")

    assert daemon.cli("restart").returncode == 2
    assert daemon.run().provider == "old"

    daemon.configure(provider("new", vendor()))
    assert daemon.cli("restart").returncode == 0
    assert daemon.run().provider == "new"


@pytest.mark.heavy
def test_restart_and_doctor_find_whatever_would_stop_a_new_daemon(daemon, vendor):
    working, port = provider("a", vendor()), free_port()
    daemon.start(working, server={"port": port})
    pid = daemon.client.health().pid

    with socket.create_server(("127.0.0.1", 0)) as taken:
        for entry, sections, complaint in [
            (working, {"agent": {"plugins": ["absent:Rules"]}}, str(daemon.home.plugins)),
            ({"name": "a", "type": "absent:Model"}, {}, "No module named 'absent'"),
            (working, {"server": {"port": taken.getsockname()[1]}}, "Cannot listen"),
        ]:
            daemon.configure(entry, **sections)
            refused = daemon.cli("restart")
            assert complaint in refused.stderr
            assert "left running" in refused.stderr
        assert "Cannot listen" in daemon.cli("doctor").stderr
    assert daemon.client.health().pid == pid

    daemon.configure(working, server={"port": port})  # its own port is no obstacle
    assert daemon.cli("restart").returncode == 0


def test_tcp_wants_the_token(zora, vendor):
    port = free_port()
    zora.start(provider("a", vendor()), server={"port": port})
    token = zora.home.token.read_text().strip()

    def status(**headers):
        return httpx.get(f"http://127.0.0.1:{port}/api/health", headers=headers).status_code

    assert status() == status(authorization="Bearer wrong") == 401
    assert status(authorization=f"Bearer {token}") == status(**{"x-api-key": token}) == 200


@pytest.mark.heavy
def test_a_port_in_use_is_explained(daemon, vendor):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        daemon.configure(provider("a", vendor()), server={"port": taken.getsockname()[1]})
        refused = daemon.cli("serve")

    assert refused.returncode == 2
    assert "Choose another port" in refused.stderr


@pytest.fixture
def _logging_restored():
    yield
    logging.basicConfig(handlers=[], force=True)
    structlog.reset_defaults()


@pytest.mark.usefixtures("_logging_restored")
def test_the_log_is_json_rotates_and_hides_secrets_in_tracebacks(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "MAX_LOG_BYTES", 2000)
    redactor = Redactor()
    redactor.add("sk-made-up-secret")
    logs.configure_logging(tmp_path / "zora.log", "info", redactor)

    for _ in range(100):
        structlog.get_logger("zora_py.test").error("oops", exc_info=ValueError("sk-made-up-secret"))

    assert len(list(tmp_path.glob("zora.log*"))) == logs.KEPT_LOGS + 1
    last = json.loads((tmp_path / "zora.log").read_text().splitlines()[-1])
    assert last["exception"] == "ValueError: [secret removed by Zora]"


@pytest.mark.usefixtures("_logging_restored")
def test_a_librarys_warning_is_one_line_of_the_log_with_no_secret(tmp_path):
    redactor = Redactor()
    redactor.add("sk-made-up-secret")
    logs.configure_logging(tmp_path / "zora.log", "info", redactor)

    logging.getLogger("a_library").info("routine")
    logging.getLogger("a_library").warning("sent %s\u2028\x1b[2J\nagain", "sk-made-up-secret")

    [line] = (tmp_path / "zora.log").read_text().splitlines()
    assert line.isprintable()
    assert json.loads(line)["event"] == "sent [secret removed by Zora]\u2028\x1b[2J\nagain"
    assert json.loads(line)["level"] == "warning"
