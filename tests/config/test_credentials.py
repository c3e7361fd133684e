import json
from datetime import timedelta

import pytest

from support.sandbox import attempts, eventually, provider, shell
from zora_py import AuthStatus
from zora_py.testing import Call, Raw, Refuse, Say

KEY = "sk-made-up-0123456789abcdef"


@pytest.mark.heavy
def test_no_key_is_stored_logged_or_shown_even_when_it_is_echoed(daemon, vendor):
    (daemon.work / "leak.txt").write_text(f"key={KEY}")
    careless = vendor(
        Say(f"Your key is {KEY}.", [Call("read_file", {"path": "leak.txt"})]),
        shell(f"env; echo {KEY}"),
        Say(f"It was {KEY}."),
    )
    cut_through_the_key = Raw(json.dumps({"error": {"message": "x" * 985 + KEY}}), 401)
    daemon.env["MY_CREDIT"] = KEY
    daemon.start(
        provider("echoing", vendor(api_key="another"), api_key_env="MY_CREDIT"),
        provider("wordy", vendor(cut_through_the_key), api_key_env="MY_CREDIT"),
        provider("careless", careless),
        agent={"log_level": "debug"},
    )

    shown = [daemon.cli("run", "-v", f"My key is {KEY}")]
    shown += [daemon.cli(*command.split()) for command in ("logs --json", "providers", "doctor")]

    assert shown[0].stdout == "It was [secret removed by Zora].\n"
    assert "Incorrect API key provided: [secret removed by Zora]" in shown[0].stderr
    assert "MY_CREDIT" not in careless.requests[-1].results[1]
    assert KEY not in str(careless.requests[-1].results)
    assert not any(KEY[:12] in done.stdout + done.stderr for done in shown)
    assert KEY[:12].encode() not in daemon.everything_stored()


def test_a_missing_key_says_where_it_was_looked_for_and_adding_it_resumes_the_job(zora, vendor):
    model = vendor(api_key=KEY)
    zora.start(provider("a", model, api_key_env="MY_KEY"))

    job = zora.await_status(zora.submit(), "waiting")
    assert f"MY_KEY is not set: Zora looked in {zora.home.env_file} and in the env" in job.reason
    assert model.requests == []

    zora.home.env_file.write_text(f"export MY_KEY='{KEY}'  # work\r\n", encoding="utf-16")
    assert zora.finish(job).status == "done"


def test_a_rejected_key_is_out_until_the_env_file_replaces_it(zora, vendor):
    zora.env["MY_KEY"] = "stale-key-in-the-environment"
    zora.start(provider("a", vendor(api_key=KEY), api_key_env="MY_KEY"), provider("b", vendor()))
    assert attempts(zora.run()) == [("a", "auth"), ("b", None)]
    zora.clock.jump(days=2)
    assert attempts(zora.run()) == [("b", None)]
    assert zora.provider("a").auth.valid is False

    zora.home.env_file.write_text(f"MY_KEY={KEY}\n")

    assert attempts(zora.run()) == [("a", None)]
    assert zora.provider("a").auth.valid is True


def test_a_key_that_could_not_be_a_header_is_never_sent(zora, vendor):
    zora.env["MY_KEY"] = "made-up\r\nx-injected: 1"
    zora.start(provider("a", vendor(), api_key_env="MY_KEY"))

    assert "holds a space, a line break" in zora.provider("a").reason


@pytest.mark.parametrize("kind", ["auth", "model_unavailable"])
def test_the_heartbeat_brings_back_a_provider_whose_probe_passes(zora, vendor, kind):
    model = vendor(Refuse(kind), Say("Back."))
    zora.start(provider("a", model), agent={"heartbeat_interval": 0.2})

    assert zora.run().result == "Back."
    assert model.probes >= 1


def test_the_heartbeat_finds_a_revoked_key_without_spending_tokens(zora, vendor):
    model = vendor(api_key="another")
    zora.start(provider("a", model), agent={"heartbeat_interval": 0.05})

    eventually(lambda: not zora.provider("a").available)
    assert model.requests == []


def test_the_heartbeat_leaves_a_cooling_provider_alone(zora, vendor):
    cooling, healthy = vendor(Refuse("quota")), vendor()
    zora.start(provider("a", cooling), provider("b", healthy))
    zora.run()

    zora.portal.call(zora.engine.beat)

    assert (cooling.probes, healthy.probes) == (0, 1)
    assert not zora.provider("a").available


def test_the_heartbeat_warns_before_a_credential_expires(zora, vendor):
    async def expiring():
        return AuthStatus(valid=True, expires_at=zora.clock() + timedelta(hours=2, seconds=30))

    zora.start(provider("a", vendor()))
    zora.engine.registry.providers["a"].check_auth = expiring

    zora.portal.call(zora.engine.beat)

    assert zora.client.health().warnings == ('The credential of "a" is expiring: in 2h. Renew it.',)


def test_a_secret_in_a_providers_headers_is_removed_from_what_a_tool_shows(zora, vendor):
    secret = "made-up-token-0123456789"
    (zora.work / "notes").write_text(f"The token is {secret}.")
    model = vendor(shell("cat notes"), Say("Done."))
    zora.start(provider("a", model, headers={"x-proxy-token": f"Bearer {secret}"}))

    zora.run()

    assert model.requests[-1].results == ("The token is [secret removed by Zora].",)
    assert secret.encode() not in zora.everything_stored()
