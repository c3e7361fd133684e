import re
import threading

import pytest

from support.sandbox import REPOSITORY, attempts, eventually, provider, shell
from zora_py.testing import Refuse, Say


def test_an_edit_applies_to_new_jobs_and_drops_no_running_one(zora, vendor):
    gate = threading.Event()
    old = vendor(Say("From the old.", gate=gate))
    zora.start(provider("old", old), agent={"max_parallel_jobs": 1})
    running = zora.submit()
    eventually(lambda: old.open_streams)

    zora.configure(provider("new", vendor()), agent={"max_parallel_jobs": 2})

    assert zora.run().provider == "new"
    gate.set()
    assert attempts(zora.finish(running)) == [("old", None)]


def test_adding_a_provider_wakes_a_waiting_job_and_keeps_the_others_health(zora, vendor):
    spent, fresh = provider("spent", vendor(Refuse("quota", 3000))), vendor()
    zora.start(spent)
    job = zora.await_status(zora.submit(), "waiting")

    zora.configure(spent, provider("fresh", fresh))

    eventually(lambda: fresh.requests)  # with no request to the daemon to prompt it
    assert attempts(zora.finish(job)) == [("spent", "quota"), ("fresh", None)]


def test_broken_edits_keep_the_old_settings_and_show_in_status(zora, vendor):
    model = vendor(shell("rm x"), Say("Done."), api_key="made-up-key")
    zora.configure(
        provider("a", model, api_key_env="KEY"), policy={"shell": {"denied_commands": ["rm"]}}
    )
    zora.home.env_file.write_text("KEY=made-up-key")
    zora.start()
    good = zora.home.config.read_text()

    zora.home.config.write_text("[agent]\nlog_levl = 1\n" + good)
    zora.home.policy.write_text("[shell")
    zora.home.env_file.write_bytes(b"KEY=caf\xe9")

    assert zora.run().status == "done"
    assert "denied_commands" in model.requests[-1].results[0]
    status = zora.cli("status").stderr
    assert all(
        part in status for part in ('"log_level"?', "policy.toml is not valid", ".env: line 1")
    )
    zora.home.config.write_text(good)
    assert len(zora.client.health().warnings) == 2


def test_old_jobs_are_pruned_but_not_live_ones_their_parents_or_the_usage(zora, vendor):
    model = vendor()
    zora.start(provider("a", model), agent={"keep_jobs_for": "7d"})
    old, parent = zora.run(), zora.run()
    zora.clock.jump(days=5)
    child = zora.run(continue_from=parent.id)
    zora.clock.jump(days=5)

    zora.portal.call(zora.engine.beat)

    assert [job.id for job in zora.client.jobs().items] == [child.id, parent.id]
    assert zora.portal.call(zora.engine.store.jobs.entries, old.id) == []
    assert sum(day.turns for day in zora.client.usage()) == 3

    model.script = [Refuse("quota", 5_000_000)]
    waiting = zora.await_status(zora.submit(max_wait="60d"), "waiting")
    zora.clock.jump(days=9)
    zora.portal.call(zora.engine.beat)
    assert [job.id for job in zora.client.jobs().items] == [waiting.id]


def test_every_run_tells_of_an_edit_that_is_not_in_force(zora, vendor):
    zora.start(provider("a", vendor()))
    zora.home.policy.write_text('[shell]\ndenied_comands = ["ls"]\n')

    said = zora.cli("run", "Hello").stderr

    assert "denied_comands" in said
    assert "from before that edit still apply" in said


@pytest.mark.heavy
def test_a_plugin_put_in_the_home_is_taken_up_by_the_running_daemon(daemon, vendor):
    fake = vendor()
    daemon.start(provider("a", fake))
    [example] = re.findall(
        r"```python\n(.*?)```", (REPOSITORY / "docs/plugins.md").read_text(), re.S
    )
    daemon.home.plugins.mkdir()
    (daemon.home.plugins / "house_rules.py").write_text(example)

    daemon.configure(provider("a", fake), agent={"plugins": ["house_rules:HouseRules"]})
    daemon.run()

    assert "Spell the British way." in str(fake.requests[-1].body)


@pytest.mark.heavy
def test_doctor_names_a_gateway_key_that_has_no_secret(daemon, vendor):
    keys = [{"name": "editor", "api_key_env": "EDITOR_KEY"}]
    daemon.configure(provider("a", vendor()), gateway={"keys": keys})

    assert "EDITOR_KEY=..." in daemon.cli("doctor").stdout
