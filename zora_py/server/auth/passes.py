"""Passes stand in for the secret until they expire, so that a browser never holds the secret.

A pass is its expiry, signed with the secret. Nothing is stored, so passes outlast a restart, and a
new secret voids them all.
"""

import hmac
from datetime import datetime


def shareable_key(secret: str) -> str:
    """For a fleet, whose nodes accept each other's passes. It does not reveal the secret."""
    return hmac.digest(secret.encode(), b"key for passes", "sha256").hex()


def issue_pass(secret: str, expires_at: datetime) -> str:
    expiry = str(int(expires_at.timestamp()))
    return f"{expiry}.{_signature(secret, expiry)}"


def is_valid_pass(shown: str, secret: str, now: datetime) -> bool:
    expiry, _, signature = shown.partition(".")
    is_genuine = hmac.compare_digest(signature.encode(), _signature(secret, expiry).encode())
    return is_genuine and now.timestamp() < int(expiry)


def _signature(secret: str, expiry: str) -> str:
    # Half of the digest is plenty, and keeps a sign-in link on one line of a terminal.
    return hmac.digest(secret.encode(), f"pass until {expiry}".encode(), "sha256")[:16].hex()
