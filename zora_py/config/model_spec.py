"""The spec of a vendor whose models are reached over HTTP."""

from typing import Annotated

from pydantic import AfterValidator

from zora_py.config.fields import AnyCase, Count, Endpoint, Word
from zora_py.config.specs import VendorSpec
from zora_py.core.errors import suggest
from zora_py.wire.protocols import CODECS
from zora_py.wire.quirks import Quirk


def _known_protocol(name: str) -> str:
    if name not in CODECS:
        raise ValueError(f'"{name}" is not a protocol. {suggest(name, CODECS)}')
    return name


ProtocolName = Annotated[Word, AfterValidator(_known_protocol)]


class ModelSpec(VendorSpec):
    protocol: ProtocolName
    endpoint: Endpoint | None = None
    max_output_tokens: Count | None = None
    #: A GET, under the endpoint, that proves the key and spends nothing.
    probe: str = "/models"
    quirks: frozenset[Annotated[Quirk, AnyCase]] = frozenset()
