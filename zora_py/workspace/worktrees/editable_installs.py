"""Python packages that a virtual environment imports straight from the user's tree.

In a worktree they would still lead there, and a check would pass without having run the job's code.
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.metadata import distributions
from pathlib import Path
from urllib.parse import unquote, urlsplit

from zora_py.core.events import Worktree


def importing_from_the_worktree(
    environment: Mapping[str, str], worktree: Worktree
) -> Mapping[str, str]:
    """PYTHONPATH comes before all that is installed, so the worktree's copy is found first."""
    origin = Path(worktree.origin)
    folders = [
        str(worktree.path / folder.relative_to(origin))
        for folder in _imported_from(origin, environment)
    ]
    if not folders:
        return {}
    return {"PYTHONPATH": os.pathsep.join(filter(None, [*folders, environment.get("PYTHONPATH")]))}


def _imported_from(root: Path, environment: Mapping[str, str]) -> list[Path]:
    """The folders under `root` that the virtual environment on PATH imports from."""
    programs = map(Path, environment.get("PATH", "").split(os.pathsep))
    found = (each.parent for each in programs if os.path.isfile(each.parent / "pyvenv.cfg"))
    if (venv := next(found, None)) is None:
        return []
    folders = {each for each in _added_paths(venv) if each.is_relative_to(root)}
    for project in _editable_projects(venv):  # those that are found by an import hook
        if project.is_relative_to(root) and not any(f.is_relative_to(project) for f in folders):
            folders.add(project / "src" if os.path.isdir(project / "src") else project)
    return sorted(folder for folder in folders if not folder.is_relative_to(venv.resolve()))


def _added_paths(venv: Path) -> Iterator[Path]:
    for listing in venv.glob("lib/*/site-packages/*.pth"):
        with suppress(OSError, ValueError):
            lines = listing.read_text().splitlines()
            yield from (Path(os.path.realpath(line)) for line in lines if line.startswith("/"))


def _editable_projects(venv: Path) -> Iterator[Path]:
    """As every installer records them (PEP 610)."""
    for installed in distributions(path=list(map(str, venv.glob("lib/*/site-packages")))):
        with suppress(OSError, ValueError, RecursionError):
            match json.loads(installed.read_text("direct_url.json") or "null"):
                case {"url": str(url), "dir_info": {"editable": True}}:
                    yield Path(os.path.realpath(unquote(urlsplit(url).path)))
