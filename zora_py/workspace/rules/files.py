"""Loading AGENTS.md, CLAUDE.md and GEMINI.md, each once, with what they import."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import anyio.to_thread

from zora_py.config.files import spellings
from zora_py.core.errors import ZoraError
from zora_py.core.messages import RuleFile
from zora_py.workspace.access import Access
from zora_py.workspace.paths import exists, is_within
from zora_py.workspace.rules.imports import imports_in
from zora_py.workspace.rules.sources import Source, cli_folder, project_folders, read_prose

MAX_RULES_CHARS = 40_000
MAX_FOLDER_RULES_CHARS = 20_000
MAX_IMPORT_DEPTH = 5
MAX_FILES = 200
_SHORTEST_USEFUL_PART = 500

_OVERRIDE = "AGENTS.override.md"
_NAMES = (
    *("AGENTS.md", _OVERRIDE, "CLAUDE.md", ".claude/CLAUDE.md", "GEMINI.md"),
    *("AGENTS.local.md", "CLAUDE.local.md", "GEMINI.local.md"),
)
_OTHERS_CODE = {"node_modules", "site-packages", ".git"}


class RuleLoader:
    """One load. `known` are those that the job has already. `warnings` say what was left out."""

    def __init__(self, access: Access, known: Iterable[RuleFile] = ()) -> None:
        self.warnings: list[str] = []
        self._access = access
        self._seen = {fact for file in known for fact in (file.path, file.text)}
        self._room = self._files_read = 0

    def at_the_start(self) -> tuple[RuleFile, ...]:
        """The user's own, then the project's from its root down to the job's directory."""
        access = self._access
        own = ((access.resolve(folder), names) for folder, names in _users_own(access))
        groups = [(Source(access, folder), _present(folder, names)) for folder, names in own]
        for folder in project_folders(access, access.cwd):
            groups.append(self._of_the_project(folder))
        return self._load(groups, MAX_RULES_CHARS)

    async def on_going_to(self, paths: Iterable[Path]) -> tuple[RuleFile, ...]:
        """Those of the folders that hold these paths, apart from the ones loaded at the start."""
        access = self._access
        folders = {
            folder: None
            for path in paths
            for folder in project_folders(access, path if os.path.isdir(path) else path.parent)
            if not is_within(access.cwd, [folder])
            and _OTHERS_CODE.isdisjoint(Path(os.path.relpath(folder, access.cwd)).parts)
        }
        groups = [self._of_the_project(folder) for folder in folders]
        if all(str(path) in self._seen for _, present in groups for path in present):
            return ()
        return await anyio.to_thread.run_sync(self._load, groups, MAX_FOLDER_RULES_CHARS)

    def _of_the_project(self, folder: Path) -> tuple[Source, list[Path]]:
        """In the user's home, `.claude` is not the project's."""
        paths = [
            path for path in _present(folder, _NAMES) if not self._access.is_closed(path.parent)
        ]
        return Source(self._access), paths

    def _load(self, groups: Sequence[tuple[Source, list[Path]]], room: int) -> tuple[RuleFile, ...]:
        """The nearest come last, and get their room first."""
        self._room, loaded = room, list[RuleFile]()
        for source, paths in reversed(groups):
            loaded[:0] = [file for path in paths for file in self._with_imports(source, path, 0)]
        return tuple(loaded)

    def _with_imports(self, source: Source, path: Path, depth: int) -> Iterator[RuleFile]:
        try:
            real = source.admit(path)
            if str(real) in self._seen:
                return
            self._seen.add(str(real))
            if depth > MAX_IMPORT_DEPTH:
                raise ZoraError(
                    f"imports go more than {MAX_IMPORT_DEPTH} deep. Import it from higher up."
                )
            self._files_read += 1
            if self._files_read > MAX_FILES:
                raise ZoraError(f"there are over {MAX_FILES} rule files. Join some into one.")
            text = read_prose(real, self.warnings).strip()
            if not text or text in self._seen:
                return
            self._seen.add(text)
            text = self._fitted(text, real)
        except ZoraError as error:
            self.warnings.append(f"The rules in {path} were not loaded: {error}")
            return
        yield RuleFile(str(real), text)
        for name in dict.fromkeys(chain.from_iterable(map(spellings, imports_in(text)))):
            imported = self._access.resolve(name if name.startswith("~/") else real.parent / name)
            if self._files_read <= MAX_FILES and os.path.isfile(imported):
                yield from self._with_imports(source, imported, depth + 1)

    def _fitted(self, text: str, path: Path) -> str:
        room, self._room = self._room, max(self._room - len(text), 0)
        if len(text) <= room:
            return text
        if room < _SHORTEST_USEFUL_PART:
            raise ZoraError("nearer rules have filled the limit on size. Shorten some.")
        self.warnings.append(
            f"Only the first {room:,} characters of {path} were loaded. Shorten it."
        )
        return f"{text[:room]}\n[The rest of this file was left out.]"


def places_of_rules(access: Access) -> Iterator[str]:
    """Each path at which a file would be loaded at the start."""
    project = ((folder, _NAMES) for folder in project_folders(access, access.cwd))
    for folder, names in (*_users_own(access), *project):
        yield from (f"{folder}/{name}" for name in names)


def _users_own(access: Access) -> list[tuple[str, Sequence[str]]]:
    return [
        (cli_folder(access, "CODEX_HOME", "~/.codex"), ("AGENTS.md", _OVERRIDE)),
        (cli_folder(access, "CLAUDE_CONFIG_DIR", "~/.claude"), ("CLAUDE.md",)),
        (cli_folder(access, "GEMINI_CLI_HOME", "~") + "/.gemini", ("GEMINI.md",)),
        (str(access.home.root), ("AGENTS.md",)),
    ]


def with_imports(path: Path, *, within: Path) -> list[Path]:
    """The file and all that it imports from that folder, whatever the policy says of them."""
    found = [path] if os.path.isfile(path) else []
    for file in islice(found, MAX_FILES):  # it grows meanwhile
        with suppress(ZoraError):
            for name in dict.fromkeys(imports_in(read_prose(file))):
                imported = Path(os.path.normpath(file.parent / name))
                if is_within(imported, [within]) and os.path.isfile(imported):
                    found += [] if imported in found else [imported]
    return found


def _present(folder: Path, names: Sequence[str]) -> list[Path]:
    found = [name for name in names if exists(f"{folder}/{name}")]
    return [folder / name for name in found if not (name == "AGENTS.md" and _OVERRIDE in found)]
