"""`.env`: its limit, and that a broken line costs no other."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zora_py.config.env_file import MAX_ENV_FILE_BYTES, read_env_file
from zora_py.core.errors import ConfigError


def test_one_that_is_too_large_is_refused(tmp_path):
    (path := tmp_path / ".env").write_text("#" * (MAX_ENV_FILE_BYTES + 1))

    with pytest.raises(ConfigError, match=r"over 128 kB, so it is not read\. Keep in it only"):
        read_env_file(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_it_reads_the_same_however_it_was_saved(tmp_path, encoding, end):
    lines = ["A=1 ", "# Café", 'export B = "two words" # why']
    (path := tmp_path / ".env").write_bytes(end.join(lines).encode(encoding))

    assert read_env_file(path).values == {"A": "1", "B": "two words"}


GOOD = ["K{0}=v{0}", "export K{0} = 'v{0}' # why", '  K{0}="v{0}"']
BROKEN = ['K{0}="private', "K{0}='private", 'K{0}="private" more', "  not private"]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.sampled_from([*GOOD, *BROKEN, "", " ", "# a comment"]), max_size=12))
def test_each_line_is_read_or_named_whatever_is_around_it(tmp_path_factory, shapes):
    path = tmp_path_factory.getbasetemp() / "any.env"
    path.write_text("\n".join(shape.format(n) for n, shape in enumerate(shapes, 1)))

    found = read_env_file(path)

    numbered = list(enumerate(shapes, 1))
    assert found.values == {f"K{n}": f"v{n}" for n, shape in numbered if shape in GOOD}
    told = [each.removeprefix(f"{path}: ") for each in found.skipped.values()]
    assert [int(each.split()[1]) for each in told] == [n for n, s in numbered if s in BROKEN]
    assert "private" not in str(told)
