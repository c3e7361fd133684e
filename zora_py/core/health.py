"""What is remembered about a provider between requests, and across restarts."""

from dataclasses import dataclass, field
from datetime import datetime

from zora_py.core.failure import Failure
from zora_py.core.provider import AuthStatus


@dataclass(frozen=True, slots=True)
class Outage:
    """A provider is out from a failure until a trial request succeeds.

    `until` is when it is expected back, and `trial_at` when one request may next try it, which
    can be sooner. Both are None while only a probe or a new credential can bring it back.
    """

    cause: Failure
    until: datetime | None = None
    trial_at: datetime | None = None
    since: datetime | None = None


@dataclass(frozen=True, slots=True)
class Health:
    """`fingerprint` identifies the model, endpoint and credential that the rest is true of.

    `login` identifies the stored login of an agent, as it was last seen.
    """

    fingerprint: str = ""
    login: str = ""
    auth: AuthStatus = field(default_factory=AuthStatus)
    outage: Outage | None = None
    last_error: Failure | None = None
    overloads_in_a_row: int = 0
    cooldowns_in_a_row: int = 0
    degraded_until: datetime | None = None
