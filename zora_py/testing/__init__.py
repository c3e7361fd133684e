"""Fake vendors, for testing Zora and what is built on it without an account."""

from zora_py.testing.script import Call, Fault, Raw, Received, Refuse, Say
from zora_py.testing.vendor import FakeVendor

__all__ = ["Call", "FakeVendor", "Fault", "Raw", "Received", "Refuse", "Say"]
