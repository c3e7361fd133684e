"""Two gateway keys, an editor's and a bot's."""

import pytest

SECRETS = {"EDITOR": "made-up-editor-secret", "BOT": "made-up-bot-secret"}
AS_EDITOR, AS_BOT = ({"x-api-key": secret} for secret in SECRETS.values())


@pytest.fixture
def zora(zora):
    """With their secrets in its environment."""
    zora.env |= SECRETS
    return zora


def keys(**of_editor):
    editor = {"name": "editor", "api_key_env": "EDITOR", **of_editor}
    return {"keys": [editor, {"name": "bot", "api_key_env": "BOT"}]}
