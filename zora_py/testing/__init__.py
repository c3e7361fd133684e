"""Fake vendors and the provider contract, for testing without an account."""

from zora_py.testing.contract.runner import contract_tests
from zora_py.testing.contract.subject import Subject
from zora_py.testing.script import Call, Fault, Raw, Received, Refuse, Say
from zora_py.testing.vendor import FakeVendor

__all__ = [
    "Call",
    "FakeVendor",
    "Fault",
    "Raw",
    "Received",
    "Refuse",
    "Say",
    "Subject",
    "contract_tests",
]
