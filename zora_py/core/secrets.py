"""Telling a secret from a setting, by its name and the look of its value. No I/O."""

import re
from collections.abc import Mapping

from zora_py.core.loopback import LOOPBACK_HOSTS

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_SECRET_WORDS = {"key", "keys", "pass", "pat", "pwd", "cookie", "creds", "authorization", "webhook"}
# These count also at the end of a longer word, as in PGPASSWORD and npm's _authToken.
_SECRET_ENDINGS = (
    *("token", "secret", "secrets", "password", "passwd", "passphrase", "credential"),
    *("credentials", "apikey", "accesskey", "privatekey", "secretkey", "masterkey", "authkey"),
)
# A name that ends in one of these is about a secret, and does not hold it.
_ABOUT_ONE = {
    *("backend", "budget", "cmd", "command", "count", "dir", "directory", "enabled", "endpoint"),
    *("env", "expiry", "file", "format", "header", "helper", "length", "lifetime", "limit", "mode"),
    *("name", "path", "prefix", "provider", "size", "timeout", "ttl", "type"),
}
_NOT_SECRET_KEYS = {"public", "publishable", "sort", "cache", "partition"}
# Git reads these as a numbered set, and fails if one is missing.
_KEPT = re.compile(r"GIT_CONFIG_(KEY|VALUE)_\d+|PWD|OLDPWD")
_SWITCH = re.compile(r"|[01]|true|false|yes|no|on|off|none", re.I)
_FILE = re.compile(r"~?(/[\w .@-]+)*/[\w .@-]*\.[a-z0-9]{1,8}|/(run|etc|home|Users|var)/[\w ./-]+")
_KEY_SHAPE = re.compile(
    r"(sk-|gh[pousr]_|github_pat_|glpat-|xox[abpr]-|hf_|AKIA|AIza|npm_|pypi-)[\w-]{16,}$"
    r"|-----BEGIN [A-Z ]*PRIVATE KEY"
)
_URL_PASSWORD = re.compile(r"[a-z]://[^/\s:@]*:(?P<password>[^/\s]+)@(?P<host>\[.*?\]|[^/\s:?]+)")


def is_named_a_secret(name: str, value: str) -> bool:
    """For a variable or a header."""
    if _KEPT.fullmatch(name) or _SWITCH.fullmatch(value) or _FILE.fullmatch(value):
        return False
    words = [word.lower() for word in _WORDS.findall(name)]
    if not words or words[-1] in _ABOUT_ONE or words[0] == "pass":
        return False
    if any(word.endswith(_SECRET_ENDINGS) for word in words) or words[-1] == "auth":
        return True
    is_public = not _NOT_SECRET_KEYS.isdisjoint(words)
    return not is_public and not _SECRET_WORDS.isdisjoint(words)


def secret_in(name: str, value: str) -> str | None:
    """The value, or the password in it. That of a service on this machine is only a setting."""
    if is_named_a_secret(name, value) or _KEY_SHAPE.match(value):
        return value
    url = _URL_PASSWORD.search(value)
    is_remote = url and url["host"].strip("[]") not in LOOPBACK_HOSTS and not _KEPT.fullmatch(name)
    return url["password"] if url and is_remote else None


def without_secrets(environment: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in environment.items() if not secret_in(name, value)}
