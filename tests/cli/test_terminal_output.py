import os
import pty
import re
import termios
import threading
from contextlib import suppress

import pytest

from support.changes import write
from support.sandbox import OPEN_SHELL, provider, shell, steps
from zora_py.cli.display.layout import Screen, Styled, Tone, lay_out
from zora_py.cli.display.narration import story
from zora_py.testing import Call, Fault, Refuse, Say

COLOUR = re.compile(r"\x1b\[\d+m")


def on_a_terminal(zora, *arguments, watch=lambda seen: None):
    """All that a command writes to a terminal of 80 columns."""
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    seen = b""
    with zora.spawn(*arguments, stdout=terminal, stderr=terminal), suppress(OSError):
        os.close(terminal)
        while chunk := os.read(screen, 4096):
            seen += chunk
            watch(seen)
    os.close(screen)
    return seen.decode()


def test_run_shows_who_is_writing_what_and_for_how_long(zora, vendor):
    was_seen = threading.Event()
    zora.start(provider("a", vendor(Say("Half a \x1b[2Jthought", gate=was_seen))))

    shown = on_a_terminal(
        zora, "run", "Go.", watch=lambda seen: b"ought" in seen and was_seen.set()
    )

    assert re.search(r"\ds  a is writing: Half a \\x1b\[2Jthought", shown)
    assert "\x1b[2J" not in shown


@pytest.mark.heavy
def test_listings_fit_80_columns_in_colour_unless_that_is_declined(zora, vendor):
    zora.start(
        provider("first", vendor(steps(2, until=1, then=Refuse("quota"))), model="long-" * 12),
        provider("second", vendor(steps(2))),
    )
    zora.run("A task that goes on and on. " * 10)

    for command in ("status", "jobs", "show last", "providers"):
        shown = on_a_terminal(zora, *command.split())
        assert COLOUR.search(shown)
        assert max(map(len, COLOUR.sub("", shown).splitlines())) <= 80

    zora.env["NO_COLOR"] = "1"
    assert "\x1b" not in on_a_terminal(zora, "providers")


def test_an_answer_is_rendered_at_a_terminal_and_raw_in_a_pipe_and_said_once(zora, vendor):
    answer = "# Fixed\n\nThe **bold** List<T> &#27;[2J [docs](https://example.com).\n\n- one"
    answer += f"\n\nsrc/__init__.py is 2*3*4\n\n|a|b|\n|-|-|\n|{'x' * 90}|y|"
    zora.start(provider("a", vendor(Say(answer))))

    shown = COLOUR.sub("", on_a_terminal(zora, "run", "Go.", "-v")).rpartition("\x1b[K")[2]
    piped = zora.cli("run", "Go.", "-v")

    assert "The bold List<T>" in shown
    assert ("src/__init__.py is 2*3*4" in shown, "…" in shown) == (True, False)
    assert ("https://example.com" in shown, "• one" in shown, "\x1b[2J" in shown) == (
        True,
        True,
        False,
    )
    assert (piped.stdout, "Fixed" in piped.stderr) == (f"{answer}\n", False)


@pytest.mark.heavy
def test_a_terminal_shows_remarks_a_commands_tail_and_what_to_type_next(zora, vendor):
    command = "seq 101 108; echo line > made; until [ -e ../go ]; do sleep 0.02; done"
    zora.start(provider("a", vendor(shell(command, text="I will count."), Say("Done."))))

    def let_it_end(seen):
        if b"    108" in seen:
            (zora.directory / "go").touch()

    shown = COLOUR.sub("", on_a_terminal(zora, "run", "Go.", "--check", "true", watch=let_it_end))

    job = zora.client.job("last")
    assert "  I will count.\r\n" in shown
    assert "    104\r\n    105" in shown
    assert "1 file changed, +1 -0: made\r\nCheck passed: true\r\nDone by a" in shown
    assert f"Next: `zora diff {job.id}`, `zora undo {job.id}`" in shown
    assert "\x1b[32m+line\x1b[0m" in on_a_terminal(zora, "diff")


@pytest.mark.parametrize(
    ("turn", "lines"),
    [
        (write("a", "new\n"), "  | All of a becomes:\n  | +new\n"),
        (
            Say(calls=[Call("edit_file", {"path": "a", "old_text": "x\ny", "new_text": "x\nz"})]),
            "  | In a:\n  |  x\n  | -y\n  | +z\n",
        ),
    ],
)
def test_an_edit_that_awaits_approval_is_shown_as_a_diff(zora, vendor, turn, lines):
    zora.start(provider("a", vendor(turn)), policy={"actions": {"always_flag": ["*"]}})
    zora.await_status(zora.submit(), "needs_approval")

    assert lines in zora.cli("approvals").stdout


@pytest.mark.heavy
def test_what_people_type_by_habit_works_or_says_what_does(zora, vendor):
    zora.start(provider("a", vendor()))
    zora.run()

    assert zora.cli("help").stdout == zora.cli("--help").stdout
    assert "Usage: zora routines add" in zora.cli("help", "routines", "add").stdout
    assert zora.cli("version").stdout == zora.cli("--version").stdout
    assert str(zora.work) in zora.cli("jobs", "list").stdout
    assert "zora run 'fix the bug'" in zora.cli("fix the bug").stderr
    assert "'status'" in zora.cli("stauts").stderr


def test_a_closed_pipe_is_quiet(zora, vendor):
    zora.start(provider("a", vendor()))
    reader, writer = os.pipe()
    os.close(reader)

    with zora.spawn("providers", stdout=writer) as command:
        os.close(writer)
        assert command.stderr.read() == ""


def test_an_approval_does_not_announce_the_provider_again(zora, vendor):
    policy = OPEN_SHELL | {"actions": {"always_flag": ["shell"]}}
    zora.start(provider("a", vendor(shell("ls"), Say("Done."))), policy=policy)
    job = zora.await_status(zora.submit(), "needs_approval")
    zora.client.decide(job.id, approve=True)

    told = story(zora.client.events(job.id))

    assert (told.count("a is working."), told.splitlines()[-1]) == (1, "Approved.")


def test_a_retry_says_what_went_wrong(zora, vendor):
    zora.start(provider("a", vendor(Say("Hel", fault=Fault.CUT), Say("Hello."))))

    _, failure, retry = story(zora.client.events(zora.run().id)).splitlines()

    assert failure.startswith("a is not answering properly: ")
    assert retry == "a is trying again."


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (
            [["a", "one two three four five six seven"]],
            "a  one two three four five\n   six seven\n",
        ),
        ([["日本", "x"], ["abc", "y"]], "日本  x\nabc   y\n"),
        ([[Styled("語" * 20, Tone.BAD, clip=True)]], "語" * 12 + "…\n"),
        ([["  " + "x" * 30]], f"  {'x' * 24}\n  {'x' * 6}\n"),
        ([["a wide first column", "leaves no room"]], "a wide first column\n  leaves no room\n"),
    ],
)
def test_text_is_fitted_by_the_cells_that_it_takes(rows, expected):
    assert lay_out(rows, Screen(width=26)) == expected
