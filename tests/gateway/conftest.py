from support.gateway_keys import zora

__all__ = ["zora"]
