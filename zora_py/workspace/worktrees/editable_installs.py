"""Python packages that a virtual environment imports straight from the user's tree.

In a worktree they still lead there, so a check would pass without having run the job's code.
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.metadata import distributions
from pathlib import Path
from urllib.parse import unquote, urlsplit


def warning_about(root: Path, cwd: Path, environment: Mapping[str, str]) -> str | None:
    """For a job that is to work in a worktree of `root`, at the place that stands for `cwd`."""
    folders = [os.path.relpath(folder, cwd) for folder in imported_from(root, environment)]
    if set(folders) <= set(environment.get("PYTHONPATH", "").split(os.pathsep)):
        return None
    return (
        "Your virtual environment imports this project from your own tree, so tests that use it "
        f"may not test the worktree. Add --env PYTHONPATH={os.pathsep.join(folders)}, or check "
        "with an environment that --setup makes."
    )


def imported_from(root: Path, environment: Mapping[str, str]) -> list[Path]:
    """The folders under `root` that the virtual environment on PATH imports from."""
    programs = map(Path, environment.get("PATH", "").split(os.pathsep))
    found = (each.parent for each in programs if os.path.isfile(each.parent / "pyvenv.cfg"))
    if (venv := next(found, None)) is None:
        return []
    projects = {each for each in _editable_projects(venv) if each.is_relative_to(root)}
    return sorted(each / "src" if os.path.isdir(each / "src") else each for each in projects)


def _editable_projects(venv: Path) -> Iterator[Path]:
    """As every installer records them (PEP 610)."""
    for installed in distributions(path=list(map(str, venv.glob("lib/*/site-packages")))):
        with suppress(OSError, ValueError, RecursionError):
            match json.loads(installed.read_text("direct_url.json") or "null"):
                case {"url": str(url), "dir_info": {"editable": True}}:
                    yield Path(os.path.realpath(unquote(urlsplit(url).path)))
