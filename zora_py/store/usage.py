"""Tokens and cost by day, for each provider and gateway key. They outlive the jobs behind them."""

import asyncio
from collections import defaultdict
from datetime import date, datetime
from functools import cache
from typing import Literal

import structlog

from zora_py.core.errors import StorageFailed, StorageUnavailable
from zora_py.core.usage import DailyUsage, Usage
from zora_py.store.database import Database, Statement

log = structlog.get_logger(__name__)

Table = Literal["daily_usage", "daily_key_usage"]

# How long turns are gathered before one write counts them all.
_GATHER_FOR = 0.25
_TOTALS = ("turns", "unpriced_turns", "input_tokens", "output_tokens", "cost_usd")


def count_usage(day: date, provider: str, usage: Usage) -> Statement:
    return _count("daily_usage", day, provider, [usage])


@cache
def add_to_totals(table: Table) -> str:
    """It takes a row of the table."""
    sums = ", ".join(f"{name} = {table}.{name} + excluded.{name}" for name in _TOTALS)
    return (
        f"INSERT INTO {table} VALUES (?, ?, ?, ?, ?, ?, ?) "
        f"ON CONFLICT (day, provider) DO UPDATE SET {sums}"
    )


def _count(table: Table, day: date, name: str, turns: list[Usage]) -> Statement:
    return (
        add_to_totals(table),
        (
            day.isoformat(),
            name,
            len(turns),
            sum(turn.cost_usd is None for turn in turns),
            sum(turn.input_tokens for turn in turns),
            sum(turn.output_tokens for turn in turns),
            sum(turn.cost_usd or 0.0 for turn in turns),
        ),
    )


class UsageStore:
    def __init__(self, database: Database, table: Table = "daily_usage") -> None:
        self._database = database
        self._table = table
        self._gathered: dict[tuple[date, str], list[Usage]] = defaultdict(list)
        self._writing = asyncio.Lock()
        self._has_news = asyncio.Event()

    def day_of(self, moment: datetime) -> date:
        return moment.astimezone(self._database.zone).date()

    def count_soon(self, at: datetime, name: str, usage: Usage) -> None:
        """For a turn that has no journal to be counted with. It returns at once."""
        self._gathered[self.day_of(at), name].append(usage)
        self._has_news.set()

    async def since(self, day: date) -> list[DailyUsage]:
        await self.flush()
        rows = await self._database.read(
            "SELECT day, provider, turns, input_tokens, output_tokens, "
            "CASE unpriced_turns WHEN 0 THEN round(cost_usd, 8) END, round(cost_usd, 8) "
            f"FROM {self._table} WHERE day >= ? ORDER BY day DESC, provider",
            day.isoformat(),
        )
        return [DailyUsage(date.fromisoformat(day), *rest) for day, *rest in rows]

    async def keep_flushing(self) -> None:
        while True:
            await self._has_news.wait()
            await asyncio.sleep(_GATHER_FOR)
            self._has_news.clear()
            await self.flush()

    async def flush(self) -> None:
        async with self._writing:
            batch, self._gathered = self._gathered, defaultdict(list)
            if not batch:
                return
            counts = [_count(self._table, *row, turns) for row, turns in sorted(batch.items())]
            try:
                await self._database.write(*counts)
            except StorageFailed as error:  # the caps still hold, as the ledger counts for itself
                log.warning("usage not saved", error=error)
                if isinstance(error, StorageUnavailable):  # it goes with the next
                    for row, turns in batch.items():
                        self._gathered[row] += turns
