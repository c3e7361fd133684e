"""The sections of `config.toml` that reach other programs: MCP servers and notifications."""

import re
import shlex
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from zora_py.config.fields import AnyCase, PositiveDuration, Section
from zora_py.core.errors import ConfigError
from zora_py.core.timing import MINUTE

_VARIABLE = re.compile(r"\$\{(\w+)\}")


def _words(value: Any) -> Any:
    return shlex.split(value) if isinstance(value, str) else value


def with_variables(text: str, lookup: Callable[[str], str | None]) -> str:
    """Fills each `${NAME}`, so that a secret can stay in `.env`."""

    def value(found: re.Match[str]) -> str:
        if secret := lookup(found[1]):
            return secret
        raise ConfigError(f"{found[1]} is not set in .env or in the daemon's environment.")

    return _VARIABLE.sub(value, text)


class McpServer(Section):
    type: Annotated[Literal["stdio", "http", "sse"], AnyCase] | None = None
    command: str | None = None
    args: tuple[str, ...] = ()
    env: dict[str, str] = Field(default={}, repr=False)
    url: str | None = Field(default=None, repr=False)
    headers: dict[str, str] = Field(default={}, repr=False)
    timeout: PositiveDuration = 10 * MINUTE

    @model_validator(mode="after")
    def _says_how_to_reach_it(self) -> Self:
        if bool(self.command) == bool(self.url):
            raise ValueError("give it either a command or a url.")
        if self.type and (self.type == "stdio") != bool(self.command):
            raise ValueError('type "stdio" goes with a command, and the others with a url.')
        return self


class McpSettings(Section):
    servers: dict[str, McpServer] = Field(default={})


class NotificationSettings(Section):
    enabled: bool = True
    urls: tuple[str, ...] = Field(default=(), repr=False)
    command: Annotated[tuple[str, ...], BeforeValidator(_words)] = ()
    on_task_complete: bool = True
    on_error: bool = True
    on_failover: bool = True
    on_approval: bool = True
    on_auth_expiry: bool = True
    on_all_providers_down: bool = True
