"""Vendor specs: what a provider `type` means. A spec is static and holds no secret."""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from zora_py.config.fields import AnyCase, Count, Endpoint, Section, Tier, Word
from zora_py.config.files import read_toml
from zora_py.core.errors import ConfigError, suggest
from zora_py.core.provider import CostTier
from zora_py.wire.protocols import CODECS
from zora_py.wire.quirks import Quirk

# The same for every vendor, so that a user's ranking holds until they say what each is good at.
DEFAULT_CAPABILITIES = frozenset({"reasoning", "coding", "creative", "structured-data"})


def _known_protocol(name: str) -> str:
    if name not in CODECS:
        raise ValueError(f'"{name}" is not a protocol. {suggest(name, CODECS)}')
    return name


ProtocolName = Annotated[Word, AfterValidator(_known_protocol)]


class Adapter(StrEnum):
    """Which code runs a provider of this type."""

    HTTP = "http"
    LOCAL = "local"


class VendorSpec(Section):
    id: Word
    display_name: str
    adapter: Annotated[Adapter, AnyCase] = Adapter.HTTP
    protocol: ProtocolName
    endpoint: Endpoint | None = None
    api_key_env: str | None = None
    model: str | None = None
    cost_tier: Tier = CostTier.METERED
    capabilities: frozenset[Word] = DEFAULT_CAPABILITIES
    max_output_tokens: Count | None = None
    max_concurrent_jobs: Count | None = None
    #: A GET, under the endpoint, that proves the key and spends nothing.
    probe: str = "/models"
    quirks: frozenset[Annotated[Quirk, AnyCase]] = frozenset()


def shipped_specs() -> Path:
    in_wheel = Path(__file__).with_name("vendor_specs")
    return in_wheel if in_wheel.is_dir() else Path(__file__).parents[2] / "providers"


class Catalog(Mapping[str, VendorSpec]):
    """The shipped specs, and the user's own over them. Each is read when it is first used."""

    def __init__(self, user_specs: Path | None = None) -> None:
        folders = filter(None, [shipped_specs(), user_specs])
        self._paths = {
            path.stem.lower(): path for folder in folders for path in sorted(folder.glob("*.toml"))
        }
        self._loaded: dict[str, VendorSpec] = {}

    def __getitem__(self, name: str) -> VendorSpec:
        if name not in self._loaded:
            path = self._paths[name]
            spec = read_toml(path, VendorSpec)
            if spec.id != name:
                raise ConfigError(f'{path}: id: must be "{name}", to match the file\'s name.')
            self._loaded[name] = spec
        return self._loaded[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)
