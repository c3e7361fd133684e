"""The `[[providers]]` entry of a model reached over HTTP."""

import re
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from zora_py.config.fields import AnyCase, Count, UserPath
from zora_py.config.model_spec import ModelSpec, ProtocolName
from zora_py.config.provider import ProviderConfig
from zora_py.config.specs import Adapter
from zora_py.wire.quirks import Quirk


class ModelConfig(ProviderConfig):
    FROM_SPEC = (*ProviderConfig.FROM_SPEC, "protocol", "endpoint", "max_output_tokens")

    spec: ModelSpec = Field(exclude=True, repr=False)
    protocol: ProtocolName
    headers: dict[str, str] = Field(default={}, repr=False)
    model_path: UserPath | None = None
    max_output_tokens: Count | None = None
    temperature: float | None = Field(default=None, ge=0, le=2)
    quirks: frozenset[Annotated[Quirk, AnyCase]] = frozenset()

    def inline_values(self) -> dict[str, str]:
        return self.headers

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
