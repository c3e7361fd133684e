"""Tokens and cost by day and provider. These totals outlive the jobs behind them."""

from datetime import date, datetime

from zora_py.core.usage import DailyUsage, Usage
from zora_py.store.database import Database, Statement


def count_usage(at: datetime, provider: str, usage: Usage) -> Statement:
    """A day is this machine's day."""
    return (
        "INSERT INTO daily_usage VALUES (?, ?, 1, ?, ?, ?, ?) "
        "ON CONFLICT (day, provider) DO UPDATE SET turns = turns + 1, "
        "unpriced_turns = unpriced_turns + excluded.unpriced_turns, "
        "input_tokens = input_tokens + excluded.input_tokens, "
        "output_tokens = output_tokens + excluded.output_tokens, "
        "cost_usd = cost_usd + excluded.cost_usd",
        (
            at.astimezone().date().isoformat(),
            provider,
            usage.cost_usd is None,
            usage.input_tokens,
            usage.output_tokens,
            usage.cost_usd or 0.0,
        ),
    )


class UsageStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def since(self, day: date) -> list[DailyUsage]:
        rows = await self._database.read(
            "SELECT day, provider, turns, input_tokens, output_tokens, "
            "CASE unpriced_turns WHEN 0 THEN round(cost_usd, 8) END, round(cost_usd, 8) "
            "FROM daily_usage WHERE day >= ? ORDER BY day DESC, provider",
            day.isoformat(),
        )
        return [DailyUsage(date.fromisoformat(day), *rest) for day, *rest in rows]
