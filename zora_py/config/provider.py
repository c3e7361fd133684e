"""One `[[providers]]` entry, with what it leaves out filled in from its vendor's spec."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from zora_py.config.fields import AnyCase, Count, Endpoint, Section, Tier, UserPath, Word, keyword
from zora_py.config.specs import Adapter, Catalog, ProtocolName, VendorSpec
from zora_py.core.errors import suggest
from zora_py.wire.quirks import Quirk

_FROM_SPEC = (
    "protocol",
    "endpoint",
    "api_key_env",
    "model",
    "cost_tier",
    "capabilities",
    "max_output_tokens",
    "max_concurrent_jobs",
)


class ProviderConfig(Section):
    name: str
    type: Word
    spec: VendorSpec = Field(exclude=True, repr=False)
    rank: int = Field(strict=True)
    capabilities: frozenset[Word]
    cost_tier: Tier
    enabled: bool = True
    only_when_alone: bool = False
    max_turns: Count | None = None
    max_concurrent_jobs: Count | None = None

    protocol: ProtocolName
    endpoint: Endpoint | None = None
    api_key_env: str | None = None
    headers: dict[str, str] = Field(default={}, repr=False)
    model: str | None = None
    model_path: UserPath | None = None
    tools: bool = True
    context_window: Count | None = None
    max_output_tokens: Count | None = None
    temperature: float | None = Field(default=None, ge=0, le=2)
    quirks: frozenset[Annotated[Quirk, AnyCase]] = frozenset()

    @model_validator(mode="before")
    @classmethod
    def _fill_from_spec(cls, entry: Any, info: ValidationInfo) -> Any:
        if not isinstance(entry, dict):
            return entry
        if "api_key" in entry:
            raise ValueError(
                "api_key: a key does not belong in this file. Put it in .env, in Zora's home, "
                "and name its variable with api_key_env."
            )
        catalog = info.context.catalog if info.context else Catalog()
        if "type" not in entry:
            raise ValueError(f"type: this key is required. Use one of: {', '.join(catalog)}.")
        vendor = str(keyword(entry["type"]))
        if vendor not in catalog:
            raise ValueError(f'type: "{vendor}" is not known. {suggest(vendor, catalog)}')
        spec = catalog[vendor]
        defaults = {key: getattr(spec, key) for key in _FROM_SPEC}
        return {"rank": 1} | defaults | entry | {"spec": spec}

    @field_validator("name")
    @classmethod
    def _fits_in_a_url(cls, name: str) -> str:
        if not re.fullmatch(r"\w[\w .:@+-]{0,63}", name):
            raise ValueError('use up to 64 letters, digits and dashes, like "work-key".')
        return name

    @field_validator("api_key_env")
    @classmethod
    def _names_a_variable(cls, name: str | None) -> str | None:
        # Never quoted back, since the usual mistake is to paste the key itself.
        if name and not _looks_like_a_variable(name):
            raise ValueError(
                'must be the name of a variable, like "OPENAI_API_KEY", and not the key itself. '
                "Put the key in .env, in Zora's home."
            )
        return name or None

    @field_validator("headers")
    @classmethod
    def _can_be_sent(cls, headers: dict[str, str]) -> dict[str, str]:
        for name, value in headers.items():
            if not re.fullmatch(r"[A-Za-z0-9_-]+", name) or not re.fullmatch(r"[ -~]*", value):
                raise ValueError(f"{name!r} is not a valid header. Use one line of plain ASCII.")
        return {name.lower(): value for name, value in headers.items()}

    @model_validator(mode="after")
    def _has_what_its_adapter_needs(self) -> Self:
        if self.spec.adapter is Adapter.HTTP:
            for key in ("endpoint", "model"):
                if not getattr(self, key):
                    raise ValueError(f'{key}: this key is required for type "{self.type}".')
        if self.model_path and self.spec.adapter is not Adapter.LOCAL:
            raise ValueError('model_path: this key is only for type "local".')
        return self


def _looks_like_a_variable(name: str) -> bool:
    is_long_and_random = len(name) > 30 and name not in (name.upper(), name.lower())
    return bool(re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name)) and not is_long_and_random
