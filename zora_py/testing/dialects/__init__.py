"""Each vendor's side of its protocol. These share no code with the codecs that they judge."""

from zora_py.testing.dialects.anthropic import AnthropicDialect
from zora_py.testing.dialects.bedrock import BedrockDialect
from zora_py.testing.dialects.dialect import Dialect
from zora_py.testing.dialects.gemini import GeminiDialect
from zora_py.testing.dialects.ollama import OllamaDialect
from zora_py.testing.dialects.openai_chat import DeepSeekDialect, MistralDialect, OpenAIChatDialect
from zora_py.testing.dialects.openai_responses import OpenAIResponsesDialect

DIALECTS: dict[str, type[Dialect]] = {
    "openai-chat": OpenAIChatDialect,
    "openai-responses": OpenAIResponsesDialect,
    "anthropic": AnthropicDialect,
    "gemini": GeminiDialect,
    "bedrock": BedrockDialect,
    "ollama": OllamaDialect,
}

#: Vendors that speak chat completions, and refuse more than OpenAI does.
STRICTER: dict[str, type[Dialect]] = {"mistral": MistralDialect, "deepseek": DeepSeekDialect}
