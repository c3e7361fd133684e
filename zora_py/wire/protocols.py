"""The codecs, by the names that a config or a spec gives as `protocol`."""

from zora_py.wire.anthropic import Anthropic
from zora_py.wire.codec import Codec
from zora_py.wire.openai_chat import OpenAIChat

CODECS: dict[str, Codec] = {codec.name: codec for codec in (OpenAIChat(), Anthropic())}
