import http.server
import socket
import threading
from pathlib import Path

import pytest

from support.sandbox import OPEN_SHELL, provider, shell, steps
from zora_py.core.messages import ToolCall
from zora_py.testing import Call, Say
from zora_py.tools.builtin import fetch
from zora_py.tools.verdicts import is_action
from zora_py.workspace.network.addresses import is_public


def test_allowed_and_denied_paths_are_judged_after_links(use):
    shared = Path(use.env["HOME"], "shared")
    (shared / "vault").mkdir(parents=True)
    (shared / "door").symlink_to("vault")
    use.set_policy(
        {"filesystem": {"allowed_paths": ["~/shared"], "denied_paths": ["~/shared/vault"]}}
        | OPEN_SHELL
    )

    assert not use("write_file", path="~/shared/a", content="").is_error
    assert "denied_paths" in use("write_file", path="~/shared/door/a", content="").output
    assert "not in allowed_paths" in use("write_file", path="a", content="").output
    assert "not in allowed_paths" in use("shell", command="touch a").output
    assert "cannot bind what commands do" in use.client.health().warnings[0]


def test_allowing_the_whole_home_does_not_open_credentials_or_zoras_files(use):
    use.set_policy({"filesystem": {"allowed_paths": ["~", str(use.home.root), "~/.kube"]}})

    for path in ("~/.ssh/id", str(use.home.policy), str(use.home.routines / "mine.toml")):
        assert "Refused" in use("write_file", path=path, content="").output
    for path in ("~/.kube/config", str(use.home.workspace / "a")):
        assert not use("write_file", path=path, content="").is_error


def test_deny_all_refuses_every_command(use):
    use.set_policy({"shell": {"mode": "deny_all", "sandbox": "off"}})

    assert "deny_all" in use("shell", command="touch ran").output
    assert not (use.work / "ran").exists()


def test_a_dry_run_changes_nothing_and_still_reads(use):
    (use.work / "a").write_text("before")
    use.set_policy(OPEN_SHELL | {"dry_run": {"enabled": True}})

    previews = [use("write_file", path="a", content="after"), use("shell", command="rm a")]

    assert all(preview.output.startswith("Dry run") for preview in previews)
    assert use("read_file", path="a").output == "before"
    use.set_policy(OPEN_SHELL | {"dry_run": {"enabled": True, "tools": ["Bash"]}})
    assert use("write_file", path="a", content="after").files_changed == ("a",)


@pytest.mark.parametrize(
    "budget", [{"max_actions_per_session": 2}, {"max_actions_per_type": {"shell_exec": 2}}]
)
def test_a_budget_of_actions_is_kept_and_the_refusal_is_journaled(zora, vendor, budget):
    model = vendor(*(shell(f"echo {n} >> steps.txt") for n in (1, 2, 3)), Say("Stopped."))
    zora.start(provider("a", model), policy=OPEN_SHELL | {"budget": budget})

    job = zora.run()

    assert zora.steps_taken() == [1, 2]
    assert model.requests[-1].results[2] == zora.events(job, "tool_result")[2].output
    assert next(iter(budget)) in model.requests[-1].results[2]


def test_a_token_budget_stops_the_job_or_asks(zora, vendor):
    zora.start(
        provider("a", vendor(steps(9))), policy=OPEN_SHELL | {"budget": {"token_budget": 40}}
    )
    assert "token_budget of 40" in zora.run().error
    assert zora.steps_taken() == [1, 2]

    zora.set_policy(OPEN_SHELL | {"budget": {"token_budget": 40, "on_exceed": "flag"}})
    assert "token_budget" in zora.await_status(zora.submit(), "needs_approval").reason


@pytest.mark.parametrize(
    ("policy", "complaint"),
    [
        ({"filesystem": {"denied_path": ["a"]}}, 'Did you mean "denied_paths"?'),
        ({"filesystem": {"denied_paths": ["**/*.pem"]}}, "a pattern cannot be enforced"),
        ({"actions": {"always_flag": ["send_email"]}}, "not an action that Zora can detect"),
        ({"network": {"denied_domains": ["example.com/path"]}}, "is not a host"),
        ({"shell": {"network": True}, "network": {"denied_domains": ["a.example"]}}, "all of the"),
    ],
)
def test_a_restriction_that_cannot_be_enforced_is_refused(use, policy, complaint):
    use.set_policy(policy)

    assert complaint in use.client.health().warnings[0]
    use.stop()
    with pytest.raises(Exception, match=r"policy\.toml"):
        use.start()


class Site(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.visits.append((self.headers["host"], self.path))
        self.send_response(302 if self.path.startswith("/to/") else 200)
        self.send_header("location", self.path.removeprefix("/to/"))
        self.send_header("content-type", "text/html")
        self.end_headers()
        if self.path == "/long":
            self.wfile.write(b"x" * fetch.MAX_RESPONSE_BYTES)
        self.wfile.write(b"<script>hidden()</script><h1>Title</h1><p>Some <b>words</b></p>")

    def log_message(self, *_):
        pass


@pytest.fixture
def site():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Site) as server:
        server.visits, server.port = [], server.server_address[1]
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "2130706433", "[::ffff:127.0.0.1]"])
def test_fetch_keeps_off_private_addresses_that_are_not_listed(use, site, host):
    use.set_policy({"network": {"allowed_domains": ["*"]}})

    assert "private address" in use("fetch", url=f"http://{host}:{site.port}/").output
    assert site.visits == []


