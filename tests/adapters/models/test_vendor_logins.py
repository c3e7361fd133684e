"""Each kind of credential. All are made up, and no metadata service is ever asked."""

import sys
from datetime import timedelta

import anyio
import pytest

from support.direct import entry_for, opened, turn
from support.in_process import JumpingClock
from support.sandbox import attempts, eventually, is_alive, provider
from zora_py.config.providers.catalog import Catalog, provider_config
from zora_py.core.failure import ProviderFailed
from zora_py.system import extras
from zora_py.testing import Say
from zora_py.testing.contract import made_up

KEY = made_up.KEY
NO_AWS_VARIABLES = {"AWS_ACCESS_KEY_ID": None, "AWS_SECRET_ACCESS_KEY": None}


def google_entry(vendor_type, kind, fake, directory):
    option = Catalog()[vendor_type].auth_options[kind]
    return {"type": vendor_type, "endpoint": fake.url, **made_up.login(option, fake.url, directory)}


def test_a_key_file_is_read_again_when_it_changes_and_never_stored(zora, vendor):
    file = zora.directory / "key"
    zora.start(provider("a", vendor(Say(KEY), api_key=KEY), api_key_file=str(file)))
    assert f"{file} is missing or empty" in zora.provider("a").reason

    file.write_text(f"{KEY}\n")

    assert attempts(zora.run()) == [("a", None)]
    assert KEY.encode() not in zora.everything_stored()


async def test_a_key_command_runs_once_and_again_when_its_key_is_rejected_or_old(tmp_path, vendor):
    fake, runs, clock = vendor(api_key="made-up-key-1"), tmp_path / "runs", JumpingClock()
    command = f"read n < {runs}; echo $((n + 1)) > {runs}; echo made-up-key-$((n + 1))"
    runs.write_text("0\n")
    async with opened(tmp_path, provider("a", fake, api_key_command=command), clock=clock) as built:
        assert built.setup().problem is None
        assert runs.read_text() == "0\n"
        async with anyio.create_task_group() as group:
            for _ in range(3):
                group.start_soon(turn, built)
        assert runs.read_text() == "1\n"

        fake.api_key = "made-up-key-2"
        await turn(built)

        assert runs.read_text() == "2\n"
        assert "made-up-key" not in built.services.credentials.redactor.scrub("made-up-key-2")

        for minutes, count in ((14, "2\n"), (2, "3\n")):
            clock.jump(minutes=minutes)
            await built.endpoint()
            assert runs.read_text() == count


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("echo The vault is locked. >&2; exit 3", "status 3. The vault is locked."),
        ("exit 0", "printed nothing"),
        ("echo two words", "holds a space"),
        (["no-such-program"], "no-such-program"),
    ],
)
async def test_a_key_command_that_fails_says_how(tmp_path, vendor, command, complaint):
    async with opened(tmp_path, provider("a", vendor(), api_key_command=command)) as built:
        with pytest.raises(ProviderFailed, match=f"^auth: .*{complaint}"):
            await turn(built)


def test_cancelling_a_job_ends_a_key_command_that_hangs(zora, vendor):
    command = f"echo $$ > {zora.work}/pid; sleep 600"
    zora.start(provider("a", vendor(), api_key_command=command))
    job = zora.submit()
    pid = int(zora.await_file("pid"))

    zora.client.cancel(job.id)

    assert zora.finish(job).status == "cancelled"
    eventually(lambda: not is_alive(pid))


@pytest.mark.parametrize(
    ("protocol", "settings", "path"),
    [
        ("openai-chat", {}, "/openai/v1/chat/completions"),
        ("openai-responses", {}, "/openai/v1/responses"),
        (
            "openai-chat",
            {"api_version": "2024-10-21"},
            "/openai/deployments/prod/chat/completions?api-version=2024-10-21",
        ),
    ],
)
async def test_azure_is_asked_for_the_deployment(tmp_path, vendor, protocol, settings, path):
    fake = vendor(protocol=protocol)
    entry = entry_for("azure-openai", fake, deployment="prod", model="gpt-6.2-sol", **settings)
    async with opened(tmp_path, entry) as built:
        _, degraded = await turn(built, temperature=0.5)
        assert (await built.check_auth()).valid

    [request] = fake.requests
    assert (request.path, request.body["model"], request.headers["api-key"]) == (path, "prod", KEY)
    assert degraded == ["temperature"]


async def test_a_bedrock_api_key_needs_no_aws_library(tmp_path, vendor, monkeypatch):
    monkeypatch.setitem(sys.modules, "botocore.auth", None)
    fake = vendor(protocol="bedrock")
    entry = {"type": "bedrock", "endpoint": fake.url, "auth_method": "api_key"}
    async with opened(tmp_path, entry, {"AWS_BEARER_TOKEN_BEDROCK": KEY}) as built:
        await turn(built)

    assert fake.requests[0].headers["authorization"] == f"Bearer {KEY}"


