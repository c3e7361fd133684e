"""What one job may touch. Every tool asks here before it acts."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from zora_py.config.home import Home, absolute
from zora_py.config.policy import Policy
from zora_py.core.errors import ZoraError
from zora_py.tools.commands import objection_to


class Refused(ZoraError):
    def __init__(self, reason: str) -> None:
        super().__init__(f"Refused by policy: {reason}")


@dataclass(frozen=True, slots=True)
class Access:
    """`cwd` has its links resolved. `environment` is for commands, and holds no secret."""

    cwd: Path
    home: Home
    policy: Policy
    environment: Mapping[str, str]

    def path(self, name: str) -> Path:
        """The real path that `name` leads to, if the job may use it."""
        path = Path(os.path.realpath(absolute(name, base=self.cwd)))
        if not path.is_relative_to(self.cwd):
            raise Refused(f"{name} is outside the job's directory, {self.cwd}.")
        if self._belongs_to_zora(path):
            raise Refused(f"{name} is one of Zora's own files.")
        return path

    def allows(self, path: Path) -> bool:
        try:
            self.path(str(path))
        except Refused:
            return False
        return True

    def display(self, path: Path) -> str:
        return str(path.relative_to(self.cwd) if path.is_relative_to(self.cwd) else path)

    def check_command(self, command: str) -> None:
        shell = self.policy.shell
        if shell.mode == "deny_all":
            raise Refused(f'{self.home.policy} has shell mode "deny_all".')
        if shell.sandbox != "off":
            raise Refused(
                "there is no sandbox to run commands in. The user can let them run unconfined "
                f'with sandbox = "off" under [shell] in {self.home.policy}.'
            )
        if objection := objection_to(command, shell):
            raise Refused(objection)

    def _belongs_to_zora(self, path: Path) -> bool:
        """A job run from `~` must not read the keys or rewrite its own policy."""
        own_files = (self.home.config, self.home.policy, self.home.env_file)
        if any(_same_file(path, own) for own in own_files):
            return True
        if any(_same_file(parent, self.home.root) for parent in self.cwd.parents):
            return False  # the workspace, which lies inside the home
        return any(_same_file(place, self.home.root) for place in (path, *path.parents))


def _same_file(one: Path, other: Path) -> bool:
    """By identity, since on macOS `.ZORA` is `.zora`."""
    try:
        return one.samefile(other)
    except OSError:
        return False
