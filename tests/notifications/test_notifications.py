import http.server
import json
import socket
import threading

from support.sandbox import OPEN_SHELL, eventually, is_alive, provider, shell
from zora_py.notifications import notifier
from zora_py.testing import Refuse, Say

RECORDER = {"command": ["sh", "-c", 'cat >> "$HOME/notices"']}


def notices(zora, count):
    path = zora.directory / "user/notices"
    eventually(lambda: path.exists() and path.read_text().count("\n") >= count)
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_a_command_hears_of_each_kind_of_event_with_its_true_reason(zora, vendor):
    backup = vendor(
        shell("ls"), Say("$(touch pwned)"), Refuse("content_filter"), Refuse("rate_limit")
    )
    zora.start(
        provider("main", vendor(Refuse("auth"), api_key="another")),
        provider("backup", backup),
        notifications=RECORDER,
        policy=OPEN_SHELL | {"actions": {"always_flag": ["*"]}},
    )
    job = zora.await_status(zora.submit(), "needs_approval")
    zora.client.decide(job.id, approve=True)
    zora.finish(job)
    zora.run()
    for _ in range(3):
        zora.await_status(zora.submit(), "waiting")
    for _ in range(2):
        zora.portal.call(zora.engine.beat)

    handoff, approval, done, failed, waiting, auth = notices(zora, 6)

    assert (handoff["title"], handoff["message"][:5]) == ("backup took over from main", "auth:")
    assert "zora approve" in approval["message"]
    assert (done["job_id"], done["message"][:14]) == (job.id, "$(touch pwned)")
    assert [each["event"] for each in (failed, waiting, auth)] == ["failed", "waiting", "auth"]


def test_an_apprise_url_is_posted_to_and_a_dead_one_delays_nothing(zora, vendor):
    posts = []

    class Hook(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(
                (self.path, json.loads(self.rfile.read(int(self.headers["content-length"]))))
            )
            self.send_response(200)
            self.end_headers()

    with (
        http.server.HTTPServer(("127.0.0.1", 0), Hook) as hook,
        socket.create_server(("127.0.0.1", 0)) as dead,
    ):
        threading.Thread(target=hook.handle_request, daemon=True).start()
        zora.env["HOOK_TOKEN"] = "made-up-token"
        ports = (dead.getsockname()[1], hook.server_address[1])
        urls = [f"json://127.0.0.1:{port}/${{HOOK_TOKEN}}?rto=100" for port in ports]
        zora.start(
            provider("a", vendor(Refuse("quota"))),
            provider("b", vendor()),
            notifications={"urls": [*urls, "nonsense"], "on_failover": False},
        )

        assert zora.run().status == "done"
        [(path, post)] = eventually(lambda: posts)

    assert (path, post["title"]) == ("/made-up-token", "Zora finished a job")
    assert "URL 3 was not delivered" in eventually(lambda: " ".join(zora.client.health().warnings))


def test_a_command_that_hangs_is_ended_and_reported(zora, vendor, monkeypatch):
    monkeypatch.setattr(notifier, "DELIVERY_TIMEOUT", 0.5)
    hangs = {"command": ["sh", "-c", 'echo $$ > "$HOME/pid"; while :; do sleep 1; done']}
    zora.start(provider("a", vendor()), notifications=hangs)

    assert zora.run().status == "done"

    assert "timed out" in eventually(lambda: " ".join(zora.client.health().warnings))
    assert not is_alive(int((zora.directory / "user/pid").read_text()))


def test_a_command_that_fails_shows_in_the_status_and_fails_no_job(zora, vendor):
    zora.start(provider("a", vendor()), notifications={"command": ["sh", "-c", "exit 3"]})

    assert zora.run().status == "done"
    assert "exited with status 3" in eventually(lambda: zora.client.health().warnings)[0]
