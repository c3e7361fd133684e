"""What someone on another machine can send before they have shown a token, and the TLS files."""

import json
import socket
import ssl

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from support.sandbox import free_port, provider
from zora_py import RequestError
from zora_py.config.server import ServerSettings
from zora_py.core.errors import ConfigError
from zora_py.server import bounded_http
from zora_py.server.auth import people
from zora_py.server.bounded_http import MAX_HEAD_BYTES
from zora_py.server.listeners import tls_context

AUTHORITY = trustme.CA()
ISSUED = AUTHORITY.issue_cert("127.0.0.1")
CERT, KEY = ISSUED.cert_chain_pems[0].bytes(), ISSUED.private_key_pem.bytes()


def tls_settings(folder, cert=CERT, key=KEY):
    (folder / "cert.pem").write_bytes(cert)
    (folder / "key.pem").write_bytes(key)
    paths = {"tls_cert": str(folder / "cert.pem"), "tls_key": str(folder / "key.pem")}
    return {"port": free_port(), **paths}


@pytest.fixture
def exchange(zora, vendor):
    """Sends bytes over TLS, and gives all that comes back. Its files are as PowerShell saves."""
    files = (each.decode().replace("\n", "\r\n").encode("utf-16") for each in (CERT, KEY))
    settings, tls = tls_settings(zora.directory, *files), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    AUTHORITY.configure_trust(tls)
    zora.start(provider("a", vendor()), server=settings)

    def send(data):
        plain = socket.create_connection(("127.0.0.1", settings["port"]), timeout=20)
        with tls.wrap_socket(plain, server_hostname="127.0.0.1") as connection:
            connection.sendall(data)
            return b"".join(iter(lambda: connection.recv(4096), b""))

    return send


def head(size):
    return b"GET /api/jobs HTTP/1.1\r\nconnection: close\r\nx: ".ljust(size - 4, b"x") + b"\r\n\r\n"


def test_headers_past_the_limit_are_refused(exchange):
    assert exchange(head(MAX_HEAD_BYTES)).startswith(b"HTTP/1.1 401")

    status, _, body = exchange(head(MAX_HEAD_BYTES + 1)).partition(b"\r\n\r\n")

    assert status.startswith(b"HTTP/1.1 431")
    assert "over 64 kB" in json.loads(body)["error"]["message"]


def test_a_request_that_never_ends_loses_its_connection(exchange, monkeypatch):
    monkeypatch.setattr(bounded_http, "SECONDS_FOR_A_HEAD", 0.05)

    assert exchange(b"") == b""
    assert exchange(b"GET /api/jobs HTTP/1.1\r\n") == b""


def test_there_is_a_limit_on_tokens(zora, vendor, monkeypatch):
    monkeypatch.setattr(people, "MAX_TOKENS", 1)
    zora.start(provider("a", vendor())).add_token("one", "viewer")

    with pytest.raises(RequestError, match=r"tokens already\. Revoke some"):
        zora.client.add_token("two", "viewer")


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-8", "\r")])
def test_tls_files_load_however_they_were_saved(tmp_path, encoding, end):
    files = (f"Café\n{each.decode()}".replace("\n", end).encode(encoding) for each in (CERT, KEY))

    assert tls_context(ServerSettings(**tls_settings(tmp_path, *files)))


LOCKED = serialization.load_pem_private_key(KEY, None).private_bytes(
    serialization.Encoding.PEM,
    serialization.PrivateFormat.PKCS8,
    serialization.BestAvailableEncryption(b"made-up"),
)


@pytest.mark.parametrize(
    ("cert", "key", "cause"),
    [
        (KEY, CERT, "cert.pem holds no certificate"),
        (ssl.PEM_cert_to_DER_cert(CERT.decode()), KEY, "cert.pem holds no certificate in PEM"),
        (CERT, b"", "key.pem holds no private key"),
        (CERT, LOCKED, "key.pem has a password"),
        (CERT, AUTHORITY.private_key_pem.bytes(), "the key is another certificate's"),
    ],
    ids=["swapped", "DER", "empty", "password", "mismatch"],
)
def test_what_is_wrong_with_a_tls_file_is_named(tmp_path, cert, key, cause):
    with pytest.raises(ConfigError, match=cause):
        tls_context(ServerSettings(**tls_settings(tmp_path, cert, key)))
