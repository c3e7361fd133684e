"""Which providers are one machine's own, and which are the same from every node."""

from urllib.parse import urlsplit

from zora_py.adapters.base import BaseProvider
from zora_py.config.providers.spec import Adapter
from zora_py.core.loopback import LOOPBACK_HOSTS
from zora_py.store.postgres.health import health_key


def is_a_local_model(provider: BaseProvider) -> bool:
    config = provider.config
    is_loopback = urlsplit(config.endpoint or "").hostname in LOOPBACK_HOSTS
    return config.spec.adapter is Adapter.LOCAL or (config.type == "ollama" and is_loopback)


def setup_key(provider: BaseProvider, fingerprint: str, node: str) -> str:
    """Nodes on which a provider has the same key share its health."""
    is_its_own = provider.is_agent or is_a_local_model(provider)
    return health_key(provider.name, fingerprint, node if is_its_own else None)
