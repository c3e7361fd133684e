"""A login that is really a key is metered, and `init` and `doctor` say what they find."""

import json
import tomllib

import pytest

from support.logins import CLAUDE_LOGIN, at_home
from support.sandbox import provider
from zora_py.adapters.agents.codex.output import CodexOutput
from zora_py.adapters.discovery import discover, usual_agents
from zora_py.config.home import Home
from zora_py.config.integrations import McpSettings
from zora_py.core.timing import utc_now

CHATGPT = {".codex/auth.json": {"auth_mode": "chatgpt", "tokens": {"access_token": "made-up"}}}
OWN_VENDOR = {".codex/config.toml": 'model_provider = "mine"'}
GEMINI_KEY = {".gemini/.env": "export GEMINI_API_KEY=made-up"}


def signs_in_with(kind):
    settings = json.dumps({"security": {"auth": {"selectedType": kind}}})
    return {".gemini/settings.json": f"// mine\n{settings[:-1]},}}"}


@pytest.mark.parametrize(
    ("cli", "files", "tier"),
    [
        ("claude", CLAUDE_LOGIN, "included"),
        ("claude", {".claude/settings.json": {"env": {"ANTHROPIC_AUTH_TOKEN": "x"}}}, "metered"),
        ("claude", {".claude/settings.json": {"env": {"CLAUDE_CODE_USE_VERTEX": "1"}}}, "metered"),
        ("claude", {".claude/settings.json": {"env": {"CLAUDE_CODE_USE_VERTEX": "0"}}}, "included"),
        ("claude", {".claude/settings.json": {"env": {"CLAUDE_CODE_USE_FOUNDRY": "1"}}}, "metered"),
        ("claude", {".claude/settings.json": {"apiKeyHelper": "pass key"}}, "metered"),
        ("claude", {".claude/settings.json": {"env": []}}, "included"),
        ("claude", {".claude.json": {"primaryApiKey": "x"}}, "metered"),
        ("codex", {".codex/auth.json": {"auth_mode": "apikey"}}, "metered"),
        ("codex", {".codex/auth.json": {"OPENAI_API_KEY": "x"}}, "metered"),
        ("codex", OWN_VENDOR, "metered"),
        ("codex", OWN_VENDOR | CHATGPT, "included"),
        ("gemini", GEMINI_KEY, "metered"),
        ("gemini", GEMINI_KEY | signs_in_with("oauth-personal"), "included"),
        ("gemini", signs_in_with("vertex-ai"), "metered"),
        ("gemini", {".gemini/.env": "GOOGLE_GENAI_USE_VERTEXAI=true"}, "metered"),
    ],
)
def test_the_tier_is_that_of_what_the_cli_will_use(daemon, cli, files, tier):
    at_home(daemon, files)

    agents = {each.name: each for each in usual_agents(daemon.home, daemon.env)}

    assert agents[f"{cli}-cli"].config.cost_tier == tier


def test_a_key_that_is_added_later_does_not_cross_the_ceiling(zora, vendor):
    zora.install("claude", "open('ran', 'w')")
    zora.start(
        {"name": "claude", "type": "claude-cli"}, provider("b", vendor(), cost_tier="free", rank=2)
    )
    assert zora.provider("claude").cost_tier == "included"

    at_home(zora, {".claude/settings.json": {"env": {"ANTHROPIC_API_KEY": "made-up"}}})

    assert zora.run(max_cost_tier="included", provider="claude").provider == "b"
    assert not (zora.work / "ran").exists()


@pytest.mark.parametrize("variables", [{}, {"GOOGLE_CLOUD_PROJECT": "mine"}])
def test_gemini_cli_is_enabled_for_a_login_only_if_it_has_a_project(daemon, variables):
    daemon.install("gemini", "")

    found = discover(daemon.home, daemon.env | variables | {"OLLAMA_HOST": "127.0.0.1:1"})

    assert found[-1].entry.get("enabled", True) == bool(variables)


