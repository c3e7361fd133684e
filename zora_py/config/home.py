"""Where Zora keeps its files."""

import os
import stat
from dataclasses import dataclass
from pathlib import Path

from zora_py.core.errors import ConfigError


def absolute(path: str | os.PathLike[str], base: Path | None = None) -> Path:
    """`path` with `~` expanded, taken from `base` or the current directory if it is relative."""
    expanded = Path(os.path.expanduser(path))  # noqa: PTH111 - pathlib's raises on `~nobody`
    return (base / expanded if base else expanded).absolute()


@dataclass(frozen=True, slots=True)
class Home:
    root: Path
    config: Path
    chosen_policy: Path | None = None

    @classmethod
    def locate(
        cls,
        root: str | os.PathLike[str] | None = None,
        config: str | os.PathLike[str] | None = None,
    ) -> "Home":
        """The home that the arguments name, or else the environment, or else `~/.zora`."""
        root = absolute(root or os.environ.get("ZORA_HOME") or "~/.zora")
        config = config or os.environ.get("ZORA_CONFIG")
        return cls(root, absolute(config) if config else root / "config.toml")

    def create(self) -> None:
        try:
            self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if self.root.stat().st_mode & stat.S_ISVTX:  # such as /tmp, which must stay shared
                raise PermissionError(0, "other users share it")
            self.root.chmod(0o700)
            for folder in (self.logs, self.lent_sockets, self.routines):
                folder.mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            raise ConfigError(
                f"Cannot use {self.root} as Zora's home: {error.strerror}. "
                "Set ZORA_HOME to a directory that you own."
            ) from error

    @property
    def has_chosen_config(self) -> bool:
        """Whether `--config` or ZORA_CONFIG named a file other than the home's own."""
        return self.config != self.root / "config.toml"

    @property
    def policy(self) -> Path:
        return self.chosen_policy or self.root / "policy.toml"

    @property
    def env_file(self) -> Path:
        return self.root / ".env"

    @property
    def vendor_specs(self) -> Path:
        return self.root / "providers"

    @property
    def plugins(self) -> Path:
        return self.root / "plugins"

    @property
    def soul(self) -> Path:
        return self.root / "SOUL.md"

    @property
    def long_term_memory(self) -> Path:
        return self.root / "memory" / "MEMORY.md"

    @property
    def routines(self) -> Path:
        return self.root / "routines"

    @property
    def scratch(self) -> Path:
        """Holds the temporary folder of each unfinished job that has needed one."""
        return self.root / "tmp"

    @property
    def caches(self) -> Path:
        """What package managers download for sandboxed commands."""
        return self.root / "cache"

    @property
    def environments(self) -> Path:
        return self.root / "environments"

    @property
    def snapshots(self) -> Path:
        return self.root / "snapshots"

    @property
    def worktrees(self) -> Path:
        return self.root / "worktrees"

    @property
    def dashboard_port(self) -> Path:
        return self.root / "dashboard.port"

    @property
    def database(self) -> Path:
        return self.root / "zora.db"

    @property
    def socket(self) -> Path:
        return self.root / "zora.sock"

    @property
    def socket_address(self) -> str:
        """Where to connect. In a home too long for a socket's path, `zora.sock` is a link."""
        return str(self.socket.readlink() if self.socket.is_symlink() else self.socket)

    @property
    def pid_file(self) -> Path:
        return self.root / "zora.pid"

    @property
    def token(self) -> Path:
        return self.root / "token"

    @property
    def id_file(self) -> Path:
        """By which a fleet knows this home."""
        return self.root / "home.id"

    @property
    def workspace(self) -> Path:
        return self.root / "workspace"

    @property
    def lent_sockets(self) -> Path:
        return self.root / "run"

    @property
    def agent_homes(self) -> Path:
        return self.root / "agents"

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    @property
    def log_file(self) -> Path:
        return self.logs / "zora.log"
