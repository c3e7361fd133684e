"""Keeping turns within every cap on cost, by setting aside the most that each could cost."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from zora_py.config.provider import ProviderConfig
from zora_py.core.purse import TooDear
from zora_py.core.timing import Clock
from zora_py.core.usage import CutUsage
from zora_py.routing.prices import costs_nothing, quote_for
from zora_py.routing.spending import Capped, Ledger

# With room for fewer tokens than this, a turn would pay for its prompt and get nowhere.
_SHORTEST_USEFUL_REPLY = 256


@dataclass(frozen=True, slots=True)
class Account:
    ledger: Ledger
    owner: Capped


class AttemptPurse:
    """Pays one provider, a turn at a time, out of accounts that other attempts share.

    `job_left` gives what is left under the job's own cap, if it has one.
    """

    def __init__(
        self,
        config: ProviderConfig,
        accounts: Sequence[Account],
        clock: Clock,
        job_left: Callable[[], float | None] = lambda: None,
    ) -> None:
        self.refusal: TooDear | None = None
        self._config = config
        self._accounts = accounts
        self._clock = clock
        self._job_left = job_left
        self._cost_of_more = 0.0
        self._owed: CutUsage | None = None

    @property
    def is_capped(self) -> bool:
        return not costs_nothing(self._config) and self._left() < math.inf

    async def reserve(self, prompt_tokens: int, output_tokens: int) -> int:
        self.release()
        quote = await quote_for(self._config, prompt_tokens)
        fewest = min(output_tokens, _SHORTEST_USEFUL_REPLY)
        while (tokens := quote.tokens_within(self._left(), output_tokens)) >= fewest:
            cost = quote.cost_of(tokens)
            # Turns under way seldom use all that they hold, so waiting beats giving up.
            if busy := self._short_of(cost):
                await busy.ledger.next_release()
                continue
            for account in self._accounts:
                account.ledger.hold(account.owner.name, self, cost)
            self._cost_of_more = quote.cost_of(tokens + 1)
            return tokens
        self._cost_of_more = quote.cost_of(fewest)
        raise self.fell_short()

    def fell_short(self) -> TooDear:
        self.refusal = TooDear(self._cost_of_more)
        return self.refusal

    def owe(self, usage: CutUsage) -> None:
        self._owed = usage

    def take_debt(self) -> CutUsage | None:
        owed, self._owed = self._owed, None
        return owed

    def release(self) -> None:
        """For once the turn has been charged, or has cost nothing."""
        for account in self._accounts:
            account.ledger.release(account.owner.name, self)

    def _left(self) -> float:
        now, job_left = self._clock(), self._job_left()
        shared = [account.ledger.left(account.owner, now) for account in self._accounts]
        return min([*shared, math.inf if job_left is None else job_left])

    def _short_of(self, cost: float) -> Account | None:
        """An account that could pay, but for what other turns hold."""
        for account in self._accounts:
            held = account.ledger.held(account.owner.name)
            if held and held + cost > account.ledger.left(account.owner, self._clock()):
                return account
        return None