def test_init_says_what_is_metered_and_leaves_a_retired_login_disabled(daemon):
    for cli in ("codex", "gemini"):
        daemon.install(cli, "")
    at_home(daemon, {".codex/auth.json": {"auth_mode": "apikey"}})
    environment = daemon.env | {"GEMINI_API_KEY": "made-up", "OLLAMA_HOST": "127.0.0.1:1"}

    codex, key, cli = discover(Home.locate(daemon.home.root), environment)

    assert "metered, because it uses the API key in" in codex.evidence
    assert key.entry["name"] == "gemini"
    assert cli.entry == {"name": "gemini-cli", "type": "gemini-cli", "enabled": False}
    assert "2026-06-18" in cli.problem


@pytest.mark.heavy
def test_doctor_gives_the_lines_for_missing_mcp_servers_without_their_secrets(daemon, vendor):
    secret = "made-up-secret"
    stdio = {
        "command": "db",
        "args": ["--token", secret, f"pg://me:{secret}@db"],
        "env": {"K": secret},
    }
    web = {"httpUrl": f"https://example.com/mcp?key={secret}", "headers": {"X-Key": secret}}
    codexs = (
        '[mcp_servers.docs]\ncommand = "docs"\n[mcp_servers.off]\ncommand = "x"\nenabled = false'
    )
    files = {".claude.json": {"mcpServers": {"db": stdio}}, ".codex/config.toml": codexs}
    at_home(daemon, files | {".gemini/settings.json": {"mcpServers": {"web": web}}})
    daemon.configure(provider("api", vendor()))

    printed = daemon.cli("doctor", "--json").stdout

    checks = [each for each in json.loads(printed)["items"] if each["name"].startswith("mcp")]
    lines = "\n".join(each["fix"] for each in checks)
    servers = McpSettings.model_validate(tomllib.loads(lines)["mcp"]).servers
    assert (list(servers), servers["db"].env) == (["db", "docs", "web"], {"K": "${K}"})
    assert secret not in printed


@pytest.mark.parametrize(
    ("message", "kind"),
    [
        (
            "Your access token could not be refreshed because your refresh token was already used.",
            "auth",
        ),
        ("Your refresh token was revoked. Please log out and sign in again.", "auth"),
        ("To use Codex with your ChatGPT plan, upgrade to Plus: https://example.com.", "auth"),
        ("You've hit your usage limit. Upgrade to Plus to continue using Codex.", "quota"),
        ("You've hit your usage limit for gpt-5.5-spark. Switch to another model now.", "quota"),
    ],
)
def test_codexs_dead_logins_are_not_retried(tmp_path, message, kind):
    reader = CodexOutput(tmp_path, utc_now)

    reader.read_stdout(json.dumps({"type": "turn.failed", "error": {"message": message}}))

    assert reader.ending.kind == kind
    assert ("on gpt-5.5-spark only" in reader.ending.message) == ("spark" in message)


def test_a_gemini_401_is_one_though_it_is_slow_to_exit(zora):
    script = """
        import sys, time
        print('{"type": "result", "status": "error", "error": {"message": "No."}}', flush=True)
        time.sleep(0.6)
        sys.exit(401 % 256)
    """
    zora.install("gemini", script)
    zora.start({"name": "gemini", "type": "gemini-cli"}, failover={"enabled": False})

    assert [attempt.error.kind for attempt in zora.run().attempts] == ["auth"]


@pytest.mark.parametrize(
    "script",
    [
        "import sys; sys.exit('IneligibleTierError: no')",
        """print('{"type":"result", "status":"error", "error": {"message": "IneligibleTier"}}')""",
    ],
)
def test_a_retired_gemini_login_is_explained(zora, script):
    zora.install("gemini", script)
    zora.start({"name": "gemini", "type": "gemini-cli"}, failover={"enabled": False})

    [attempt] = zora.run().attempts

    assert (attempt.error.kind, "Antigravity" in attempt.error.message) == ("auth", True)


def test_a_key_in_codexs_own_env_is_metered(zora):
    zora.install("codex", "")
    zora.start({"name": "codex", "type": "codex-cli", "env": {"CODEX_API_KEY": "made-up"}})

    assert zora.provider("codex").cost_tier == "metered"
