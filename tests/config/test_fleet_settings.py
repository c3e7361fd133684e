import re

import pytest

from support.sandbox import eventually, provider
from zora_py import RequestError
from zora_py.config.credentials import Credentials
from zora_py.config.fleet import checked_url, is_open_to_eavesdroppers
from zora_py.config.settings import load_config
from zora_py.core.errors import ConfigError

ENTRY = {"name": "a", "type": "openai", "endpoint": "http://127.0.0.1:1"}


def test_an_empty_section_makes_a_node_named_for_its_host(daemon, monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "Build Box.local")

    fleet = load_config(daemon.configure(ENTRY, fleet={}).home).fleet

    assert (fleet.node, fleet.lease, fleet.shared_dirs) == ("build-box", 30, ())


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ({"node": "two words"}, "fleet.node: use up to 63 letters"),
        ({"lease": "0.1s"}, 'fleet.lease: must be from "1s" to "1h"'),
        ({"shared_dirs": "/srv"}, "fleet.shared_dirs"),
        ({"shared_dir": ["/srv"]}, 'Did you mean "shared_dirs"'),
        ({"database_url_env": "postgresql://me:hunter2hunter2@db/zora"}, "not the URL itself"),
    ],
)
def test_a_wrong_setting_is_named_and_no_password_is_repeated(daemon, setting, complaint):
    with pytest.raises(ConfigError) as refusal:
        load_config(daemon.configure(ENTRY, fleet=setting).home)

    assert complaint in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("password", ["a@b-1234567", "a/b-1234567", "a#b-1234567", "100%-1234567"])
def test_a_password_that_breaks_the_url_is_refused_unseen(tmp_path, password):
    with pytest.raises(ConfigError, match="percent-encoded") as refusal:
        checked_url(f"postgresql://me:{password}@db/zora", "It", Credentials(tmp_path / "x", {}))

    assert "1234567" not in str(refusal.value)


@pytest.mark.parametrize(
    ("url", "is_open"),
    [
        ("postgresql://me:p%40ss-1234567@db.example.com/zora", True),
        ("postgres://me@db.example.com/zora?sslmode=verify-full&password=p%40ss-1234567", False),
        ("postgresql://me:p%40ss-1234567@[::1]:5433/zora", False),
        ("postgresql://me:p%40ss-1234567@localhost.example.com/zora", True),
        ("postgresql:///zora?host=db.example.com&password=p%40ss-1234567", True),
        ("postgresql://me:p%40ss-1234567@%2Frun%2Fpostgresql/zora", False),
        ("postgresql:///zora?host=/run/postgresql&password=p%40ss-1234567", False),
    ],
)
def test_a_urls_password_is_hidden_and_an_unverified_server_is_noticed(tmp_path, url, is_open):
    credentials = Credentials(tmp_path / ".env", {})

    assert is_open_to_eavesdroppers(checked_url(url, "It", credentials)) is is_open
    assert "1234567" not in credentials.redactor.scrub(f"{url} p@ss-1234567")


def test_a_daemon_on_its_own_has_no_nodes(zora, vendor):
    zora.start(provider("a", vendor()))

    assert (zora.client.nodes(), zora.run().node) == ([], None)
    with pytest.raises(RequestError, match="not in a fleet"):
        zora.submit(on="b")


@pytest.mark.heavy
def test_a_daemon_on_its_own_loads_nothing_of_a_fleet(daemon, vendor):
    daemon.command[1:1] = ["-X", "importtime"]
    daemon.configure(provider("a", vendor()))
    with (daemon.directory / "imports").open("w+") as imports:
        daemon.daemon = daemon.spawn("serve", stderr=imports)
        eventually(daemon._answers, timeout=60)
        daemon.run()
        loaded = set(re.findall(r"\| +(\S+)$", (daemon.directory / "imports").read_text(), re.M))

    assert "zora_py.jobs.runner" in loaded
    assert not loaded & {"dbos", "psycopg", "sqlalchemy", "zora_py.fleet", "zora_py.store.postgres"}
