import ssl
import threading
from contextlib import suppress

import httpx
import pytest
import trustme

from support.sandbox import Sandbox, eventually, free_port, provider, stuck
from zora_py import Client, DaemonUnavailable, RequestError
from zora_py.testing import Call, Say

# Another address than the daemon's usual one, and still on loopback.
HOST = "127.0.0.2"


@pytest.fixture
def server(zora, vendor, monkeypatch):
    authority, folder = trustme.CA(), zora.directory
    certificate = authority.issue_cert(HOST)
    certificate.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    certificate.private_key_pem.write_to_path(zora.work / "key.pem")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(folder / "ca.pem"))
    tls = {"tls_cert": str(folder / "cert.pem"), "tls_key": str(zora.work / "key.pem")}
    zora.model, port = vendor(), free_port()
    zora.start(provider("a", zora.model), server={"host": HOST, "port": port, **tls})
    zora.url = f"https://{HOST}:{port}"
    return zora


def client_for(server, name, role="operator"):
    return Client(url=server.url, token=server.client.add_token(name, role).secret)


@pytest.fixture
def laptop(server, tmp_path):
    (tmp_path / "laptop").mkdir()
    laptop = Sandbox(tmp_path / "laptop")
    secret = server.cli("tokens", "add", "laptop", "--role", "operator").stdout
    laptop.env |= {
        "ZORA_URL": server.url,
        "ZORA_TOKEN": secret,
        "SSL_CERT_FILE": str(tmp_path / "ca.pem"),
    }
    return laptop


@pytest.mark.heavy
def test_the_command_line_drives_a_remote_daemon(server, laptop):
    (laptop.work / "notes.txt").write_text("From the laptop.")

    ran = laptop.cli("run", "Go.", "--cwd", server.work, "--attach", "notes.txt")

    [job] = server.client.jobs().items
    assert (ran.stdout, job.options.submitted_by, job.options.has_env) == (
        "Hello.\n",
        "laptop",
        False,
    )
    assert "From the laptop." in server.model.requests[0].user_texts[0]
    assert laptop.cli("dashboard", "--no-open").stdout.startswith(f"{server.url}/#pass=")
    assert "unset ZORA_URL" in laptop.cli("stop").stderr
    assert not laptop.home.root.exists()
    assert laptop.env["ZORA_TOKEN"].strip().encode() not in server.everything_stored()
    assert "laptop  operator" in server.cli("tokens").stdout


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"SSL_CERT_FILE": "/dev/null"}, "certificate is not trusted"),
        ({"ZORA_TOKEN": "zora_wrong"}, "zora tokens add"),
        ({"ZORA_TOKEN": ""}, "needs ZORA_TOKEN"),
        ({"ZORA_URL": f"http://{HOST}:1"}, "must be https"),
        ({"ZORA_URL": f"https://{HOST}:1"}, "No daemon answers at"),
    ],
)
@pytest.mark.heavy
def test_what_is_wrong_with_the_way_in_is_said(laptop, change, cause):
    laptop.env |= change

    assert cause in laptop.cli("jobs").stderr


def test_a_viewer_only_reads_and_nobody_remote_makes_tokens(server):
    viewer, operator = client_for(server, "v", "viewer"), client_for(server, "o")
    job = server.run()

    assert (viewer.job("last").id, viewer.diff(job.id)) == (job.id, b"")
    for change in (viewer.submit, viewer.undo, viewer.remember, viewer.route):
        with pytest.raises(RequestError, match="can only read"):
            change(job.id)
    with pytest.raises(RequestError, match="own machine"):
        operator.add_token("more", "operator")


def test_each_person_has_their_own_last_job_and_idempotency_keys(server):
    people = [server.client, client_for(server, "one"), client_for(server, "two")]

    jobs = [each.submit("Go.", idempotency_key="same").id for each in people]

    assert [each.job("last").id for each in people] == jobs
    assert len(set(jobs)) == 3
    assert people[1].submit("Go.", idempotency_key="same").id == jobs[1]
    assert people[1].submit("More.", continue_from="last").options.continue_from == jobs[1]


def test_a_token_outlasts_a_restart_and_revoking_it_ends_its_passes_and_streams(server):
    server.model.script = [stuck()]
    viewer = client_for(server, "guest", "viewer")
    server.stop()
    server.start()
    by_pass = Client(url=server.url, token=viewer.open_dashboard().url.partition("#pass=")[2])
    with pytest.raises(RequestError, match="can only read"):
        by_pass.submit("Go.")
    job, seen = server.submit(), []

    def follow():
        with suppress(DaemonUnavailable):
            seen.extend(by_pass.events(job.id))

    (watcher := threading.Thread(target=follow, daemon=True)).start()
    eventually(lambda: seen)

    assert server.cli("tokens", "revoke", "guest").returncode == 0
    server.client.add_token("guest", "viewer")

    eventually(lambda: not watcher.is_alive())
    for client in (viewer, by_pass):
        with pytest.raises(RequestError) as refusal:
            client.jobs()
        assert refusal.value.status == 401
    assert server.client.job(job.id).status == "running"


def test_a_job_cannot_read_the_key_and_another_site_cannot_call(server):
    server.model.script = [Say(calls=[Call("read_file", {"path": "key.pem"})]), Say("Done.")]
    assert server.events(server.run(), "tool_result")[0].is_refused

    headers = {"x-api-key": server.client.add_token("me", "operator").secret}
    with httpx.Client(verify=ssl.create_default_context(), headers=headers, trust_env=False) as web:
        replies = [
            web.get(f"{server.url}/api/jobs", headers={"origin": origin})
            for origin in (server.url, "https://example.com")
        ]
    assert [reply.status_code for reply in replies] == [200, 403]


@pytest.mark.parametrize(("source", "status"), [("127.0.0.3", 200), ("127.0.0.4", 403)])
def test_behind_a_proxy_only_the_proxy_is_answered(zora, vendor, source, status):
    port, public = free_port(), "https://zora.example.com"
    settings = {"host": HOST, "port": port, "proxies": ["127.0.0.3"], "public_urls": [f"{public}/"]}
    zora.start(provider("a", vendor()), server=settings)
    headers = {
        "host": "zora.example.com",
        "origin": public,
        "x-api-key": zora.home.token.read_text().strip(),
    }

    with httpx.Client(
        transport=httpx.HTTPTransport(local_address=source), headers=headers
    ) as proxy:
        replies = [proxy.get(f"http://{HOST}:{port}{path}") for path in ("/api/jobs", "/v1/models")]

    assert [reply.status_code for reply in replies] == [status, status]
    assert zora.client.open_dashboard().url.startswith(public)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"host": HOST}, "needs tls_cert and tls_key, or proxies"),
        ({"host": HOST, "proxies": ["10.0.0.0/8"]}, "needs public_urls"),
        ({"public_urls": ["http://zora.example.com"]}, "must be https"),
        ({"tls_cert": "config.toml", "tls_key": "config.toml"}, "a certificate and its key"),
    ],
)
@pytest.mark.heavy
def test_a_daemon_does_not_start_in_the_clear(daemon, vendor, settings, cause):
    daemon.configure(provider("a", vendor()), server={"port": free_port(), **settings})

    assert cause in daemon.cli("restart").stderr
