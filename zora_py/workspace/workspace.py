"""Where one job works. It is the same whichever provider has the job."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Self

import anyio.to_thread

from zora_py.config.policy import Policy
from zora_py.core.events import Skill, Worktree
from zora_py.core.job import Job
from zora_py.workspace.access import Access
from zora_py.workspace.commands import CommandResult, run_command
from zora_py.workspace.denied import rules_in_force
from zora_py.workspace.environment import LostEnvironment
from zora_py.workspace.limits import limits_text
from zora_py.workspace.machine import Machine
from zora_py.workspace.paths import real_path
from zora_py.workspace.sandbox.detection import Sandbox
from zora_py.workspace.snapshots.recorder import Recorder

# In a worktree, these would lead git back to the user's own tree.
_NAME_A_REPOSITORY = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")


class Workspace:
    """With `has_env` its commands get the job's own environment, and otherwise the daemon's."""

    def __init__(
        self, job_id: str, directory: Path, machine: Machine, *, has_env: bool = False
    ) -> None:
        self.job_id = job_id
        self.directory = directory
        self._machine = machine
        self._has_env = has_env
        self._own_environment: Mapping[str, str] | None = None
        self._worktree: Worktree | None = None
        self._python_path: Mapping[str, str] | None = None

    @classmethod
    def of(cls, job: Job, machine: Machine) -> Self:
        # It stays on the node where it was given. A job on another is warned as it arrives.
        is_elsewhere = job.node and not machine.environments.has(job.id)
        has_env = job.options.has_env and not is_elsewhere
        workspace = cls(job.id, job.directory, machine, has_env=has_env)
        workspace.follow(job)
        return workspace

    def follow(self, job: Job) -> None:
        """Into its worktree, once it has one."""
        self.directory, self._worktree = job.directory, job.worktree

    @cached_property
    def recorder(self) -> Recorder:
        return Recorder(self.job_id, self._machine.snapshots)

    @property
    def policy(self) -> Policy:
        return self._machine.policy.current()

    @property
    def own_environment(self) -> Mapping[str, str] | None:
        if self._has_env and self._own_environment is None:
            self._own_environment = self._machine.environments.load(self.job_id)
        return self._own_environment

    async def access(self, skills: Sequence[Skill] = ()) -> Access:
        """Under the policy as it is now."""
        machine, policy, own = self._machine, self.policy, self.own_environment
        environment = machine.command_environment() if own is None else own
        if self._worktree:
            environment = {k: v for k, v in environment.items() if k not in _NAME_A_REPOSITORY}
            environment |= await self._import_paths(environment, self._worktree)
        cwd, environments = real_path(self.directory), (environment, machine.environment)
        rules, covered = await rules_in_force(cwd, Path(machine.user_home), environments)
        return Access(
            cwd=cwd,
            home=machine.home,
            policy=rules.tighten(policy),
            deny_rules=rules,
            covered=covered,
            environment=environment,
            daemons_environment=machine.environment,
            user_home=machine.user_home,
            scratch=machine.real_scratch / self.job_id,
            has_own_tmp=policy.shell.sandbox != "off" and (await self.sandbox()).is_bubblewrap,
            secret_files=machine.secret_files,
            skills=tuple(Path(skill.path).parent for skill in skills),
            worktree=self._worktree,
        )

    def problem(self) -> str | None:
        """Why no work can be done here. A directory that has gone is never made again."""
        if not os.path.isdir(self.directory):
            return (
                f"The job's directory, {self.directory}, no longer exists. "
                f"Once it is back, `zora retry {self.job_id}` carries the job on."
            )
        try:
            _ = self.own_environment
        except LostEnvironment as lost:
            return str(lost)
        return None

    async def sandbox(self) -> Sandbox:
        return await self._machine.sandbox()

    async def limits(self, access: Access) -> str:
        return limits_text(access, is_confined=await self.confines(access))

    async def confines(self, access: Access) -> bool:
        return access.policy.shell.sandbox != "off" and bool((await self.sandbox()).program)

    async def run(
        self,
        line: str,
        access: Access,
        *,
        time_limit: float,
        on_output: Callable[[str], None],
        confined: bool = True,
    ) -> CommandResult:
        return await run_command(
            line,
            access,
            self._machine,
            time_limit=time_limit,
            on_output=on_output,
            confined=confined,
        )

    def clear_scratch(self) -> None:
        self._machine.discard(self._machine.home.scratch / self.job_id)

    async def _import_paths(
        self, environment: Mapping[str, str], worktree: Worktree
    ) -> Mapping[str, str]:
        if self._python_path is None:
            from zora_py.workspace.worktrees.editable_installs import importing_from_the_worktree

            self._python_path = await anyio.to_thread.run_sync(
                importing_from_the_worktree, environment, worktree
            )
        return self._python_path
