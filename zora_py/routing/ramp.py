"""Easing a provider back in after an outage, so that waiting jobs do not all come at once."""

from dataclasses import dataclass

_FIRST_LIMIT = 4
_LAST_LIMIT = 1024


@dataclass(frozen=True, slots=True)
class Ramp:
    """`limit` is how many jobs it may hold. That doubles after as many turns have succeeded."""

    limit: int = _FIRST_LIMIT
    successes: int = 0

    def after_success(self) -> "Ramp | None":
        if self.successes + 1 < self.limit:
            return Ramp(self.limit, self.successes + 1)
        return Ramp(self.limit * 2) if self.limit < _LAST_LIMIT else None
