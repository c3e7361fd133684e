"""`policy.toml`. A key that Zora does not know is refused, so no restriction is ever ignored."""

from functools import partial
from typing import Annotated, Literal

from zora_py.config.fields import AnyCase, PositiveDuration, Section
from zora_py.config.files import LiveFile, read_toml
from zora_py.config.home import Home
from zora_py.core.timing import MINUTE


class ShellPolicy(Section):
    mode: Annotated[Literal["denylist", "allowlist", "deny_all"], AnyCase] = "denylist"
    sandbox: Annotated[Literal["auto", "required", "off"], AnyCase] = "auto"
    allowed_commands: tuple[str, ...] = ()
    denied_commands: tuple[str, ...] = ()
    max_execution_time: PositiveDuration = 10 * MINUTE


class Policy(Section):
    shell: ShellPolicy = ShellPolicy()

    @property
    def restricts_anything(self) -> bool:
        shell = self.shell
        return (
            shell.mode != "denylist" or shell.sandbox == "required" or bool(shell.denied_commands)
        )


def live_policy(home: Home) -> LiveFile[Policy]:
    return LiveFile(home.policy, partial(read_toml, model=Policy), if_missing=Policy())
