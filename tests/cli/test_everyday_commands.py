"""The smaller commands, each as a user types it."""

import json

import pytest

from support.logins import at_home
from support.repositories import lend_programs
from support.sandbox import provider, shell, stuck
from support.saved_sessions import IDS, recorded, save
from zora_py.testing import Refuse, Say

pytestmark = pytest.mark.heavy

LISTINGS = ["approvals", "fleet", "jobs", "memory", "routines", "tokens", "usage", "adopt --list"]


@pytest.mark.parametrize("listing", LISTINGS)
def test_an_empty_listing_says_so_and_takes_json(zora, vendor, listing):
    zora.start(provider("a", vendor()))

    plain, as_json = (zora.cli(*listing.split(), *flag) for flag in ([], ["--json"]))

    assert (plain.returncode, plain.stdout, len(plain.stderr.splitlines())) == (0, "", 1)
    assert json.loads(as_json.stdout)["items"] == []


def test_a_job_is_left_running_cancelled_and_carried_on(zora, vendor):
    replies = [stuck()]
    zora.start(provider("a", vendor(lambda _: replies[-1])))
    job = zora.client.job(json.loads(zora.cli("run", "--detach", "--json", "Go.").stdout)["id"])

    assert zora.cli("cancel", job.id[:6]).returncode == 0
    assert zora.client.job(job.id).status == "cancelled"
    assert "Cancelled." in zora.cli("logs", "last").stdout

    replies.append(Say("Finished."))
    assert zora.cli("retry", "last").returncode == 0
    assert zora.finish(job).result == "Finished."


def test_a_wait_is_explained_and_a_reset_ends_it(zora, vendor):
    zora.start(provider("a", vendor(Refuse("quota", retry_after=1800), Say("Topped up."))))
    job = zora.await_status(zora.submit(), "waiting")

    assert "Waiting until" in zora.cli("logs", "last").stdout
    assert zora.cli("route", "Go.").stdout.splitlines()[1].split()[:2] == ["a", "out"]

    assert zora.cli("providers", "reset", "a").stdout.startswith("a: ")
    assert zora.finish(job).result == "Topped up."


def test_redo_reverses_an_undo(zora, vendor):
    lend_programs(zora, "git")
    zora.start(provider("a", vendor(shell("echo made > new"), Say("Done."))))
    zora.run()

    assert json.loads(zora.cli("undo", "last", "--json").stdout)["files"] == ["new"]
    assert not (zora.work / "new").exists()
    assert "Changed again" in zora.cli("redo", "last").stdout
    assert (zora.work / "new").read_text() == "made\n"
    [changed] = json.loads(zora.cli("diff", "--json").stdout)["files"]
    assert changed["path"] == "new"


def test_notes_are_searched_by_their_words(zora, vendor):
    zora.start(provider("a", vendor()))
    for text in ("The tests need Redis", "Deploy on Fridays"):
        zora.client.remember(text)

    found = zora.cli("memory", "search", "redis", "server").stdout

    assert ("need Redis" in found, "Fridays" in found) == (True, False)


def test_sessions_are_listed_and_an_unclear_id_adopts_none(zora, vendor):
    zora.start(provider("a", vendor()))
    for name in (IDS["claude"], IDS["claude"][:-1] + "x"):
        save(zora.env["HOME"], "claude", zora.work, recorded("claude", zora.work), name)

    assert zora.cli("adopt", "--list").stdout.count("Fix the add function.") == 2
    assert "More than one session" in zora.cli("adopt", "--session", IDS["claude"][:8]).stderr
    assert "There is no session" in zora.cli("adopt", "--session", "nothing").stderr
    assert zora.client.jobs().items == ()


def test_doctor_names_each_deny_rule_that_is_not_enforced(zora, vendor):
    rules = [
        "Read(./.env)",
        "WebFetch(domain:example.com)",
        "mcp__github",
        "Bash(a | b)",
        "Read(!a)",
    ]
    at_home(zora, {".claude/settings.json": {"permissions": {"deny": rules}}})
    zora.configure(provider("a", vendor()))

    checks = json.loads(zora.cli("doctor", "--json").stdout)["items"]

    notes = " ".join(c["detail"] for c in checks if c["name"] == "deny rules")
    assert [rule in notes for rule in rules] == [False, True, True, True, True]
    assert "settings.json bind jobs too" in notes


@pytest.mark.parametrize(
    ("flags", "fix"),
    [
        (["--var", "name"], "NAME=VALUE"),
        (["--schema", "absent.json"], "absent.json"),
        (["--schema", "{no"], "not JSON"),
        (["--attach", "."], "directory"),
        (["--attach", "absent.txt"], "absent.txt"),
    ],
)
def test_a_mistaken_flag_is_explained_and_submits_nothing(zora, vendor, flags, fix):
    zora.start(provider("a", vendor()))

    done = zora.cli("run", *flags, "Go.")

    assert (done.returncode, zora.client.jobs().items) == (2, ())
    assert fix in done.stderr
