"""Past each limit of a tool, the model is told."""

import os
import re
from pathlib import Path

import pytest

from support.direct import IMAGE
from support.repositories import plant
from zora_py.tools.builtin import search
from zora_py.tools.builtin.file_io import MAX_FILE_BYTES
from zora_py.tools.images import MAX_IMAGE_BYTES
from zora_py.workspace.output import MAX_SAVED_BYTES


def test_a_file_an_image_or_a_note_that_is_too_large_is_refused(use):
    plant(use.work, {"big": "", "big.png": IMAGE.data})
    os.truncate(use.work / "big", MAX_FILE_BYTES + 1)
    os.truncate(use.work / "big.png", MAX_IMAGE_BYTES + 1)

    assert "over 20 MB" in use("read_file", path="big").output
    assert "over 3.75 MB" in use("read_file", path="big.png").output
    assert "4000 characters" in use("save_memory", text="x" * 4001).output


def test_a_listing_is_cut_and_a_search_is_stopped(use, monkeypatch):
    plant(use.work, dict.fromkeys(map(str, range(search.MAX_LISTED + 1)), ""))
    *names, last = use("list_files").output.split("\n")
    assert (len(names), last[0]) == (search.MAX_LISTED, "[")

    monkeypatch.setattr(search, "SEARCH_SECONDS", 0)
    assert "too much to look through" in use("search_files", pattern="a").output


@pytest.mark.heavy
def test_only_the_start_of_a_huge_output_is_saved(use):
    output = use("shell", command=f"yes | head -c {MAX_SAVED_BYTES + 1}").output

    [path] = re.findall(r"The first 20 MB are in (\S+)", output)
    assert Path(path).stat().st_size == MAX_SAVED_BYTES
