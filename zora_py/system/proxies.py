"""Which proxy a request goes through, by the usual variables as curl reads them."""

import ipaddress
import re
import urllib.request
from base64 import b64encode
from collections.abc import Mapping
from contextlib import suppress
from urllib.parse import unquote_to_bytes, urlsplit

#: What a program needs from the environment to get out of a company's network.
NETWORK_VARIABLES = (
    *("HTTPS_PROXY", "HTTP_PROXY", "ALL_PROXY", "NO_PROXY"),
    *("https_proxy", "http_proxy", "all_proxy", "no_proxy"),
    *("SSL_CERT_FILE", "SSL_CERT_DIR", "NODE_EXTRA_CA_CERTS"),
)
_USUAL_PORTS = {"http": 80, "https": 443}


def proxy_settings() -> Mapping[str, str]:
    """By scheme, with "all" and "no". A lower-case variable wins over an upper-case one."""
    return urllib.request.getproxies()


def proxy_for(scheme: str, host: str, port: int | None, settings: Mapping[str, str]) -> str | None:
    proxy = settings.get(scheme) or settings.get("all")
    if not proxy or is_exempt(host, port or _USUAL_PORTS.get(scheme), settings.get("no", "")):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def proxy_authorization(proxy: str) -> str | None:
    """The header's value, if the proxy's URL has a login."""
    url = urlsplit(proxy)
    if not (url.username or url.password):
        return None
    login = unquote_to_bytes(f"{url.username}:{url.password or ''}")
    return f"Basic {b64encode(login).decode()}"


def is_exempt(host: str, port: int | None, no_proxy: str) -> bool:
    """Beyond what curl takes, an entry may have a scheme, a port or a leading `*.`."""
    host = host.lower().strip("[]").rstrip(".")
    for entry in re.split(r"[\s,]+", no_proxy.lower()):
        name = entry.rpartition("://")[2]
        if with_port := re.fullmatch(r"(\[.*\]|[^:]*):(\d+)", name):
            name = with_port[1] if int(with_port[2]) == port else ""
        if name == "*" or (name and _covers(name, host)):
            return True
    return False


def _covers(name: str, host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        domain = name.removeprefix("*").strip(".")
        return host == domain or host.endswith(f".{domain}")
    with suppress(ValueError):
        return address in ipaddress.ip_network(re.sub(r"[\[\]]", "", name), strict=False)
    return False
