import pytest

from support.real_clis import CLIS, PROTOCOL, cli_provider, install_clis, lent_name
from support.sandbox import attempts, provider, shell, steps
from zora_py.testing import Fault, Say

pytestmark = pytest.mark.heavy


@pytest.mark.parametrize("cli", CLIS)
def test_a_cli_in_a_loop_is_warned_and_then_relieved(zora, vendor, cli):
    model = vendor(shell("false", tool=lent_name(cli, "shell")), protocol=PROTOCOL[cli])
    install_clis(zora).start(cli_provider(cli, model), provider("next", vendor()))

    job = zora.run()

    assert attempts(job) == [(cli, "loop"), ("next", None)]
    assert len(zora.events(job, "tool_call")) == 6
    assert "You are repeating yourself" in model.requests[-1].content.decode()


@pytest.mark.parametrize("cli", CLIS)
def test_a_cli_whose_replies_break_after_some_words_is_relieved(zora, vendor, cli):
    model = vendor(Say("Let me see.", fault=Fault.ERROR_EVENT), protocol=PROTOCOL[cli])
    install_clis(zora).start(cli_provider(cli, model), provider("next", vendor()))

    assert attempts(zora.run()) == [(cli, "overloaded"), (cli, "overloaded"), ("next", None)]


@pytest.mark.parametrize("cli", CLIS)
def test_a_cli_that_never_finishes_is_held_to_max_turns(zora, vendor, cli):
    model = vendor(steps(9, tool=lent_name(cli, "shell")), protocol=PROTOCOL[cli])
    install_clis(zora).start(cli_provider(cli, model))

    job = zora.run(max_turns=2)

    assert (job.status, zora.steps_taken()) == ("failed", [1, 2])
    assert "turns" in job.error
