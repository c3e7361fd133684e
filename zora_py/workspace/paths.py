"""Resolving and comparing paths as text, which is many times quicker than pathlib."""

import os
import sys
import unicodedata
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path


def is_within(path: Path | str, places: Iterable[Path | str]) -> bool:
    text = _comparable(path)
    return any(text.startswith(_comparable(place)) for place in places)


def is_below(path: Path | str, places: Iterable[Path | str]) -> bool:
    """Within one of them, and not that very one."""
    text = _comparable(path)
    return any(text != place and text.startswith(place) for place in map(_comparable, places))


class Places:
    """For `is_within` where there may be thousands. `path in places` looks only at its folders."""

    def __init__(self, places: Iterable[Path | str]) -> None:
        self._places = set(map(_comparable, places))

    def __contains__(self, path: Path | str) -> bool:
        folders = accumulate(f"{name}/" for name in _comparable(path).split("/")[:-1])
        return not self._places.isdisjoint(folders)


def real_path(path: Path | str) -> Path:
    return Path(os.path.realpath(path))


def exists(path: str) -> bool:
    """As `lexists`, which raises and catches an error for each that does not."""
    return os.access(path, os.F_OK, follow_symlinks=False)


def _comparable(path: Path | str) -> str:
    """On macOS `.SSH` is `.ssh`."""
    text = f"{path}/".replace("//", "/")
    return unicodedata.normalize("NFC", text).casefold() if sys.platform == "darwin" else text
