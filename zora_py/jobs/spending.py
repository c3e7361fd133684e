"""What one attempt spends: its turns priced, counted against the caps, and journaled."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio

from zora_py.adapters.base import BaseProvider
from zora_py.core.events import Pause
from zora_py.core.usage import Usage
from zora_py.jobs.context import JobContext
from zora_py.jobs.journal.journal import Journal
from zora_py.jobs.slots import Slot
from zora_py.money.budget import AttemptBudget
from zora_py.money.prices import has_known_price, priced, with_model
from zora_py.routing.registry import Registry


class AttemptSpending:
    """`model` is the one that is asked for, and `model_reported` the one that an agent names."""

    def __init__(
        self,
        provider: BaseProvider,
        journal: Journal,
        context: JobContext,
        slot: Slot,
        registry: Registry,
    ) -> None:
        self._provider = provider
        self._journal = journal
        self._slot = slot
        self._registry = registry
        self._priced_as = with_model(provider.config, context.model_for(provider))
        self.model = self._priced_as.model
        self.model_reported: str | None = None
        self.budget = AttemptBudget(
            self._priced_as,
            accounts=lambda: [registry.account_of(provider)],
            own=context.budget,
            waiting=self._waiting_for_money,
        )

    def why_no_cap_could_hold(self) -> str | None:
        if self.budget.is_capped and not has_known_price(self._priced_as):
            return f"The price of {self.model} is unknown, so no cap could hold."
        return None

    async def charged(self, usage: Usage) -> Usage:
        # Shielded: what the provider has been paid for must reach the journal.
        with anyio.CancelScope(shield=True):
            if usage.tokens or not self._provider.is_agent:  # an agent also marks turns with it
                # A subscription may have begun to bill since the attempt began.
                billed_as = with_model(self._provider.config, self.model)
                usage = await priced(usage, billed_as, self.model_reported)
            await self.budget.charge(usage.cost_usd)
            await self._registry.note_quota(self._provider)
        return usage

    async def settle(self) -> None:
        """Pays for a reply that was cut short, and lets go of what is held."""
        if debt := self.budget.take_debt():
            self._journal.add(await self.charged(debt), self._provider.name)
        await self.budget.release()

    @asynccontextmanager
    async def _waiting_for_money(self) -> AsyncIterator[None]:
        journal, name = self._journal, self._provider.name
        reason = (
            f"Waiting for money: other turns on {name} hold what is left under its cap on cost."
        )
        async with self._slot.given_up():
            journal.add(Pause(reason), name)
            try:
                await journal.commit()
                yield
            finally:
                journal.add(Pause(None), name)
        await journal.commit()