def test_fetch_reads_a_listed_host_and_checks_each_redirect(use, site):
    use.set_policy({"network": {"allowed_domains": ["localhost"]}})
    base = f"http://localhost:{site.port}"

    assert use("fetch", url=f"{base}/to/{base}/page").output == "Title\nSome words"
    elsewhere = use("fetch", url=f"{base}/to/http://127.0.0.1:{site.port}/secret")

    assert "127.0.0.1 is not in allowed_domains" in elsewhere.output
    assert {host for host, _ in site.visits} == {f"localhost:{site.port}"}
    assert "http://" in use("fetch", url=f"{base}/to/file:///etc/hostname").output


def test_fetch_says_when_it_meets_a_limit(use, site):
    use.set_policy({"network": {"allowed_domains": ["localhost"], "max_request_size": "1kB"}})
    base = f"http://localhost:{site.port}"

    assert use("fetch", url=f"{base}/long").output.endswith("[Only the first 2 MB were read.]")
    assert "more than 5 times" in use("fetch", url=f"{base}/to/" * 6 + base).output
    assert "over max_request_size" in use("fetch", url=f"{base}/{'x' * 1000}").output


def test_fetch_gives_up_on_a_server_that_never_answers(use, monkeypatch):
    monkeypatch.setattr(fetch, "TIME_LIMIT", 0.05)
    use.set_policy({"network": {"allowed_domains": ["127.0.0.1"]}})

    with socket.create_server(("127.0.0.1", 0)) as silent:
        result = use("fetch", url=f"http://127.0.0.1:{silent.getsockname()[1]}/")

    assert (result.is_error, "timed out" in result.output) == (True, True)


@pytest.mark.parametrize(
    ("action", "lines"),
    [
        (
            "shell_exec_destructive",
            "rm a;rmdir a;chmod +x a;chown a b;shred a;dd;git reset --hard;git clean",
        ),
        ("git_operation", "git status"),
        ("git_push", "git -C a push"),
    ],
)
def test_which_commands_an_action_stands_for(action, lines):
    def is_it(line):
        return is_action(ToolCall("call", "shell", {"command": line}), action)

    assert all(map(is_it, [*lines.split(";"), "$COMPUTED a", "echo 'unclosed"]))
    assert not is_it("ls")


def test_a_denied_domain_covers_its_subdomains_and_wins(use):
    use.set_policy({"network": {"allowed_domains": ["*"], "denied_domains": ["Blocked.invalid"]}})

    assert "denied_domains" in use("fetch", url="https://a.BLOCKED.invalid./").output


@pytest.mark.parametrize(
    "address",
    ["10.0.0.1", "169.254.0.1", "100.64.0.1", "::1", "fd00::1", "64:ff9b::a00:1", "224.0.0.1"],
)
def test_which_addresses_are_private(address):
    assert not is_public(address)
    assert is_public("1.1.1.1")


def test_the_typescript_zoras_files_load_with_one_warning_for_each_inert_key(zora, vendor):
    zora.home.routines.mkdir(parents=True)
    soul, policy = zora.directory / "soul.md", zora.directory / "rules.toml"
    soul.write_text("Be kind.")
    policy.write_text("""
        filesystem = { allowed_paths = ["."], denied_paths = ["~/.ssh"], follow_symlinks = false }
        shell = { mode = "allowlist", allowed_commands = ["ls"], split_chained_commands = true }
        actions = { irreversible = ["git_push", "deploy"], always_flag = ["git_push"] }
        network = { allowed_domains = ["*"], denied_domains = [], max_request_size = "10MB" }
        budget = { on_exceed = "flag", token_budget = 0, max_actions_per_type = { write_file = 9 } }
        dry_run = { enabled = false, tools = ["Write"], audit_dry_runs = true }
    """)
    model = vendor(Say(calls=[Call("shell", {"command": "cat x"})]), Say("Done."))
    zora.start(
        provider("a", model),
        {"name": "b", "type": "claude-sdk", "auth_method": "mac_session", "enabled": False},
        agent={
            "name": "z",
            "identity": {"soul_file": str(soul)},
            "resources": {"memory_limit_mb": 1},
        },
        failover={"auto_handoff": True, "retry_after_cooldown": True},
        security={"policy_file": str(policy), "audit_hash_chain": True},
        steering={"flag_timeout": "5m", "telegram": {"enabled": False}},
        memory={"context_days": 3, "max_context_items": 5, "compression": {"enabled": True}},
    )

    zora.run()

    assert "Be kind." in model.requests[0].system
    assert "not in allowed_commands" in model.requests[1].results[0]
    [warning] = zora.client.health().warnings
    assert warning.endswith(
        "agent.name, agent.resources, failover.retry_after_cooldown, memory.context_days, "
        "memory.compression, security.audit_hash_chain, steering.telegram."
    )
