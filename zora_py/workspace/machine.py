"""What every job's workspace shares: the policy, the daemon's environment and the sandbox."""

import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import anyio.to_thread
from anyio.abc import TaskGroup

from zora_py.config.files import LiveFile
from zora_py.config.home import Home
from zora_py.config.policy import Policy
from zora_py.config.settings import Config
from zora_py.core.redaction import Redactor
from zora_py.system.proxies import proxy_settings
from zora_py.workspace.environment import Environments, daemons_for_commands
from zora_py.workspace.network.listeners import NamespaceListeners
from zora_py.workspace.paths import real_path
from zora_py.workspace.sandbox.detection import Sandbox, find_sandbox
from zora_py.workspace.snapshots.snapshots import Snapshots
from zora_py.workspace.worktrees.worktrees import Worktrees


class Machine:
    def __init__(
        self,
        home: Home,
        policy: LiveFile[Policy],
        environment: Mapping[str, str],
        redactor: Redactor,
        tasks: TaskGroup,
    ) -> None:
        self.home = home
        self.policy = policy
        self.environment = environment
        self.user_home = environment.get("HOME") or str(Path.home())
        self.environments = Environments(home.environments, redactor)
        self.snapshots = Snapshots(home.snapshots, environment.get("PATH", ""))
        self.worktrees = Worktrees(home.worktrees, environment.get("PATH", ""))
        self.listeners = NamespaceListeners()
        self.secret_files: tuple[Path, ...] = ()
        self._redactor = redactor
        self._tasks = tasks
        self._sandbox: Sandbox | None = None

    def configure(self, config: Config) -> None:
        of_providers = (path for each in config.providers for path in each.secret_files())
        self.secret_files = (*of_providers, *filter(None, [config.server.tls_key]))

    @cached_property
    def real_user_home(self) -> Path:
        return real_path(self.user_home)

    @cached_property
    def real_scratch(self) -> Path:
        return real_path(self.home.scratch)

    @cached_property
    def proxies(self) -> Mapping[str, str]:
        return proxy_settings()

    def command_environment(self) -> Mapping[str, str]:
        """For a job that has none of its own."""
        return daemons_for_commands(self.environment, self._redactor)

    def close(self) -> None:
        self.listeners.close()

    async def sandbox(self) -> Sandbox:
        if self._sandbox is None:
            self._sandbox = await find_sandbox(self.environment)
        return self._sandbox

    def discard(self, folder: Path) -> None:
        """The name is free at once, and the files go in the background."""
        with suppress(OSError):
            aside = folder.rename(folder.with_name(f"discarded-{secrets.token_hex(6)}"))
            self._tasks.start_soon(_remove, aside)


async def _remove(folder: Path) -> None:
    with anyio.CancelScope(shield=True):
        await anyio.to_thread.run_sync(shutil.rmtree, folder, True)
