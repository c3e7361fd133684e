"""No write is silently lost, and none changes more than the text that was asked for."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.sandbox import eventually, provider, stuck
from zora_py.testing import Call, Say
from zora_py.tools.builtin.editing import edited
from zora_py.tools.tool import ToolError

READ = Say(calls=[Call("read_file", {"path": "a.txt"})])
WRITE = Say(calls=[Call("write_file", {"path": "a.txt", "content": "the job's"})])


def test_a_file_that_changed_since_it_was_read_is_not_overwritten_until_it_is_read_again(use):
    path = use.work / "a.txt"
    path.write_text("one\n")
    use("read_file", path="a.txt")
    path.write_text("one\nthe user's\n")

    assert "has changed since you read it" in use("write_file", path="./a.txt", content="x").output
    use("edit_file", path="a.txt", old_text="one", new_text="two")
    assert use("write_file", path="a.txt", content="x").is_error
    assert path.read_text() == "two\nthe user's\n"

    use("read_file", path="a.txt")
    use("edit_file", path="a.txt", old_text="two", new_text="three")
    assert not any(use("write_file", path="a.txt", content=text).is_error for text in "xy")


@pytest.mark.parametrize("between", ["a restart", "a follow-up"])
def test_what_a_job_read_is_remembered(zora, vendor, between):
    (zora.work / "a.txt").write_text("first")
    model = vendor(READ, stuck() if between == "a restart" else Say("Read."), WRITE, Say("Done."))
    zora.start(provider("a", model))
    job = zora.submit()
    eventually(lambda: len(model.requests) == 2)

    (zora.work / "a.txt").write_text("the user's")
    if between == "a restart":
        zora.stop()
        zora.start()
    else:
        job = zora.submit(continue_from=zora.finish(job).id)

    zora.finish(job)
    assert "has changed" in model.requests[-1].results[-1]
    assert (zora.work / "a.txt").read_text() == "the user's"


@pytest.mark.heavy
def test_edits_made_at_once_are_all_kept(use):
    (use.work / "a.txt").write_text("END")

    def add(number):
        return use("edit_file", path="a.txt", old_text="END", new_text=f"{number}\nEND")

    with ThreadPoolExecutor(4) as pool:
        assert not any(result.is_error for result in pool.map(add, range(100)))
    assert sorted(map(int, (use.work / "a.txt").read_text().split()[:-1])) == list(range(100))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_rewrite_keeps_the_encoding_and_the_line_ends(use, encoding, end):
    path = use.work / "menu.txt"
    path.write_bytes(f"café{end}thé{end}".encode(encoding))

    use("write_file", path="menu.txt", content="crème\nthé\neau\n")

    assert path.read_bytes() == f"crème{end}thé{end}eau{end}".encode(encoding)


def test_each_line_of_a_mixed_file_keeps_its_own_end(use):
    path = use.work / "a.txt"
    path.write_bytes(b"a\r\nb\nc\r\nd\ne\r\n")

    use("edit_file", path="a.txt", old_text="a\nb", new_text="a\nB")
    assert path.read_bytes() == b"a\r\nB\nc\r\nd\ne\r\n"
    use("write_file", path="a.txt", content="new\na\nB\nd\ne\n")
    assert path.read_bytes() == b"new\r\na\r\nB\nd\ne\r\n"


def test_a_stray_byte_in_utf_8_survives_an_edit_and_stops_a_rewrite(use):
    path = use.work / "a.txt"
    path.write_bytes("café thé ".encode() + b"\xff end")

    use("edit_file", path="a.txt", old_text="end", new_text="crème")
    shown = use("read_file", path="a.txt").output

    assert "would lose them" in use("write_file", path="a.txt", content=shown).output
    assert path.read_bytes() == "café thé ".encode() + b"\xff " + "crème".encode()


def test_a_character_that_the_encoding_lacks_changes_nothing(use):
    (use.work / "a.txt").write_bytes("café".encode("cp1252"))

    assert "has no '日'" in use("write_file", path="a.txt", content="日").output
    assert (use.work / "a.txt").read_bytes() == "café".encode("cp1252")


def test_links_the_mode_and_the_owner_stay(use):
    for name in ("linked", "owned"):
        (use.work / name).write_text("a longer old text")
        (use.work / name).chmod(0o750)
    (use.work / "hard").hardlink_to(use.work / "linked")
    (use.work / "soft").symlink_to("owned")
    owner = 1234 if os.geteuid() == 0 else os.geteuid()
    os.chown(use.work / "owned", owner, -1)

    for name in ("hard", "soft"):
        use("write_file", path=name, content="new")

    assert {path.read_text() for path in use.work.iterdir()} == {"new"}
    status = (use.work / "owned").stat()
    assert (status.st_uid, status.st_mode & 0o777, (use.work / "soft").is_symlink()) == (
        owner,
        0o750,
        True,
    )


def edit(text, old, new):
    return edited(text, old, new, name="a", replace_all=False).text


@pytest.mark.parametrize(
    ("text", "old", "new", "result"),
    [
        ("a = 1  \nb = 2\n", "a = 1\nb = 2", "a = 1\nb = 3", "a = 1  \nb = 3\n"),
        ("x\ny\n", "x  \ny", "x  \nz", "x\nz\n"),
        (
            "\tif a:\n\t\tb()\n",
            "    if a:\n        b()",
            "    if a:\n        b()\n        c()",
            "\tif a:\n\t\tb()\n\t\tc()\n",
        ),
        (
            "    if a:\n        b()\n    z\n",
            "if a:\n    b()\n",
            "if a:\n    c()\nd()\n",
            "    if a:\n        c()\n    d()\n    z\n",
        ),
        ("  a\n  b\n", "    a\n    b", "    new\n    a\n    b", "  new\n  a\n  b\n"),
        (
            "say \u201chi\u201d \u2014 it\u2019s old\n",
            'say "hi" - it\'s old',
            'say "hi" - it\'s new',
            "say \u201chi\u201d \u2014 it\u2019s new\n",
        ),
        ("5\u00a0km to cafe\u0301\n", "5 km to café", "6 km to café", "6\u00a0km to cafe\u0301\n"),
        ("f(a,b)\n", "f(a, b)", "g(a, b)", "g(a,b)\n"),
        ("keep\n\tdrop\n\tkeep\n", "    drop\n", "", "keep\n\tkeep\n"),
    ],
)
def test_a_miss_by_whitespace_or_look_alikes_is_made_in_the_files_own_style(text, old, new, result):
    assert edit(text, old, new) == result


@pytest.mark.parametrize(
    ("text", "old", "new", "complaint"),
    [
        ("a  b\na\tb\n", "a b", "c", "apart from whitespace it is there 2 times"),
        ("aaa", "aa", "b", "2 times"),
        (
            "def total(x):\n    return x + 1\n",
            "def total(x):\n    return x + 2",
            "",
            "\n+    return x + 1",
        ),
        ("colour = red\n", "color = red", "", "\n-color = red\n+colour = red"),
        ("if a:\n    b\nc\n", "if a:\n    b\n    c", "if a:\n    b\n    d", "\n-    c\n+c"),
        ("a b\n", "ab", "c", "is not in a"),
    ],
)
def test_any_other_miss_is_shown_and_never_made(text, old, new, complaint):
    with pytest.raises(ToolError) as refusal:
        edit(text, old, new)
    assert complaint in str(refusal.value)


TEXT = st.lists(st.sampled_from(["a", "b", "(", " ", "  ", "\t", "\n"]), max_size=12).map("".join)


@settings(derandomize=True, max_examples=500, deadline=None)
@given(TEXT, TEXT, st.sampled_from([" ", "\t"]))
def test_a_forgiven_edit_changes_only_whitespace_beyond_what_was_asked(middle, new, gap):
    old = f"X{middle}Y"
    text = f"before\n{old.replace('(', gap + '(')} \nafter\n"
    with suppress(ToolError):
        result = edit(text, old, new)
        assert result.startswith("before\n")
        assert result.endswith(" \nafter\n")
        assert re.sub(r"[ \t]", "", result) == re.sub(r"[ \t]", "", f"before\n{new}\nafter\n")
