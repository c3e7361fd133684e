"""`[fleet]`."""

import os
import re
import socket
from pathlib import Path
from typing import Annotated
from urllib.parse import parse_qs, parse_qsl, unquote, urlsplit

from pydantic import AfterValidator, Field

from zora_py.config.credentials import Credentials
from zora_py.config.fields import Duration, Section, UserPath
from zora_py.config.home import Home
from zora_py.core.errors import ConfigError
from zora_py.core.loopback import LOOPBACK_HOSTS
from zora_py.core.timing import HOUR
from zora_py.system.extras import missing_extra

DATABASE_URL_ENV = "ZORA_DATABASE_URL"
_NODE_NAME = re.compile(r"[a-z0-9][a-z0-9._-]{0,62}")


def node_name(name: str) -> str:
    """In any letter case, as a host's name is."""
    if not _NODE_NAME.fullmatch(name := name.strip().lower()):
        raise ValueError('use up to 63 letters, digits, dots and dashes, like "build-1".')
    return name


def name_of_this_host() -> str:
    """Without its domain, which changes with the network that a laptop is on."""
    name = socket.gethostname().partition(".")[0].lower()
    return re.sub(r"[^a-z0-9_-]", "-", name).strip("_-")[:63] or "node"


def _variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w*", name):  # never quoted back: it may hold a password
        raise ValueError(
            f'must be the name of a variable, like "{DATABASE_URL_ENV}", and not the URL itself. '
            "Put the URL in .env, in Zora's home."
        )
    return name


def _workable_lease(seconds: float) -> float:
    if not 1 <= seconds <= HOUR:
        raise ValueError('must be from "1s" to "1h".')
    return seconds


NodeName = Annotated[str, AfterValidator(node_name)]
_Folder = Annotated[UserPath, AfterValidator(lambda path: Path(os.path.normpath(path)))]


class FleetSettings(Section):
    database_url_env: Annotated[str, AfterValidator(_variable)] = DATABASE_URL_ENV
    node: NodeName = Field(default_factory=name_of_this_host)
    shared_dirs: tuple[_Folder, ...] = ()
    lease: Annotated[Duration, AfterValidator(_workable_lease)] = 30.0


def database_url(settings: FleetSettings, credentials: Credentials, home: Home) -> str:
    """It and its password are hidden from then on."""
    variable = settings.database_url_env
    if (url := credentials.lookup(variable)) is None:
        raise ConfigError(
            credentials.skipped_lines.get(variable)
            or f"[fleet] needs {variable}, which is not set. Add this line to {home.env_file}: "
            f"{variable}=postgresql://USER:PASSWORD@HOST/DATABASE"
        )
    return checked_url(url, variable, credentials)


def is_open_to_eavesdroppers(url: str) -> bool:
    """By default PostgreSQL's client checks no certificate. Any `sslmode` is the user's choice."""
    parts = urlsplit(url)
    query = dict(parse_qsl(parts.query))
    host = query.get("host") or unquote(parts.hostname or "/")  # a path is that of a socket
    is_near = host.startswith("/") or host in LOOPBACK_HOSTS
    return not is_near and "sslmode" not in query


def checked_url(url: str, source: str, credentials: Credentials) -> str:
    if problem := missing_extra("fleet"):
        raise ConfigError(f"This cannot be a node of a fleet: {problem}")
    credentials.redactor.add(url)
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("postgres", "postgresql") and parts.netloc.count("@") <= 1
        is_valid = is_valid and not parts.fragment and "@" not in parts.path
    except ValueError:
        is_valid = False
    if not is_valid or re.search(r"\s|%(?![0-9a-fA-F]{2})", url):
        raise ConfigError(
            f"{source} is not a PostgreSQL URL. Write it like "
            "postgresql://USER:PASSWORD@HOST/DATABASE, with any of @/#% in the password "
            "percent-encoded."
        )
    password = parts.password or ""
    for secret in (password, unquote(password), *parse_qs(parts.query).get("password", ())):
        credentials.redactor.add(secret)
    return url
