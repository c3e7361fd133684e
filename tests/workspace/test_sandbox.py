"""Real bubblewrap, against files and loopback servers that each test makes."""

import shutil
import sys
from pathlib import Path

import pytest

from support.repositories import repository
from support.sandbox import eventually, provider, shell
from zora_py.testing import Call, Say
from zora_py.workspace.sandbox.git import git_access
from zora_py.workspace.sandbox.seatbelt import seatbelt_profile
from zora_py.workspace.workspace import Workspace

PYTHON = Path(sys.executable).resolve()


def plant(path, text="private words"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def connect(target):
    family = "AF_UNIX" if isinstance(target, str) else "AF_INET"
    return f'{PYTHON} -Sc "import socket; socket.socket(socket.{family}).connect({target!r})"'


def test_by_default_a_command_runs_unasked_and_writes_only_to_its_directory_and_temp(use):
    outside = plant(use.directory / "outside.txt")
    script = f"echo a > made; echo b > $TMPDIR/kept; echo c > {outside}; touch /usr/zora-test"

    result = use("shell", command=script)

    assert "Read-only file system" in result.output
    assert (use.work / "made").read_text() == "a\n"
    assert outside.read_text() == "private words"
    assert use("shell", command="cat $TMPDIR/kept").output == "b\n"


def test_even_from_the_folder_above_them_secrets_and_the_socket_are_out_of_reach(use):
    use.work = use.directory
    user = Path(use.env["HOME"])
    secrets = [plant(user / ".ssh/id"), plant(user / ".config/gh/hosts"), plant(user / ".netrc")]
    secrets += [plant(use.home.env_file, "KEY=private words"), use.home.token, use.home.config]
    (use.work / "link").symlink_to(secrets[0])
    plant(user / "notes.txt", "public words")

    use(
        "shell",
        command="mv user/.config user/moved; mv home moved; mv user gone; ln user/.netrc hard",
    )
    use("shell", command="echo '[shell]' > home/policy.toml; rm -rf home/* user/.ssh")
    read = use(
        "shell",
        command="cat link hard user/notes.txt user/*/gh/* home/zora.db "
        + " ".join(map(str, secrets)),
    )

    assert "public words" in read.output
    assert not any(text in read.output for text in ("private words", "SQLite", "providers"))
    assert use.home.token.read_text().strip() not in read.output
    assert all(path.exists() for path in secrets)
    assert not use.home.policy.exists()
    assert "FileNotFoundError" in use("shell", command=connect(use.home.socket_address)).output


def test_a_command_has_no_input_and_a_deleted_cache_is_made_again(use):
    use("shell", command="touch $UV_CACHE_DIR/old")
    shutil.rmtree(use.home.caches)

    assert use("shell", command="cat; touch $UV_CACHE_DIR/new; ls $UV_CACHE_DIR").output == "new\n"


def test_the_workspace_is_open_though_it_is_inside_the_home(use):
    use.work = use.home.workspace
    use.work.mkdir()

    assert use("shell", command="touch made; ls; ls ..").output == "made\nworkspace\n"
    assert not use("write_file", path="too", content="").is_error


@pytest.mark.parametrize(
    ("policy", "connects"),
    [
        ({"shell": {}}, False),
        ({"network": {"allowed_domains": ["example.com"]}}, False),
        ({"network": {"allowed_domains": ["*"]}}, True),
        ({"shell": {"network": True}}, True),
    ],
)
def test_there_is_no_network_unless_the_policy_grants_it(use, vendor, policy, connects):
    use.set_policy(policy)
    port = int(vendor().url.removesuffix("/v1").rpartition(":")[2])

    assert use("shell", command=connect(("127.0.0.1", port))).is_error is not connects


def test_allowed_readable_and_denied_paths_bind_commands(use):
    shared, library = use.directory / "shared", use.directory / "library"
    for path in (shared / "a", library / "a", use.directory / "elsewhere/a", use.work / "vault/a"):
        plant(path, f"in {path.parent.name}\n")
    paths = {"allowed_paths": [".", str(shared)], "readable_paths": [str(library)]}
    use.set_policy({"filesystem": paths | {"denied_paths": ["vault"]}})

    output = use("shell", command="cat ../*/a v*/a; touch ../shared/new ../library/new").output

    assert [line for line in output.splitlines() if line.startswith("in ")] == [
        "in library",
        "in shared",
    ]
    assert [(folder / "new").exists() for folder in (shared, library)] == [True, False]


def test_a_command_sees_no_key_and_no_other_process(use):
    use.env |= {"OPENAI_API_KEY": "made-up-key", "HARMLESS": "visible"}

    output = use("shell", command="env; cat /proc/[0-9]*/environ; echo; echo /proc/[0-9]*").output

    assert "visible" in output
    assert "made-up-key" not in output
    assert len(output.splitlines()[-1].split()) <= 3


@pytest.mark.heavy
def test_the_temporary_folder_ends_with_the_job(zora, vendor):
    zora.allow_bubblewrap()
    zora.start(provider("a", vendor(shell("touch /tmp/left"), Say("Done."))), policy=None)

    assert not zora.events(zora.run(), "tool_result")[0].is_error
    eventually(lambda: not any(zora.home.scratch.iterdir()))
    assert "commands run in bubblewrap, without network" in zora.cli("doctor").stdout


def test_with_no_sandbox_a_command_needs_approval_or_is_refused(zora, vendor):
    zora.start(provider("a", vendor(shell("touch ran"), Say("Done."))), policy=None)
    job = zora.await_status(zora.submit(), "needs_approval")
    assert "bubblewrap is not installed" in job.reason
    assert "each command needs approval" in zora.cli("doctor").stdout
    zora.client.cancel(job.id)

    zora.set_policy({"shell": {"sandbox": "required"}})
    zora.configure(provider("a", vendor(shell("touch ran"), Say("Done."))), policy=None)

    assert "a sandbox is required" in zora.events(zora.run(), "tool_result")[0].output
    assert not (zora.work / "ran").exists()


def test_file_tools_and_commands_see_the_same_tmp(use):
    use(
        "shell", command="echo theirs > /tmp/theirs; ln -s /tmp/theirs /tmp/link; ln -s /etc /tmp/e"
    )
    written = use("write_file", path="/tmp/zora-test-ours", content="ours")

    assert written.output.endswith("to /tmp/zora-test-ours.")
    assert not Path("/tmp/zora-test-ours").exists()
    assert use("shell", command="cat /tmp/zora-test-ours").output == "ours"
    assert use("read_file", path="/tmp/link").output == "theirs\n"
    assert use("search_files", pattern="theirs", path="/tmp").output == "/tmp/theirs:1: theirs"
    assert use("read_file", path="/tmp/e/passwd").is_refused


def test_package_caches_last_between_jobs_and_are_not_the_users(zora, vendor):
    caches = "$UV_CACHE_DIR $PIP_CACHE_DIR $npm_config_cache $CARGO_HOME "
    caches += "$POETRY_CACHE_DIR $YARN_CACHE_FOLDER $GOCACHE $GOMODCACHE"
    fill = shell(f"for c in {caches}; do mkdir -p $c; echo kept > $c/mark; done")
    model = vendor(fill, Say("Done."), shell(f"for c in {caches}; do cat $c/mark; done"), Say("."))
    theirs = zora.work.parent / "user/.cache/uv"
    theirs.mkdir(parents=True)
    zora.env |= {"UV_CACHE_DIR": str(theirs), "NPM_CONFIG_CACHE": str(theirs)}
    zora.allow_bubblewrap()
    zora.start(provider("a", model), policy=None)

    zora.run()

    assert zora.events(zora.run(), "tool_result")[0].output == "kept\n" * 8
    assert list(theirs.iterdir()) == []


@pytest.mark.parametrize(
    ("command", "hint"),
    [
        ("touch /usr/zora-test", "write only to"),
        (connect(("127.0.0.1", 9)), "zora allow localhost:PORT"),
    ],
)
def test_a_command_that_fails_on_a_limit_says_so(use, command, hint):
    last_line = use("shell", command=command).output.splitlines()[-1]

    assert hint in last_line
    assert "outside_sandbox" in last_line
    assert use("shell", command="echo oops; exit 1").output == "oops\n[Exit status 1.]"


def test_the_model_is_told_its_limits(zora, vendor):
    model = vendor()
    zora.allow_bubblewrap()
    rules = {"network": ["example.com"], "denied_commands": ["sudo"], "max_execution_time": "5m"}
    zora.start(provider("a", model), policy={"shell": rules})

    zora.run()

    for told in (f"write only to {zora.work}", "reach only example.com", "sudo", "after 5m"):
        assert told in model.requests[0].system


@pytest.mark.parametrize("approve", [True, False])
def test_a_command_outside_the_sandbox_always_needs_approval(zora, vendor, approve):
    outside = zora.directory / "outside.txt"
    call = Call("shell", {"command": f"touch {outside}", "outside_sandbox": True})
    zora.allow_bubblewrap()
    zora.start(provider("a", vendor(Say(calls=[call]), Say("Done."))), policy=None)

    job = zora.await_status(zora.submit(), "needs_approval")
    assert "OUTSIDE the sandbox" in zora.cli("approvals").stdout
    zora.client.decide(job.id, approve=approve)

    zora.finish(job)
    assert outside.exists() is approve


def test_a_required_sandbox_has_no_outside(use):
    use.set_policy({"shell": {"sandbox": "required"}})

    assert use("shell", command="touch ran", outside_sandbox=True).is_refused


@pytest.mark.heavy
def test_a_job_in_the_users_whole_home_gets_a_warning(zora, vendor):
    zora.start(provider("a", vendor()))

    in_home = zora.cli("run", "Hello", "--cwd", zora.env["HOME"])

    assert "Warning: The job's directory" in in_home.stderr
    assert "whole home" in zora.cli("show", "last").stdout
    assert "whole home" in zora.cli("run", "Hi", "--detach", "--cwd", zora.directory).stderr
    assert zora.run().warnings == ()


def test_the_macos_profile_has_the_same_limits(use):
    repository(use.work)
    use.set_policy({"shell": {"network": ["localhost:5432"]}})
    access = use.portal.call(Workspace("job", use.work, use.engine.machine).access)
    git = use.portal.call(git_access, access)

    rules = seatbelt_profile(access, git, [use.home.caches / "uv"], [4000, 5432]).splitlines()

    def last_rule_on(path):
        return next(rule for rule in reversed(rules) if f'"{path}"' in rule)

    assert last_rule_on(use.work / ".git/hooks").startswith("(deny file-write* ")
    assert last_rule_on(use.work / ".git/config").startswith("(deny file-write* ")
    assert last_rule_on(use.home.caches / "uv").startswith("(allow file-read* file-write* ")
    assert [rule for rule in rules if "network" in rule] == [
        "(deny network*)",
        '(allow network-outbound (remote ip "localhost:4000"))',
        '(allow network-outbound (remote ip "localhost:5432"))',
    ]
