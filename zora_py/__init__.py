"""Zora finishes an agent task whichever provider runs out.

What is listed here and in `zora_py.testing` is the public API. Everything else may change.
"""

from zora_py.client import Client
from zora_py.core.bundle import HandoffBundle
from zora_py.core.errors import DaemonUnavailable, RequestError, ZoraError
from zora_py.core.events import AgentEvent, Entry, JobStatus
from zora_py.core.job import Job
from zora_py.core.provider import AuthStatus, CostTier, Provider, QuotaStatus
from zora_py.core.task import TaskContext

__all__ = [
    "AgentEvent",
    "AuthStatus",
    "Client",
    "CostTier",
    "DaemonUnavailable",
    "Entry",
    "HandoffBundle",
    "Job",
    "JobStatus",
    "Provider",
    "QuotaStatus",
    "RequestError",
    "TaskContext",
    "ZoraError",
]
