"""`zora models`, and finding a running Ollama."""

import json

import httpx
import pytest
from click.testing import CliRunner

from support.sandbox import provider
from zora_py.adapters.models.local.ollama_discovery import find_ollama
from zora_py.cli.commands.models import models
from zora_py.config.providers.catalog import provider_config
from zora_py.wire.vendors.protocols import CODECS


@pytest.fixture
def run_models(zora, monkeypatch):
    monkeypatch.setenv("ZORA_HOME", str(zora.home.root))
    monkeypatch.setenv("MADE_UP_KEY", "made-up-key")
    return lambda *arguments: CliRunner().invoke(models, arguments)


def test_every_protocols_models_are_listed_without_a_daemon_or_a_token(zora, vendor, run_models):
    fakes = {protocol: vendor(protocol=protocol) for protocol in CODECS}
    zora.configure(*(provider(name, fake, model="mine") for name, fake in fakes.items()))

    items = json.loads(run_models("--json").stdout)["items"]

    assert [(item["provider"], item["id"], item["listed"]) for item in items] == [
        (name, model, model != "mine") for name in CODECS for model in ("mine", "fake-model")
    ]
    assert not any(fake.requests for fake in fakes.values())


def test_a_vendor_that_refuses_is_named_and_its_known_models_still_shown(zora, vendor, run_models):
    fake = vendor(protocol="anthropic", api_key="another")
    zora.configure(provider("main", fake, type="anthropic", api_key_env="MADE_UP_KEY"))

    done = run_models("main")

    assert done.exit_code == 1
    assert "claude-sonnet-5-5  1,000,000  tools, vision, reasoning" in done.stdout
    assert "main: the vendor's list could not be had. auth" in done.stderr
    assert "made-up-key" not in done.output
    assert 'Did you mean "main"' in str(run_models("mian").exception)


@pytest.mark.parametrize(
    ("protocol", "page", "query"),
    [
        ("anthropic", {"data": [], "has_more": True, "last_id": "a b"}, "after_id=a+b"),
        ("gemini", {"nextPageToken": "t"}, "pageToken=t"),
    ],
)
def test_a_long_list_says_where_it_goes_on(protocol, page, query):
    assert CODECS[protocol].read_listing(page).next_query == query


def test_a_running_ollama_is_found_where_its_variable_says(vendor):
    fake = vendor(protocol="ollama")

    found = find_ollama({"OLLAMA_HOST": fake.url.replace("http://127.0.0.1", "0.0.0.0")})

    config = provider_config(found.entry)
    assert (config.endpoint, config.model, config.cost_tier) == (fake.url, "fake-model", "free")


@pytest.mark.heavy
def test_init_writes_an_entry_that_works_for_a_running_ollama(daemon, vendor):
    daemon.env["OLLAMA_HOST"] = vendor(protocol="ollama").url

    assert daemon.cli("init").returncode == 0
    assert daemon.cli("run", "Hi.").stdout == "Hello.\n"


def test_what_is_not_ollama_is_not_found(vendor):
    for host in (vendor().url, "127.0.0.1:1", "127.0.0.1:port"):
        assert find_ollama({"OLLAMA_HOST": host}) is None


def test_the_usual_port_is_asked_only_if_the_program_is_on_the_path(tmp_path, monkeypatch):
    installed = {
        "embedder": ["embedding"],
        "chatty": ["completion"],
        "handy": ["completion", "tools"],
    }
    asked = []

    # This machine's own port 11434 is not ours to ask.
    def answer(_transport, request):
        asked.append(request.url.netloc)
        if request.url.path == "/api/tags":
            return httpx.Response(200, json={"models": [{"name": name} for name in installed]})
        abilities = installed[json.loads(request.content)["model"]]
        return httpx.Response(200, json={"capabilities": abilities})

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", answer)
    assert (find_ollama({"PATH": str(tmp_path)}), find_ollama({}), asked) == (None, None, [])

    (tmp_path / "ollama").touch(mode=0o755)

    assert find_ollama({"PATH": str(tmp_path)}).model == "handy"
    assert set(asked) == {b"127.0.0.1:11434"}
