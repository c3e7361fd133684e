"""`[gateway]`."""

import re
from collections.abc import Collection
from fnmatch import fnmatchcase
from typing import Any

from pydantic import Field, field_validator, model_validator

from zora_py.config.fields import Count, Dollars, Duration, PositiveDuration, Section, Tier, Word
from zora_py.core.errors import suggest
from zora_py.core.timing import DAY

AUTO = "auto"


class Alias(Section):
    """`providers` is a chain: only these are asked, in this order."""

    providers: tuple[str, ...] | None = Field(default=None, min_length=1)
    capabilities: frozenset[Word] = frozenset()
    max_cost_tier: Tier | None = None

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {} if value == AUTO else {"providers": [value]}
        return {"providers": value} if isinstance(value, list) else value


class GatewayKey(Section):
    name: str = Field(min_length=1, max_length=64)
    api_key_env: str
    providers: tuple[str, ...] | None = Field(default=None, min_length=1)
    max_cost_per_day: Dollars | None = None
    max_cost_per_month: Dollars | None = None
    max_requests_per_minute: Count | None = None
    max_tokens_per_minute: Count | None = None

    @field_validator("api_key_env")
    @classmethod
    def _names_a_variable(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Z_][A-Z0-9_]*", name):
            raise ValueError(
                'must name a variable in capitals, like "EDITOR_KEY", and not hold the key. '
                "Put the key in .env, in Zora's home."
            )
        return name


class GatewaySettings(Section):
    buffer: bool = False
    max_wait: Duration = 30.0
    keep_responses_for: PositiveDuration = 7 * DAY
    aliases: dict[str, Alias] = Field(default={})
    keys: tuple[GatewayKey, ...] = ()
    cors_origins: tuple[str, ...] = ()

    def alias_matching(self, model: str) -> Alias | None:
        """The longest pattern that fits. Order cannot decide: TOML puts sub-tables last."""
        fitting = [pattern for pattern in self.aliases if fnmatchcase(model, pattern)]
        return self.aliases[max(fitting, key=len)] if fitting else None

    def check_names(self, providers: Collection[str]) -> None:
        lists = {f'aliases."{name}"': alias.providers for name, alias in self.aliases.items()}
        lists |= {f'keys["{key.name}"].providers': key.providers for key in self.keys}
        for where, names in lists.items():
            for name in names or ():
                if name not in providers:
                    advice = suggest(name, providers)
                    raise ValueError(f'gateway.{where}: there is no provider "{name}". {advice}')

    @field_validator("cors_origins")
    @classmethod
    def _are_origins(cls, origins: tuple[str, ...]) -> tuple[str, ...]:
        for origin in origins:
            if not re.fullmatch(r"\*|[a-zA-Z][\w+.-]*://[^/\s*]+/?", origin):
                raise ValueError(
                    f'"{origin}" is not an origin. Write the scheme, the host and any port, '
                    'like "http://localhost:3000", or "*" for every site.'
                )
        return tuple(origin.rstrip("/").lower() for origin in origins)

    @field_validator("keys")
    @classmethod
    def _are_distinct(cls, keys: tuple[GatewayKey, ...]) -> tuple[GatewayKey, ...]:
        for field in ("name", "api_key_env"):
            if len({getattr(key, field) for key in keys}) < len(keys):
                raise ValueError(f"two keys have the same {field}. Give each its own.")
        return keys
