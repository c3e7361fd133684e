"""`config.toml`."""

from collections import Counter
from dataclasses import replace
from enum import StrEnum
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from zora_py.config.compatibility import without_inert_keys
from zora_py.config.fields import (
    AnyCase,
    Count,
    Dollars,
    Duration,
    PositiveDuration,
    Section,
    UserPath,
)
from zora_py.config.files import parse_toml, validated
from zora_py.config.fleet import FleetSettings
from zora_py.config.gateway import GatewaySettings
from zora_py.config.home import Home
from zora_py.config.integrations import McpSettings, NotificationSettings
from zora_py.config.providers.catalog import Catalog, ValidationContext, provider_config
from zora_py.config.providers.entry import ProviderConfig
from zora_py.config.server import ServerSettings
from zora_py.core.errors import ConfigError, suggest
from zora_py.core.timing import DAY, HOUR, MINUTE

LogLevel = Literal["debug", "info", "warn", "warning", "error"]


class RoutingMode(StrEnum):
    RESPECT_RANKING = "respect_ranking"
    OPTIMIZE_COST = "optimize_cost"
    PROVIDER_ONLY = "provider_only"
    ROUND_ROBIN = "round_robin"


class IdentitySettings(Section):
    soul_file: UserPath | None = None


class AgentSettings(Section):
    max_parallel_jobs: Count = 4
    default_timeout: PositiveDuration = HOUR
    heartbeat_interval: PositiveDuration = 15 * MINUTE
    workspace: UserPath | None = None
    system_prompt: str = ""
    identity: IdentitySettings = IdentitySettings()
    max_cost_per_job: Dollars | None = None
    keep_jobs_for: PositiveDuration = 90 * DAY
    keep_awake: bool = True
    plugins: tuple[str, ...] = ()
    log_level: Annotated[LogLevel, AnyCase] = "info"


class MemorySettings(Section):
    long_term_file: UserPath | None = None
    max_context_items: int = Field(default=5, ge=0, le=100, strict=True)


class SecuritySettings(Section):
    policy_file: UserPath | None = None


class SteeringSettings(Section):
    flag_timeout: PositiveDuration = HOUR
    always_flag_irreversible: bool = False
    notify_on_flag: bool = True


class RoutingSettings(Section):
    mode: Annotated[RoutingMode, AnyCase] = RoutingMode.RESPECT_RANKING
    provider_only_name: str | None = None


class FailoverSettings(Section):
    enabled: bool = True
    max_retries: int = Field(default=3, ge=0, strict=True)
    max_handoff_context_tokens: Count | None = None
    stall_timeout: PositiveDuration = 5 * MINUTE
    max_wait: Duration = DAY
    return_to_cheaper: bool = True
    auto_handoff: bool = True
    notify_on_failover: bool = True

    @property
    def hands_off(self) -> bool:
        return self.enabled and self.auto_handoff


def _as_its_type(entry: Any, info: ValidationInfo) -> ProviderConfig:
    return provider_config(entry, info.context)


class Config(Section):
    agent: AgentSettings = AgentSettings()
    routing: RoutingSettings = RoutingSettings()
    failover: FailoverSettings = FailoverSettings()
    server: ServerSettings = ServerSettings()
    fleet: FleetSettings | None = None
    gateway: GatewaySettings = GatewaySettings()
    memory: MemorySettings = MemorySettings()
    security: SecuritySettings = SecuritySettings()
    steering: SteeringSettings = SteeringSettings()
    notifications: NotificationSettings = NotificationSettings()
    mcp: McpSettings = McpSettings()
    inert_keys: tuple[str, ...] = Field(default=(), exclude=True)
    providers: tuple[Annotated[ProviderConfig, PlainValidator(_as_its_type)], ...] = ()

    @field_validator("providers", mode="before")
    @classmethod
    def _rank_by_position(cls, entries: Any) -> Any:
        if not isinstance(entries, list):
            return entries
        return [
            {"rank": position} | entry if isinstance(entry, dict) else entry
            for position, entry in enumerate(entries, start=1)
        ]

    @field_validator("providers")
    @classmethod
    def _stand_aside(cls, providers: tuple[ProviderConfig, ...]) -> tuple[ProviderConfig, ...]:
        if not any(provider.enabled and not provider.only_when_alone for provider in providers):
            return providers
        return tuple(
            provider.model_copy(update={"enabled": False}) if provider.only_when_alone else provider
            for provider in providers
        )

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = Counter(provider.name for provider in self.providers)
        if not names:
            raise ValueError(
                "there is no [[providers]] entry. Add one, or delete the file and run `zora init`."
            )
        for name, count in names.items():
            if count > 1:
                raise ValueError(f'providers: the name "{name}" is used {count} times. Rename one.')
        only = self.routing.provider_only_name
        if self.routing.mode is RoutingMode.PROVIDER_ONLY and only not in names:
            raise ValueError(
                'routing.provider_only_name: mode "provider_only" needs the name of a provider. '
                + suggest(only or "", names)
            )
        self.gateway.check_names(names)
        return self


def load_config(home: Home) -> Config:
    if not home.config.exists():
        raise ConfigError(f"There is no config at {home.config}. Run `zora init` to write one.")
    data, inert_keys = without_inert_keys(parse_toml(home.config))
    context = ValidationContext(Catalog(home.vendor_specs), home.config.parent)
    return validated(home.config, data | {"inert_keys": inert_keys}, Config, context)


def with_its_policy(home: Home, config: Config) -> Home:
    """The home, with the policy file that the config names if there is such a file."""
    named = config.security.policy_file
    return replace(home, chosen_policy=named) if named and named.exists() else home
