"""What a vendor last said of its limits."""

import anyio

from zora_py.core.events import Done
from zora_py.core.failure import Failure, ProviderFailed, allowance_spent
from zora_py.core.provider import QuotaStatus
from zora_py.core.timing import Clock, after
from zora_py.wire.vendors.limits import Allowance

# Waiting this long costs less than handing a job over.
_WORTH_WAITING = 2.0
# How long a refusal that states no wait is taken to hold.
_UNSTATED_WAIT = 60.0


class QuotaWatch:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._heard = QuotaStatus()
        self._heard_at = clock()

    @property
    def status(self) -> QuotaStatus:
        until = self._heard.cooldown_until
        if self._heard.is_exhausted:
            until = until or after(self._heard_at, _UNSTATED_WAIT)
        return QuotaStatus() if until and until <= self._clock() else self._heard

    def note_allowance(self, allowance: Allowance) -> None:
        wait = allowance.spent_for
        self._heard = QuotaStatus(
            is_exhausted=wait is not None,
            remaining_requests=allowance.remaining_requests,
            cooldown_until=after(self._clock(), wait) if wait else None,
        )

    def note_failure(self, failure: Failure) -> None:
        if failure.is_quota_error:
            self._heard_at, wait = self._clock(), failure.retry_after
            until = after(self._heard_at, wait) if wait else None
            self._heard = QuotaStatus(is_exhausted=True, cooldown_until=until, health_score=0)

    def note_ending(self, ending: Done | Failure) -> None:
        if isinstance(ending, Failure):
            self.note_failure(ending)
        elif self._heard.health_score == 0:  # an answer disproves the last refusal
            self._heard = QuotaStatus()

    async def step_aside_if_spent(self) -> None:
        """Raises the refusal that the next request would meet, without sending it."""
        until = self.status.cooldown_until
        if until is None:
            return
        wait = (until - self._clock()).total_seconds()
        if wait > _WORTH_WAITING:
            raise ProviderFailed(allowance_spent(wait))
        await anyio.sleep(wait)