async def test_an_aws_profile_signs_the_request_as_it_arrives(tmp_path, vendor):
    from botocore.auth import SigV4Auth
    from botocore.awsrequest import AWSRequest
    from botocore.credentials import Credentials

    (tmp_path / "user/.aws").mkdir(parents=True)
    (tmp_path / "user/.aws/config").write_text(
        "[profile work]\nregion = eu-west-3\naws_access_key_id = WORK\n"
        "aws_secret_access_key = made-up-secret\naws_session_token = made-up-token\n"
    )
    fake = vendor(protocol="bedrock", api_key="WORK")
    model = "arn:aws:bedrock:eu-west-3:1:inference-profile/eu.model-v1:0"
    entry = {"type": "bedrock", "endpoint": fake.url, "profile": "work", "model": model}
    async with opened(tmp_path, entry) as built:
        await turn(built)
        assert await built.list_models() == ["fake-model"]
        assert "made-up" not in built.services.credentials.redactor.scrub("made-up-secret")

    [sent] = fake.requests
    signed = {name: sent.headers[name] for name in ("host", "x-amz-date", "x-amz-security-token")}
    arrived = AWSRequest("POST", fake.url + sent.path, signed, sent.content)
    arrived.context["timestamp"] = signed["x-amz-date"]
    aws = SigV4Auth(Credentials("WORK", "made-up-secret"), "bedrock", "eu-west-3")
    signature = aws.signature(aws.string_to_sign(arrived, aws.canonical_request(arrived)), arrived)
    assert sent.headers["authorization"].endswith(f"Signature={signature}")
    assert "inference-profile%2Feu.model" in sent.path


async def test_no_aws_credentials_says_what_to_do(tmp_path, vendor):
    entry = {"type": "bedrock", "endpoint": vendor(protocol="bedrock").url}
    async with opened(tmp_path, entry, NO_AWS_VARIABLES) as built:
        status = await built.check_auth()

    assert status.valid is False
    assert "aws configure" in status.detail


async def test_a_google_token_is_kept_and_renewed_before_it_expires(tmp_path, vendor):
    fake, clock = vendor(protocol="anthropic", api_key=KEY), JumpingClock()
    entry = google_entry("vertex-anthropic", "service_account", fake, tmp_path)
    async with opened(tmp_path, entry | {"location": "us-east5"}, clock=clock) as built:
        status = await built.check_auth()
        clock.jump(minutes=50)
        await turn(built)
        assert fake.tokens_issued == 1
        clock.jump(minutes=6)
        await turn(built)

    assert fake.tokens_issued == 2
    assert (status.valid, status.can_auto_refresh) == (True, True)
    assert timedelta() < status.expires_at - clock() < timedelta(minutes=5)
    assert fake.requests[0].path == (
        "/v1/projects/made-up-project/locations/us-east5"
        "/publishers/anthropic/models/claude-sonnet-5-5:streamRawPredict"
    )


async def test_googles_default_credentials_are_found(tmp_path, vendor):
    fake = vendor(protocol="gemini", api_key=KEY)
    entry = google_entry("vertex-gemini", "google_default", fake, tmp_path)
    async with opened(tmp_path, entry | {"project": "mine"}) as built:
        await turn(built)

    assert fake.requests[0].path.startswith("/v1/projects/mine/locations/global/publishers/google/")


async def test_a_token_service_that_is_down_is_no_fault_of_the_credential(tmp_path, vendor):
    option = Catalog()["vertex-openai"].auth_options["service_account"]
    login = made_up.login(option, "http://127.0.0.1:1", tmp_path)
    async with opened(
        tmp_path, {"type": "vertex-openai", "endpoint": vendor().url, **login}
    ) as built:
        with pytest.raises(ProviderFailed, match=r"^overloaded: No Google credentials"):
            await turn(built)


@pytest.mark.parametrize(
    ("vendor_type", "extra"), [("bedrock", "aws"), ("vertex-gemini", "google")]
)
async def test_a_missing_extra_gives_its_command(tmp_path, monkeypatch, vendor_type, extra):
    monkeypatch.setattr(extras, "_found", set())
    monkeypatch.setitem(extras._MODULES, extra, ("not_installed.anywhere",))
    async with opened(tmp_path, {"type": vendor_type}) as built:
        assert f"pip install '.[{extra}]'" in built.setup().problem


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [
        ({"type": "openai", "auth_method": "aws_chain"}, 'not accept "aws_chain". Use one of: api'),
        ({"type": "vertex-gemini", "api_key_env": "KEY"}, 'does not accept "api_key"'),
        (
            {"type": "vertex-gemini", "auth_method": "service_account"},
            "credentials_file: .*required",
        ),
        ({"type": "vertex-gemini", "region": "us"}, "It takes: project, location"),
        ({"type": "vertex-gemini", "location": "evil.example/"}, "should match pattern"),
        ({"type": "vertex-gemini", "protocol": "ollama"}, "serves only"),
        ({"type": "openai", "api_key_env": "KEY", "api_key_file": "k"}, "one source"),
        ({"type": "ollama", "model": "m", "auth_method": "api_key"}, "needs one of api_key_env"),
        ({"type": "bedrock", "auth_method": "aws_chain", "api_key_env": "KEY"}, "takes no key"),
        ({"type": "azure-openai", "endpoint": "https://a.example"}, "deployment: .*required"),
    ],
)
def test_a_login_that_the_vendor_does_not_take_is_refused_at_load(entry, complaint):
    with pytest.raises(ValueError, match=complaint):
        provider_config({"name": "a", **entry})
