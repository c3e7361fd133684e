"""The settings that no test of a feature happens to set."""

from support.sandbox import OPEN_SHELL, attempts, provider, shell, stuck
from zora_py.testing import Refuse


def test_relative_paths_are_taken_from_the_configs_directory(zora, vendor):
    model = vendor()
    zora.home.create()
    (zora.home.root / "facts.md").write_text("The cat is called Miso.")
    zora.start(
        provider("a", model),
        agent={"workspace": "desk"},
        memory={"long_term_file": "facts.md"},
        security={"policy_file": "missing.toml"},
    )

    job = zora.finish(zora.client.submit("Hello."))

    assert job.cwd == str(zora.home.root / "desk")
    assert "Miso" in model.requests[0].system
    assert f"the policy in force is {zora.home.policy}" in zora.client.health().warnings[0]


def test_timeout_irreversible_actions_and_auto_handoff(zora, vendor):
    zora.start(
        provider("slow", vendor(stuck())),
        provider("spent", vendor(Refuse("quota"))),
        provider("rash", vendor(shell("git push"))),
        policy=OPEN_SHELL | {"actions": {"irreversible": ["git_push"]}},
        agent={"default_timeout": 0.05},
        failover={"auto_handoff": False},
        steering={"always_flag_irreversible": True},
    )

    assert "timeout" in zora.run().error
    assert attempts(zora.run(provider="spent", timeout=60)) == [("spent", "quota")]
    assert zora.await_status(zora.submit(provider="rash", timeout=60), "needs_approval")


def test_a_job_has_200_turns_unless_it_asks_for_more(zora):
    zora.home.create()
    zora.home.plugins.mkdir()
    (zora.home.plugins / "turns_left.py").write_text(
        "from zora_py import BaseProvider, Done\n"
        "class TurnsLeft(BaseProvider):\n"
        "    async def execute(self, task):\n"
        "        yield Done(str(task.max_turns))\n"
    )
    entry = {"type": "turns_left:TurnsLeft"}
    zora.start(entry | {"name": "free"}, entry | {"name": "held", "max_turns": 300})

    asked = [{}, {"max_turns": 500}, {"max_turns": 500, "provider": "held"}]

    assert [zora.run(**options).result for options in asked] == ["200", "500", "300"]
