"""`[server]`."""

from ipaddress import ip_address
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, IPvAnyNetwork, model_validator

from zora_py.config.fields import AnyCase, Endpoint, Section, UserPath
from zora_py.core.loopback import LOOPBACK_HOSTS


def _address(host: str) -> str:
    try:
        return host if host in LOOPBACK_HOSTS else str(ip_address(host))
    except ValueError:
        raise ValueError('is not an address. Write it like "127.0.0.1" or "0.0.0.0".') from None


def _origin(url: str) -> str:
    """As a browser sends it."""
    parts = urlsplit(url.lower())
    if parts.scheme != "https" or parts.path.strip("/") or parts.query or parts.fragment:
        raise ValueError('must be https, with no path, like "https://zora.example.com".')
    return f"https://{parts.netloc.removesuffix(':443')}"


class ServerSettings(Section):
    """`proxies` are the addresses from which something else, which does the TLS, connects."""

    host: Annotated[str, AnyCase, AfterValidator(_address)] = "127.0.0.1"
    port: int | None = Field(default=None, ge=1, le=65535, strict=True)
    tls_cert: UserPath | None = None
    tls_key: UserPath | None = None
    proxies: tuple[IPvAnyNetwork, ...] = ()
    public_urls: tuple[Annotated[Endpoint, AfterValidator(_origin)], ...] = ()

    @model_validator(mode="after")
    def _nothing_crosses_a_network_in_the_clear(self) -> Self:
        if bool(self.tls_cert) != bool(self.tls_key):
            raise ValueError("tls_cert and tls_key go together. Set both.")
        if self.proxies and not self.public_urls:
            raise ValueError("proxies needs public_urls, the addresses that people will use.")
        if self.host not in LOOPBACK_HOSTS and not (self.tls_cert or self.proxies):
            raise ValueError(
                f'host "{self.host}" is beyond this machine, so it needs tls_cert and tls_key, '
                'or proxies. Otherwise use "127.0.0.1".'
            )
        if not self.port and (self.tls_cert or self.public_urls or self.host not in LOOPBACK_HOSTS):
            raise ValueError("needs a port to be reached from another machine.")
        return self
