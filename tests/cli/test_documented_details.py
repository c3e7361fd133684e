"""What docs/command-line.md promises beside each command's main job."""

import json
import os
import pty
import subprocess

import pytest

from support.sandbox import A_DOLLAR_A_TURN, provider
from zora_py.cli.display.terminal import screen_of
from zora_py.testing import Refuse


def test_a_dumb_terminal_gets_no_colour(monkeypatch):
    monkeypatch.delenv("NO_COLOR", raising=False)
    screen, terminal = pty.openpty()
    with os.fdopen(screen), os.fdopen(terminal, "w") as stream:
        for name, has_colour in (("xterm", True), ("dumb", False)):
            monkeypatch.setenv("TERM", name)
            assert screen_of(stream).has_colour is has_colour


def test_a_follow_up_keeps_its_ceilings_and_not_its_other_limits(zora, vendor):
    zora.start(*(provider(name, vendor(), cost_tier="free") for name in "ab"))
    kept = {"provider": "a", "max_cost": 2, "max_cost_tier": "included", "model": "other"}
    first = zora.run(**kept, capabilities=["coding"], max_turns=9, timeout=60, max_wait=60)

    options = zora.run(continue_from=first.id).options

    assert {name: getattr(options, name) for name in kept} == kept
    assert options.capabilities == ("coding",)
    assert (options.max_turns, options.timeout, options.max_wait) == (None, None, None)
    assert zora.run(continue_from=first.id, provider="b").options.model is None


@pytest.mark.heavy  # it waits out the three seconds
def test_a_silent_pipe_does_not_hold_up_a_task(zora, vendor):
    zora.start(provider("a", vendor()))

    with zora.spawn("run", "--json", "Go.", stdin=subprocess.PIPE) as command:
        assert json.loads(command.stdout.read())["task"] == "Go."


@pytest.mark.heavy
def test_doctor_live_leaves_health_and_usage_alone_and_respects_a_cap(zora, vendor):
    capped, spent, good = vendor(), vendor(Refuse("quota")), vendor()
    zora.start(
        provider("capped", capped, **A_DOLLAR_A_TURN, max_cost_per_day=1),
        provider("spent", spent),
        provider("good", good),
    )
    zora.run()
    usage = zora.client.usage()

    zora.cli("doctor", "--live")

    assert [len(each.requests) for each in (capped, spent, good)] == [1, 1, 1]
    assert zora.provider("spent").available
    assert zora.client.usage() == usage
