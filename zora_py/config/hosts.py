"""The hosts that a policy names, and which requests each covers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from zora_py.core.loopback import LOOPBACK_HOSTS

HOST = r"\*|(\*?\.)?[\w-]+(\.[\w-]+)*\.?|[0-9a-f:]*:[0-9a-f]*:[0-9a-f:.]*"

LOCALHOST = "localhost"
_WEB_PORTS = (80, 443)
_WITH_PORT = re.compile(r"(?:\[(?P<v6>.*)\]|(?P<host>[^:]*))(?::(?P<port>\d{1,5}))?")


@dataclass(frozen=True, slots=True)
class Destination:
    """Where commands may connect. With no `port`, that is the web's two."""

    host: str
    port: int | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        found = _WITH_PORT.fullmatch(text.strip().lower())
        host = (found["v6"] or found["host"] or "") if found else ""
        port = int(found["port"]) if found and found["port"] else None
        if not re.fullmatch(HOST, host) or not (port is None or 0 < port < 2**16):
            raise ValueError(
                f'"{text}" is not a host. Write it like "example.com" or "localhost:5432".'
            )
        if host in LOOPBACK_HOSTS and port is None:
            raise ValueError(f'"{text}" needs its port, like "localhost:5432".')
        return cls.of(host, port)

    @classmethod
    def of(cls, host: str, port: int | None) -> Self:
        host = ascii_host(host)
        return cls(LOCALHOST if host in LOOPBACK_HOSTS else host, port)

    def covers(self, wanted: "Destination") -> bool:
        if wanted.host == LOCALHOST:  # which not even "*" stands for
            return self == wanted
        ports = (self.port,) if self.port else _WEB_PORTS
        return wanted.port in ports and covers(self.host, wanted.host)

    def shortest(self) -> "Destination":
        """What to list in order to allow it."""
        is_implied = self.port in _WEB_PORTS and self.host != LOCALHOST
        return Destination(self.host) if is_implied else self

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{host}:{self.port}" if self.port else host


def ascii_host(host: str) -> str:
    """One spelling for each name, so that no other gets round a list."""
    host = host.lower().rstrip(".")
    if host.isascii():
        return host
    try:
        return ".".join(label and label.encode("idna").decode() for label in host.split("."))
    except UnicodeError:
        return host


def covers(domain: str, host: str) -> bool:
    """A domain covers its subdomains."""
    domain, host = ascii_host(domain), ascii_host(host)
    return domain in ("*", host) or host.endswith("." + domain.lstrip("*."))


def is_among(scheme: str, host: str, domains: Iterable[str]) -> bool:
    """A domain may be for one scheme only, as in "https://*"."""
    listed = (domain.rpartition("://") for domain in domains)
    return any(only in ("", scheme) and covers(domain, host) for only, _, domain in listed)
