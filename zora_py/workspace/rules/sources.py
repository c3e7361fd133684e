"""Which files may be loaded as rules or skills, and reading one."""

import os
import stat
from dataclasses import dataclass
from pathlib import Path

from zora_py.core.errors import ZoraError
from zora_py.core.text import Encoding, decode_any, well_formed
from zora_py.workspace.access import Access, Refused
from zora_py.workspace.paths import is_within

_MAX_BYTES_READ = 256 * 1024


def project_folders(access: Access, down_to: Path) -> list[Path]:
    """From the repository's root, or else from the job's directory."""
    root = access.repository.root if access.repository else access.cwd
    if down_to == root == access.cwd:
        return [root]
    root = root if is_within(access.cwd, [root]) else access.cwd
    return [folder for folder in (*reversed(down_to.parents), down_to) if is_within(folder, [root])]


def cli_folder(access: Access, variable: str, default: str) -> str:
    """Its links are not yet resolved."""
    named = access.environment.get(variable) or access.daemons_environment.get(variable)
    return access.expanded(named or default)


@dataclass(frozen=True, slots=True)
class Source:
    """A project's files, which anyone may have written, or with `own_folder` the user's."""

    access: Access
    own_folder: Path | None = None

    def admit(self, path: Path) -> Path:
        """Where it really is. Raises `Refused` if a link or an import leads out of bounds."""
        access, real = self.access, self.access.resolve(path)
        if access.is_denied(real):
            raise Refused(f"{real} is in denied_paths.")
        # The CLIs' folders are hidden for their logins, which are not Markdown.
        if self.own_folder and is_within(real, [self.own_folder]) and real.suffix.lower() == ".md":
            return real
        access.refuse_if_closed(str(real), real)
        sees_the_repository = access.policy.filesystem.allowed_paths is None
        if self.own_folder or (
            sees_the_repository and is_within(real, project_folders(access, access.cwd)[:1])
        ):
            return real
        return access.path(str(real))


def read_prose(path: Path, warnings: list[str] | None = None) -> str:
    """The start of it, with LF line ends. It may add to `warnings`. Raises `ZoraError`."""
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise ZoraError("it is not a regular file.")
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES_READ)
    except OSError as error:
        raise ZoraError(f"{error.strerror}.") from error
    text = well_formed(decode_any(data)[0])
    if "\0" in text:
        raise ZoraError("it is not text.")
    is_whole = len(data) < _MAX_BYTES_READ  # or else it may end inside a character
    if warnings is not None and is_whole and text != Encoding.of(data).decode(data, "ignore"):
        warnings.append(f"{path} is not UTF-8, so some letters may be misread. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
