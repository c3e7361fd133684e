"""Deny rules that were written for Claude Code bind a job, whoever runs it."""

import json
from pathlib import Path
from random import Random
from unicodedata import normalize

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wcmatch import glob

from support.logins import at_home
from support.repositories import plant
from support.sandbox import provider
from zora_py.config.deny_rules import MAX_RULES
from zora_py.config.foreign import MAX_SETTINGS_BYTES
from zora_py.workspace import denied
from zora_py.workspace.denied import covered_by, rules_for, unenforced
from zora_py.workspace.path_patterns import PathPattern

FILES = dict.fromkeys([".env", "app/.env", "keys/a.pem", "docs/a.md", "open.txt"], "private\n")


def deny(*rules):
    return json.dumps({"permissions": {"deny": rules}})


@pytest.mark.parametrize(
    ("rule", "closed"),
    [
        ("Read(./.env)", [".env"]),
        ("Read(.env)", [".env", "app/.env"]),
        ("Read(**/*.pem)", ["keys/a.pem"]),
        ("Read(/keys/**)", ["keys/a.pem"]),
        ("Read(keys/[[:alpha:]].pem)", ["keys/a.pem"]),
        ("Read(keys/[[:digit:]].pem)", []),
        ("Read(./keys)", ["keys/a.pem"]),
        ("Read(//**/.env)", [".env", "app/.env"]),
        ("Read(~/../work/docs/*)", ["docs/a.md"]),
        ("Read", list(FILES)),
        ("Edit(./.env)", []),
    ],
)
def test_a_read_rule_closes_what_it_names(use, rule, closed):
    plant(use.work, FILES | {".claude/settings.json": deny(rule)})
    (use.work / "link").symlink_to(".env")

    assert [name for name in FILES if use("read_file", path=name).is_refused] == closed
    assert use("read_file", path="link").is_refused == (".env" in closed)
    found = use("search_files", pattern="private").output
    assert not any(line.startswith(tuple(closed)) for line in found.splitlines())


def test_the_sandbox_holds_commands_to_them_and_a_job_cannot_lift_them(use):
    use.allow_bubblewrap()
    use.set_policy({"shell": {"sandbox": "required"}})
    local = ".claude/settings.local.json"
    plant(use.work, FILES | {local: deny("Edit(docs/**)", "Edit(*.lock)")})
    at_home(use, {".claude/settings.json": deny("Read(**/.env)")})

    ran = use("shell", command="cat .e* app/.e*; echo x > docs/a.md; rm .claude/*; mv .claude x")

    assert "private" not in ran.output
    assert use("shell", command="cat open.txt docs/a.md").output.count("private") == 2
    assert "Edit(*.lock)" in use("write_file", path="new.lock", content="x").output
    assert "has deny rules" in use("write_file", path=local, content="{}").output


def test_a_bash_rule_denies_its_commands(use):
    rules = deny("Bash(touch:*)", "Bash(ls * --all)", "Bash(mk*)", "Bash(cat *.pem)")
    at_home(use, {".claude/settings.json": rules})
    refused = ["true && touch x", "ls . --all", "mkdir x", "sh -c 'cat keys/a.pem'"]

    lines = [*refused, "ls", "echo touch"]

    assert [line for line in lines if use("shell", command=line).is_refused] == refused


def test_those_that_cannot_be_enforced_are_named(zora, vendor):
    rules = ("Bash(curl * | sh)", "WebFetch(domain:example.com)", "Read(./.env)", "read(x)")
    plant(zora.work, {".claude/settings.json": deny(*rules), ".claude/settings.local.json": "{"})
    zora.start(provider("api", vendor()))

    named, broken = zora.run().warnings

    assert named.endswith(": Bash(curl * | sh), WebFetch(domain:example.com), read(x).")
    assert "settings.local.json is not valid JSON" in broken


@pytest.mark.parametrize("limit", ["MAX_ENTRIES", "MAX_MATCHES"])
def test_a_search_for_denied_files_that_stops_short_says_so(zora, vendor, monkeypatch, limit):
    monkeypatch.setattr(denied, limit, 1)
    plant(zora.work, FILES | {".claude/settings.json": deny("Read(.env)")})
    zora.start(provider("api", vendor()))

    [warning] = zora.run().warnings

    assert "may not bind every command" in warning


