"""Real clients in the real sandbox, against servers on loopback."""

import shutil
import socketserver
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import trustme
from hypothesis import given, settings
from hypothesis import strategies as st

from support.repositories import lend_programs
from support.sandbox import provider, shell
from zora_py.testing import Say
from zora_py.workspace.network import proxy
from zora_py.workspace.network.proxy_request import read_request

pytestmark = pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")

# Loopback too, but not what "localhost" means, so a client goes by the proxy.
HOST = "127.0.0.2"


class Site(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_response(200)
        self.end_headers()
        self.wfile.write(f"page {self.path}".encode())

    def log_message(self, *_):
        pass


class Echo(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"It speaks first. ")
        self.wfile.write(self.rfile.readline().upper())


@pytest.fixture
def serve():
    servers = []

    def start(host=HOST, handler=Site, tls=None):
        server = ThreadingHTTPServer((host, 0), handler)
        server.asked, server.address = [], f"{host}:{server.server_port}"
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def use(use):
    lend_programs(use, "curl")
    return use


def allow(use, *hosts, **network):
    use.set_policy({"shell": {"network": list(hosts)}, "network": network})


def test_a_listed_host_is_reached_over_http_and_https_and_no_other_port_is(use, serve):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(HOST).configure_cert(tls)
    authority.cert_pem.write_to_path(use.work / "ca.pem")
    plain, secure, other = serve(), serve(tls=tls), serve()
    allow(use, plain.address, secure.address)

    assert use("shell", command=f"curl -s http://{plain.address}/a?b").output == "page /a?b"
    assert (
        use("shell", command=f"curl -s --cacert ca.pem https://{secure.address}/").output
        == "page /"
    )
    assert f"zora allow {other.address}" in use("shell", command=f"curl -sf {other.address}").output
    assert other.asked == []


def test_a_client_that_ignores_the_proxy_gets_nowhere(use, serve):
    site = serve()
    allow(use, site.address)

    assert use("shell", command=f"curl -s --noproxy '*' {site.address}").is_error
    assert site.asked == []


def test_a_listed_local_port_works_for_any_tcp_client(use, serve):
    listed, unlisted = (serve("127.0.0.1", Echo).server_port for _ in range(2))
    allow(use, f"localhost:{listed}")
    talk = "exec 3<>/dev/tcp/localhost/{}; echo hello >&3; cat <&3"

    assert use("shell", command=talk.format(listed)).output == "It speaks first. HELLO\n"
    assert "zora allow localhost:PORT" in use("shell", command=talk.format(unlisted)).output


@pytest.mark.parametrize("host", [HOST, "localhost", "127.0.0.1", "127.1"])
def test_a_wildcard_opens_no_private_address(use, serve, host):
    site = serve(HOST if host == HOST else "127.0.0.1")
    allow(use, f"*:{site.server_port}")

    result = use("shell", command=f"curl -sf --noproxy '' {host}:{site.server_port}")

    assert "Refused by policy" in result.output
    assert site.asked == []


def test_headers_past_the_limit_are_refused_and_the_user_is_told(use, serve):
    site = serve()
    allow(use, site.address)
    (use.work / "header").write_text("x: " + "x" * proxy.MAX_HEAD_BYTES)

    use("shell", command=f"curl -sf -H @header {site.address}")

    assert "takes 64 kB of URL and headers" in use.overseer.warnings[0]
    assert site.asked == []


def test_a_connection_past_the_limit_waits_for_its_turn(use, serve, monkeypatch):
    monkeypatch.setattr(proxy, "MAX_CONNECTIONS", 1)
    port = serve("127.0.0.1", Echo).server_port
    allow(use, f"localhost:{port}")
    script = f"""exec 3<>/dev/tcp/localhost/{port} 4<>/dev/tcp/localhost/{port}; echo b >&4
    read -t 0.2 <&4 || echo waits; echo a >&3; cat <&3; exec 3>&-; cat <&4"""

    assert use("shell", command=script).output == "waits\nIt speaks first. A\nIt speaks first. B\n"


def test_denied_domains_win(use, serve):
    site = serve()
    allow(use, site.address, denied_domains=[HOST])

    assert "denied_domains" in use("shell", command=f"curl -sf {site.address}").output


def test_the_daemons_own_proxy_carries_what_is_allowed(use, serve, monkeypatch):
    upstream, site = serve("127.0.0.1"), serve()
    monkeypatch.setenv("http_proxy", f"http://{upstream.address}")
    monkeypatch.setenv("no_proxy", "")
    allow(use, site.address)

    use("shell", command=f"curl -s {site.address}/a")

    assert (upstream.asked, site.asked) == ([f"http://{site.address}/a"], [])


def test_fetch_goes_by_the_daemons_proxy_which_makes_the_last_lookup(use, serve, monkeypatch):
    upstream = serve("127.0.0.1")
    monkeypatch.setenv("http_proxy", f"http://{upstream.address}")
    monkeypatch.setenv("no_proxy", "")

    assert use("fetch", url="http://intranet.invalid/a").output == "page http://intranet.invalid/a"
    assert use("fetch", url=f"http://{serve().address}/").is_refused
    assert len(upstream.asked) == 1


@pytest.mark.heavy
def test_a_refusal_names_the_host_to_the_user_and_zora_allow_lifts_it(zora, vendor, serve):
    site = serve()
    fetch = shell(f"curl -sf {site.address}/; curl -sf https://packages.invalid/")
    zora.allow_bubblewrap()
    lend_programs(zora, "curl")
    zora.start(provider("a", vendor(fetch, Say("No."), fetch, Say("Yes."))), policy=None)

    told = zora.cli("run", "Get it.").stderr
    assert f"`zora allow {site.address}`" in told
    assert "`zora allow packages.invalid`" in told

    assert zora.cli("allow", f"http://{site.address}/index").returncode == 0
    assert zora.events(zora.run(), "tool_result")[0].output.startswith("page /")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", '[shell]\nnetwork = ["example.com"]\n'),
        ("[shell] # mine\nnetwork = false\n", '[shell] # mine\nnetwork = ["example.com"]\n'),
        ('shell.network = ["a.org"]\n', 'shell.network = ["a.org", "example.com"]\n'),
        ('[shell]\nnetwork = ["example.com"]\n', '[shell]\nnetwork = ["example.com"]\n'),
        ("[shell]\nnetwork = true\n", "[shell]\nnetwork = true\n"),
    ],
)
def test_zora_allow_edits_the_policy_and_keeps_the_rest(daemon, before, after):
    daemon.home.create()
    if before:
        daemon.home.policy.write_text(before)

    assert daemon.cli("allow", "Example.com").returncode == 0
    assert daemon.home.policy.read_text() == after


@pytest.mark.parametrize(
    ("host", "complaint"), [("localhost", "needs its port"), ("a b", "is not a host")]
)
def test_zora_allow_explains_what_it_cannot_take(daemon, host, complaint):
    assert complaint in daemon.cli("allow", host).stderr


PIECES = [b"CONNECT ", b"GET ", b"http://", b"a.org", b":443", b"@", b"/", b" HTTP/1.1", b"\r\n"]


@settings(derandomize=True, max_examples=500, deadline=None)
@given(
    st.lists(st.sampled_from(PIECES) | st.binary(max_size=3), max_size=4).map(b"".join),
    st.lists(st.sampled_from([b"Host: b.org", b"\r\n", b"\n", b"A: b"]), max_size=5).map(b"".join),
)
def test_a_request_is_passed_on_only_for_the_host_that_was_checked(noise, headers):
    request = read_request(b"GET http://a.org" + noise + b" HTTP/1.1\r\n" + headers + b"\r\n\r\n")

    if request:
        lines = request.head(for_a_proxy=False).lower().splitlines()
        [host] = [line for line in lines if line.startswith(b"host:")]
        assert host.decode().removeprefix("host: ").partition(":")[0] == request.host
