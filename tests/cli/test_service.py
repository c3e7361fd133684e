import plistlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.sandbox import Sandbox, provider
from zora_py.cli.daemon_control.service_files import launchd_agent, service_environment


@pytest.mark.skipif(sys.platform != "linux", reason="it writes a systemd unit")
@pytest.mark.heavy
def test_the_unit_is_valid_finds_the_users_programs_and_holds_no_key(tmp_path, vendor):
    sandbox = Sandbox(tmp_path, 'a "100%" $odd home')
    sandbox.configure(provider("a", vendor(), api_key_env="MY_KEY"))
    sandbox.env["MY_KEY"] = "made-up-key"
    calls = tmp_path / "calls"
    sandbox.install(
        "systemctl", f"import sys; print(*sys.argv[2:4], file=open({str(calls)!r}, 'a'))"
    )

    installed = sandbox.cli("service", "install")

    [unit] = Path(sandbox.env["HOME"], ".config/systemd/user").iterdir()
    assert f'Environment="PATH={sandbox.bin}"' in unit.read_text()
    assert "made-up-key" not in unit.read_text()
    assert "cannot see this shell's MY_KEY" in installed.stderr
    assert calls.read_text().splitlines() == ["daemon-reload", "enable --now"]
    assert "and is running" in sandbox.cli("service", "status").stdout
    if analyze := shutil.which("systemd-analyze"):
        unit.chmod(0o644)
        verdict = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
        assert (verdict.returncode, unit.name in verdict.stderr) == (0, False)

    sandbox.cli("service", "uninstall")
    assert not unit.exists()
    assert "not installed" in sandbox.cli("service", "status").stdout


@pytest.mark.parametrize(
    "name", ["HTTPS_PROXY", "all_proxy", "ALL_PROXY", "no_proxy", "SSL_CERT_FILE", "SSL_CERT_DIR"]
)
def test_a_service_reaches_the_network_as_the_shell_does(name):
    assert service_environment({name: "as it was"}, Path("/home"))[name] == "as it was"


def test_the_launchd_agent_keeps_its_text_as_text():
    text = launchd_agent("zora", ["python", "<a & b>"], {"PATH": "/bin"}, Path("errors"))

    agent = plistlib.loads(text.encode())
    assert (agent["ProgramArguments"][1], agent["EnvironmentVariables"]) == (
        "<a & b>",
        {"PATH": "/bin"},
    )


@pytest.mark.skipif(sys.platform != "linux", reason="it writes a systemd unit")
@pytest.mark.heavy
def test_a_service_that_cannot_start_leaves_the_daemon_running(daemon, vendor):
    daemon.configure(provider("a", vendor())).cli("start")
    daemon.install("systemctl", "import sys; sys.exit('No user bus')")

    complaint = daemon.cli("service", "install").stderr

    assert ("No user bus" in complaint, "systemctl --user enable" in complaint) == (True, True)
    assert daemon.run().result == "Hello."


@pytest.mark.skipif(sys.platform != "linux", reason="it writes a systemd unit")
@pytest.mark.heavy
def test_a_service_is_restarted_by_its_manager(daemon, vendor):
    daemon.configure(provider("a", vendor()))
    daemon.install("systemctl", "import sys; print(sys.argv[2], file=open('calls', 'a'))")
    daemon.cli("service", "install")

    assert "service has been restarted" in daemon.cli("restart").stdout
    assert (daemon.work / "calls").read_text().split()[-1] == "restart"
