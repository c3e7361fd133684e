"""Rule files and skills that are too many, too long or oddly saved: what is left out is named."""

import unicodedata

import pytest

from support.repositories import plant
from zora_py.config.home import Home
from zora_py.config.policy import Policy
from zora_py.workspace.access import Access
from zora_py.workspace.rules.discovery import find_rules, may_have_rules
from zora_py.workspace.rules.files import MAX_FILES, MAX_FOLDER_RULES_CHARS, MAX_IMPORT_DEPTH
from zora_py.workspace.rules.skills import MAX_SKILLS


def access_to(folder, files):
    return Access(
        cwd=plant(folder, files),
        home=Home(folder / "zora", folder / "zora/config.toml"),
        policy=Policy(),
        environment={"CODEX_HOME": str(folder / "account")},
        daemons_environment={},
        user_home=str(folder / "user"),
        scratch=folder / "scratch",
    )


def skills(count, description):
    header = f"---\ndescription: {description}\n---\n"
    return {f".agents/skills/{n:03}/SKILL.md": header for n in range(count)}


@pytest.mark.parametrize(
    "name",
    [
        *("AGENTS.md", "AGENTS.override.md", ".claude/CLAUDE.md", "GEMINI.local.md"),
        *("zora/AGENTS.md", "account/AGENTS.md", "user/.gemini/GEMINI.md"),
        *(".claude/skills/a/SKILL.md", "user/.agents/skills/a/SKILL.md"),
    ],
)
def test_one_file_alone_is_found_wherever_it_is(tmp_path, name):
    assert not may_have_rules(access_to(tmp_path, {}))

    rules, _ = find_rules(access_to(tmp_path, {name: "---\ndescription: A.\n---\n"}))

    assert [each.path for each in (*rules.files, *rules.skills)] == [str(tmp_path / name)]


def test_imports_that_go_too_deep_are_named(tmp_path):
    files = {f"{n}.md": f"@{n + 1}.md" for n in range(1, 9)} | {"AGENTS.md": "@1.md"}

    rules, [warning] = find_rules(access_to(tmp_path, files))

    assert len(rules.files) == 1 + MAX_IMPORT_DEPTH
    assert warning.endswith(
        "6.md were not loaded: imports go more than 5 deep. Import it from higher up."
    )


def test_too_many_files_get_one_warning(tmp_path):
    files = {f"{n}.md": str(n) for n in range(MAX_FILES + 9)}

    rules, [warning] = find_rules(
        access_to(tmp_path, files | {"AGENTS.md": " @".join(["", *files])})
    )

    assert len(rules.files) == MAX_FILES
    assert "over 200 rule files. Join some" in warning


def test_an_import_counts_however_many_people_are_mentioned_before_it(tmp_path):
    mentions = " ".join(f"@user{n}" for n in range(MAX_FILES + 1))

    rules, _ = find_rules(access_to(tmp_path, {"AGENTS.md": f"{mentions} @a.md", "a.md": "Last."}))

    assert rules.files[-1].text == "Last."


def test_a_subfolders_rules_have_a_limit_of_their_own(use):
    plant(use.work, {"web/AGENTS.md": "x" * (MAX_FOLDER_RULES_CHARS + 1), "web/a": ""})

    [rules] = use("read_file", path="web/a").rules

    assert rules.text.count("x") == MAX_FOLDER_RULES_CHARS
    assert "Only the first 20,000 characters" in use.overseer.warnings[0]


@pytest.mark.parametrize(
    ("files", "listed", "complaint"),
    [
        (skills(MAX_SKILLS + 1, "A."), MAX_SKILLS, "too many skills"),
        (skills(20, "x" * 997), 16, "shorten their descriptions"),
        (skills(1, "x" * 16_001), 0, "of up to 16,000 characters"),
    ],
)
def test_skills_past_a_limit_are_named(tmp_path, files, listed, complaint):
    rules, [warning] = find_rules(access_to(tmp_path, files))

    assert (len(rules.skills), complaint in warning) == (listed, True)


@pytest.mark.parametrize(("typed", "saved"), [("NFD", "NFC"), ("NFC", "NFD")])
def test_an_import_is_found_however_its_accents_are_composed(tmp_path, typed, saved):
    typed, saved = (unicodedata.normalize(form, "résumé.md") for form in (typed, saved))

    rules, _ = find_rules(access_to(tmp_path, {"AGENTS.md": f"@{typed}", saved: "Found."}))

    assert rules.files[-1].text == "Found."


@pytest.mark.parametrize("name", ["AGENTS.md", ".agents/skills/a/SKILL.md"])
@pytest.mark.parametrize(
    ("encoding", "warned"),
    [("gbk", True), ("cp1252", True), ("utf-8-sig", False), ("utf-16", False)],
)
def test_an_encoding_that_had_to_be_guessed_is_named(tmp_path, name, encoding, warned):
    text = "---\rdescription: Café.\r---\r".encode(encoding)

    rules, warnings = find_rules(access_to(tmp_path, {name: text}))

    assert len(rules.files + rules.skills) == 1
    assert ["Save it as UTF-8" in each for each in warnings] == [True] * warned


def test_a_skill_that_links_to_a_stray_file_and_a_binary_rule_file_are_named(tmp_path):
    files = {"notes/plan.md": "---\ndescription: Plans.\n---\n", "AGENTS.md": b"\x7fELF\0\0\x01"}
    access = access_to(tmp_path, files)
    (skill := tmp_path / ".agents/skills/plan").mkdir(parents=True)
    (skill / "SKILL.md").symlink_to(tmp_path / "notes/plan.md")

    rules, (binary, stray) = find_rules(access)

    assert (rules.files, rules.skills) == ((), ())
    assert ("not text" in binary, "outside any skill's folder" in stray) == (True, True)