def test_any_rule_is_enforced_or_named_and_none_breaks_a_job(tmp_path):
    random, home = Random(15), Path("/nonexistent")
    pieces = [*"*/.~[]{}!\\'\"|: \0a(é", "**", "//", ".."]
    for number in range(60):
        subject = "".join(random.choices(pieces, k=random.randint(0, 6)))
        cwd, tool = tmp_path / str(number), random.choice(["Read", "Edit", "Bash"])
        plant(cwd, {".claude/settings.json": deny(f"{tool}(a/{subject})")})

        rules = rules_for(cwd, None, home, [])

        assert rules.unreadable or rules.unwritable or rules.commands or rules.problems
        assert covered_by(rules, cwd).is_complete


def found_in(folder, settings_file, files):
    """What a command cannot read, and the job's warnings."""
    plant(folder, dict.fromkeys(files, "") | {".claude/settings.json": settings_file})
    rules = rules_for(folder, None, folder / "user", [])
    covered = covered_by(rules, folder)
    paths = sorted(str(path.relative_to(folder)) for path in covered.unreadable)
    return paths, " ".join(unenforced(rules, covered, by=None))


@pytest.mark.parametrize(
    ("rule", "hidden"),
    [
        ("**/keys/**", ["a/keys"]),
        ("*key*", ["a/keys", "b/keys"]),
        ("a/*/*.p[a-z]m", ["a/keys/x.pem"]),
        ("*a" * 30 + "*b", []),
        ("résumé", [normalize("NFD", "résumé")]),
    ],
)
def test_what_a_pattern_fits_is_found_for_the_sandbox(tmp_path, rule, hidden):
    files = ["a/keys/x.pem", "b/keys", "b" + "a" * 200, normalize("NFD", "résumé")]

    assert found_in(tmp_path, deny(f"Read({rule})").encode("utf-16"), files) == (hidden, "")


@pytest.mark.parametrize(
    ("make", "hidden", "complaint"),
    [
        (
            lambda: deny("Read(./a)", *["Agent"] * MAX_RULES),
            ["a"],
            "Only the first 1,000 deny rules",
        ),
        (lambda: deny("Read(./a)", f"Read({'x' * 1000})"), ["a"], "cannot be enforced: Read(xx"),
        (lambda: deny("Read(./a)", "Read([[:graph:]])"), ["a"], "cannot be enforced: Read([[:"),
        (lambda: b" " * (MAX_SETTINGS_BYTES + 1), [], "over 16 MB, so it is not read"),
    ],
)
def test_rules_past_a_limit_are_named(tmp_path, make, hidden, complaint):
    paths, warnings = found_in(tmp_path, make(), ["a"])

    assert (paths, complaint in warnings) == (hidden, True)


@pytest.mark.heavy
def test_a_command_is_refused_if_the_sandbox_cannot_take_so_many_paths(use):
    use.allow_bubblewrap()
    use.set_policy({"shell": {"sandbox": "required"}})
    files = {f"{n}/a.{kind}": "" for n in range(denied.MAX_MATCHES) for kind in ("pem", "lock")}
    plant(use.work, files | {".claude/settings.json": deny("Read(*.pem)", "Edit(*.lock)")})

    assert "cannot take 1,000 denied paths" in use("shell", command="ls").output


GLOBS = [
    "**",
    "*",
    "a",
    "a*",
    "*b",
    "?",
    "*.*",
    "[ab]",
    "[!a]*",
    "[^a]b",
    r"\*",
    r"a\b",
    "[",
    "[]a]",
]
NAMES = ["a", "b", "ab", ".a", "a.b", "*", "[", "]"]


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.lists(st.sampled_from(GLOBS), min_size=1, max_size=3).map("/".join),
    st.lists(st.sampled_from(NAMES), min_size=1, max_size=4).map("/".join),
)
def test_a_pattern_fits_what_another_matcher_says_it_does(pattern, path):
    fits = glob.globmatch(path, pattern, flags=glob.GLOBSTAR | glob.DOTGLOB)
    folders = [str(folder) for folder in Path(path).parents][:-1]
    fits |= bool(glob.globfilter(folders, pattern, flags=glob.GLOBSTAR | glob.DOTGLOB))

    assert PathPattern.of("/top", pattern).covers(f"/top/{path}") == fits
