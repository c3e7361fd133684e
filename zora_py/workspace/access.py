"""Which files a job may touch. The file tools ask here, and the sandbox is built from it."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from zora_py.config.deny_rules import DenyRules
from zora_py.config.home import Home
from zora_py.config.policy import Policy
from zora_py.core.errors import ZoraError
from zora_py.core.events import Worktree
from zora_py.workspace.denied import Covered, rule_against
from zora_py.workspace.paths import Places, is_below, is_within
from zora_py.workspace.repository import Repository, find_repository

_CREDENTIALS = (
    *(".ssh", ".gnupg", ".aws", ".azure", ".kube", ".docker", ".password-store"),
    *(".netrc", ".git-credentials", ".npmrc", ".pypirc", ".cargo/credentials.toml"),
    *(".claude", ".claude.json", ".codex", ".gemini", ".ollama/id_ed25519"),
    *(".config/gcloud", ".config/gh", ".config/git/credentials", ".cache/huggingface/token"),
    *(".local/share/keyrings", "Library/Keychains"),
)
_CREDENTIAL_VARIABLES = (
    *("CLAUDE_CONFIG_DIR", "CODEX_HOME", "GOOGLE_APPLICATION_CREDENTIALS"),
    *("AWS_SHARED_CREDENTIALS_FILE", "GNUPGHOME"),
)
_MAX_LINKS = 8


class Refused(ZoraError):
    def __init__(self, reason: str) -> None:
        super().__init__(f"Refused by policy: {reason}")


@dataclass(frozen=True, kw_only=True)
class Access:
    """All its paths have their links resolved. It is made afresh for each call.

    `scratch` is the job's temporary folder, which with `has_own_tmp` is also its /tmp.
    `secret_files` are those that the config names, and `skills` the folders of the job's skills.
    What the policy says of the user's tree also holds for the job's `worktree`.
    """

    cwd: Path
    home: Home
    policy: Policy
    environment: Mapping[str, str]
    daemons_environment: Mapping[str, str]
    user_home: str
    scratch: Path
    has_own_tmp: bool = False
    secret_files: tuple[Path, ...] = ()
    skills: tuple[Path, ...] = ()
    worktree: Worktree | None = None
    deny_rules: DenyRules = field(default_factory=DenyRules)
    covered: Covered = field(default_factory=Covered)

    @cached_property
    def writable(self) -> tuple[Path, ...]:
        return self._outermost(self._allowed)

    @cached_property
    def readable(self) -> tuple[Path, ...]:
        # A skill's folder was resolved when it was loaded. One that has become a link is lost.
        skills = (
            s for s in self.skills if not is_within(s, self.writable) and self.resolve(s) == s
        )
        # Zora's home is hidden, and git would take the rest of a worktree there for deleted.
        tree = [self.worktree.path] if self.worktree else []
        return (*self._outermost([*self.policy.filesystem.readable_paths, *tree]), *skills)

    @cached_property
    def denied(self) -> tuple[Path, ...]:
        named = self._resolved(self.policy.filesystem.denied_paths)
        denied, tree = (*named, *self.covered.unreadable), self.worktree
        if tree is None:
            return tuple(dict.fromkeys(denied))
        twins = [*_moved(denied, tree.origin, tree.path), *_moved(denied, tree.path, tree.origin)]
        return tuple(dict.fromkeys([*denied, *map(self.resolve, twins)]))

    @cached_property
    def hidden(self) -> tuple[Path, ...]:
        """Zora's own files and the user's credentials, unless the policy names that very one."""
        home, environments = self.home, (self.daemons_environment, self.environment)
        user_homes = {self.user_home, self.environment.get("HOME") or self.user_home}
        credentials = [
            *(f"{user_home}/{name}" for user_home in user_homes for name in _CREDENTIALS),
            *(env[name] for env in environments for name in _CREDENTIAL_VARIABLES if env.get(name)),
        ]
        own = (home.root, home.config, home.policy, home.env_file, *self.secret_files)
        unnamed = (c for c in credentials if os.path.normpath(self.expanded(c)) not in self._named)
        return self._resolved(["~/.zora", *own, *unnamed])

    @cached_property
    def openings(self) -> tuple[Path, ...]:
        """Places inside hidden ones that are open all the same, such as the workspace."""
        usable = (*self.writable, *self.readable)
        named = dict.fromkeys((self.resolve(self.home.workspace), *usable))
        return tuple(p for p in named if is_below(p, self.hidden) and is_within(p, usable))

    @cached_property
    def repository(self) -> Repository | None:
        return find_repository(self.cwd, self.environment)

    @cached_property
    def protected(self) -> tuple[Path, ...]:
        """The repository's hooks and config, unless the policy allows that very one, and what
        deny rules keep from being edited.
        """
        controls = self.repository.controls(self.user_home) if self.repository else ()
        allowed = {os.path.normpath(self.expanded(name)) for name in self._allowed}
        # Hooks may be set to the root itself, which must not make all of it read-only.
        controls = [p for p in controls if str(p) not in allowed and not is_within(self.cwd, [p])]
        return (*controls, *self.covered.unwritable)

    def path(self, name: str, *, to_write: bool = False) -> Path:
        """The real path that `name` leads to, if the job may use it."""
        if "\0" in name:
            raise ZoraError("A path cannot hold a null byte.")
        path = self._locate(name)
        if is_within(path, [self.scratch]):
            return path
        if not is_within(path, self.writable if to_write else (*self.writable, *self.readable)):
            if self.policy.filesystem.allowed_paths is None:
                raise Refused(f"{name} is outside the job's directory, {self.cwd}.")
            raise Refused(f"{name} is not in allowed_paths.")
        self.refuse_if_closed(name, path)
        if to_write and (rule := rule_against(path, self.covered.no_writing)):
            raise Refused(f"{name} is denied by {rule.text} in {rule.source}.")
        if to_write and path in self._resolved(self.deny_rules.sources):
            raise Refused(f"{name} has deny rules in it, so it is read-only.")
        if to_write and is_within(path, self.protected):
            raise Refused(
                f"{name} is among the repository's hooks and config, which are read-only."
            )
        return path

    def refuse_if_closed(self, name: str, path: Path) -> None:
        if rule := rule_against(path, self.covered.no_reading):
            raise Refused(f"{name} is denied by {rule.text} in {rule.source}.")
        if self.is_denied(path):
            raise Refused(f"{name} is in denied_paths.")
        if self._is_hidden(path):
            raise Refused(f"{name} is one of Zora's own files, or holds credentials.")

    def is_closed(self, path: Path | str) -> bool:
        is_denied = self.is_denied(path) or rule_against(path, self.covered.no_reading)
        return bool(is_denied) or self._is_hidden(path)

    def is_denied(self, path: Path | str) -> bool:
        return path in self._denied_places

    def display(self, path: Path) -> str:
        if self.has_own_tmp and path.is_relative_to(self.scratch):
            return str("/tmp" / path.relative_to(self.scratch))
        return str(path.relative_to(self.cwd) if path.is_relative_to(self.cwd) else path)

    def resolve(self, name: str | Path) -> Path:
        return Path(os.path.realpath(self.expanded(str(name))))

    def expanded(self, name: str) -> str:
        if name == "~" or name.startswith("~/"):
            name = self.user_home + name[1:]
        return os.path.join(self.cwd, name)

    def _locate(self, name: str) -> Path:
        """As a command would find it, for which /tmp is the job's own."""
        path = self.resolve(name)
        if not (self.has_own_tmp and os.path.normpath(name).startswith("/tmp")):
            return path
        # Beside a project that is itself in /tmp, the real file is meant, and may be refused.
        real = (*self.writable, *self.readable, self.scratch, Path(*self.cwd.parts[:3]))
        if not is_within(path, real):
            path = Path(os.path.normpath(name))
        for _ in range(_MAX_LINKS):  # a link in there may itself say /tmp
            if is_within(path, real) or not path.is_relative_to("/tmp"):
                break
            path = self.resolve(self.scratch / path.relative_to("/tmp"))
        return self.resolve(path)

    def _is_hidden(self, path: Path | str) -> bool:
        return any(
            not is_within(path, (place for place in self.openings if is_below(place, [hidden])))
            for hidden in self.hidden
            if is_within(path, [hidden])
        )

    @cached_property
    def _denied_places(self) -> Places:
        return Places(self.denied)

    @cached_property
    def _allowed(self) -> tuple[str, ...]:
        allowed, tree = self.policy.filesystem.allowed_paths, self.worktree
        if allowed is None or tree is None:
            return (".",) if allowed is None else allowed
        return (*allowed, *_moved(self._resolved(allowed), tree.origin, tree.path))

    @cached_property
    def _named(self) -> set[str]:
        names = (*self._allowed, *self.policy.filesystem.readable_paths)
        return {os.path.normpath(self.expanded(name)) for name in names}

    def _outermost(self, names: Iterable[str]) -> tuple[Path, ...]:
        """One inside an allowed path adds nothing, and a command could swap it for a link."""
        allowed = [os.path.normpath(self.expanded(name)) for name in self._allowed]
        return self._resolved(
            n for n in names if not is_below(os.path.normpath(self.expanded(n)), allowed)
        )

    def _resolved(self, names: Iterable[str | Path]) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(map(self.resolve, names)))


def _moved(paths: Iterable[Path], source: str, target: str) -> Iterator[str]:
    """As much of each as is in the tree at `source`, at the same place in `target`."""
    for path in paths:
        if is_within(path, [source]):
            yield os.path.normpath(Path(target, os.path.relpath(path, source)))
        elif is_within(source, [path]) and not is_within(target, [path]):
            yield target
