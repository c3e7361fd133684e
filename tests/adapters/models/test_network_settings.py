import select
import socket
import socketserver
import ssl
import threading
from base64 import b64encode
from urllib.parse import quote

import pytest
import trustme

from support.sandbox import provider
from zora_py.testing import Raw

PASSWORD = "made-up/pass@word"
LOGIN = b"Basic " + b64encode(f"me:{PASSWORD}".encode())


class Tunnel(socketserver.StreamRequestHandler):
    """A proxy that reaches loopback only. With a `login`, it refuses those who lack it."""

    rbufsize = 0

    def handle(self):
        method, target, version = self.rfile.readline().split()
        lines = list(iter(self.rfile.readline, b"\r\n"))
        logins = [line for line in lines if line.lower().startswith(b"proxy-authorization")]
        if self.server.login and [line.split(b": ")[1].strip() for line in logins] != [
            self.server.login
        ]:
            self.wfile.write(b"HTTP/1.1 407 Who are you?\r\ncontent-length: 0\r\n\r\n")
            return
        address, _, path = target.removeprefix(b"http://").partition(b"/")
        self.server.ports.add(port := int(address.rpartition(b":")[2]))
        with socket.create_connection(("127.0.0.1", port)) as upstream:
            if method == b"CONNECT":
                self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            else:
                headers = b"".join(line for line in lines if line not in logins)
                upstream.sendall(b"%s /%s %s\r\n%s\r\n" % (method, path, version, headers))
            other = {self.connection: upstream, upstream: self.connection}
            while data := (source := select.select(list(other), [], [])[0][0]).recv(65536):
                other[source].sendall(data)


@pytest.fixture
def proxy():
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Tunnel) as server:
        server.daemon_threads, server.ports, server.login = True, set(), None
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def secure(vendor, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    return vendor(tls=tls)


@pytest.mark.parametrize(("no_proxy", "tunnels"), [("", 1), ("127.0.0.1", 0), ("127.0.0.0/8", 0)])
@pytest.mark.heavy
def test_the_proxy_and_certificate_settings_are_honoured(daemon, secure, proxy, no_proxy, tunnels):
    daemon.env |= {
        "SSL_CERT_FILE": str(daemon.directory / "ca.pem"),
        "HTTPS_PROXY": f"http://127.0.0.1:{proxy.server_address[1]}",
        "NO_PROXY": no_proxy,
    }
    daemon.start(provider("a", secure))

    assert daemon.run().result == "Hello."
    assert len(proxy.ports) == tunnels


def behind(proxy, monkeypatch, tmp_path):
    address = f"http://me:{quote(PASSWORD, safe='')}@127.0.0.1:{proxy.server_address[1]}"
    monkeypatch.setenv("ALL_PROXY", address)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_proxys_password_reaches_the_proxy_and_not_the_vendor(
    zora, vendor, secure, proxy, scheme, monkeypatch, tmp_path
):
    behind(proxy, monkeypatch, tmp_path)
    proxy.login, fake = LOGIN, secure if scheme == "https" else vendor()
    zora.start(provider("a", fake))

    assert zora.run(max_wait=0).result == "Hello."
    assert len(proxy.ports) == 1
    assert "proxy-authorization" not in fake.requests[0].headers


def test_a_proxys_refusal_is_told_without_its_password(zora, secure, proxy, monkeypatch, tmp_path):
    behind(proxy, monkeypatch, tmp_path)
    proxy.login = b"another"
    zora.start(provider("a", secure), failover={"max_retries": 0})

    error = zora.run(max_wait=0).error

    assert "407" in error
    assert "made-up" not in error


def test_an_untrusted_certificate_is_refused(zora, secure):
    zora.start(provider("a", secure), failover={"max_retries": 0})

    assert "certificate" in zora.run(max_wait=0).error
    assert secure.requests == []


def test_a_redirect_is_not_followed_with_the_key(zora, vendor):
    elsewhere = vendor()
    moved = Raw("", 307, {"location": f"{elsewhere.url}/chat/completions"})
    zora.start(provider("a", vendor(moved)), failover={"max_retries": 0})

    assert "redirects elsewhere" in zora.run(max_wait=0).error
    assert elsewhere.requests == []
