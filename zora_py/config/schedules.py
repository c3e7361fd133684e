"""When a routine is next due: standard cron and intervals, on APScheduler's triggers."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from zora_py.core.timing import after, parse_duration

_SHORTHANDS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
# In cron's order. APScheduler counts from Monday, so it is only ever given names.
_DAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")
_HOW = 'Write five cron fields, like "0 8 * * 1-5", or an interval, like "every 30m".'
_TICK = timedelta(microseconds=1)


class Schedule:
    """Raises `ValueError` for text that is no schedule. With no `zone` it uses this machine's."""

    def __init__(self, text: str, zone: str | None) -> None:
        from tzlocal import get_localzone

        self.zone: tzinfo = ZoneInfo(zone) if zone else get_localzone()
        self.interval: float | None = None
        self._triggers: list[Any] = []
        text = " ".join(text.lower().split())
        fields = _SHORTHANDS.get(text, text).split()
        try:
            if len(fields) in (5, 6) and "every" not in text:
                self._read_cron(fields)
            else:
                self.interval = max(parse_duration(re.sub(r"^@?every ", "", text)), 1.0)
        except ValueError:
            raise ValueError(f'"{text}" is not a schedule. {_HOW}') from None

    def next_after(self, moment: datetime) -> datetime | None:
        if self.interval:
            return after(moment, self.interval)
        return min(
            filter(None, (self._next(trigger, moment) for trigger in self._triggers)), default=None
        )

    def _read_cron(self, fields: list[str]) -> None:
        from apscheduler.triggers.cron import CronTrigger

        second, minute, hour, day, month, weekday = fields if len(fields) == 6 else ["0", *fields]
        days = {"day": day, "day_of_week": _weekday_names(weekday)}
        # Cron runs on either kind of day when both are restricted.
        either = not day.startswith("*") and not weekday.startswith("*")
        variants = [{name: value} for name, value in days.items()] if either else [days]
        times = {"second": second, "minute": minute, "hour": hour, "month": month}
        self._triggers = [CronTrigger(**times, **variant, timezone=UTC) for variant in variants]
        self._runs_every_hour = hour == "*"

    def _next(self, trigger: Any, moment: datetime) -> datetime | None:
        """The trigger reads a wall clock that never changes, and the zone is applied after.

        So a time that the clocks skip runs just after the change, and one that they repeat runs
        once, unless the schedule is for every hour.
        """
        local = moment.astimezone(self.zone)
        # From an hour back, as around a change the wall clock's order is not time's order.
        is_near_change = any(
            (moment + timedelta(hours=hours)).astimezone(self.zone).utcoffset() != local.utcoffset()
            for hours in (-2, 2)
        )
        wall = local.replace(tzinfo=UTC, fold=0) - timedelta(hours=1 if is_near_change else 0)
        folds = (0, 1) if self._runs_every_hour else (0,)
        found: list[datetime] = []
        horizon = local.replace(tzinfo=UTC) + timedelta(hours=2 if is_near_change else 0)
        while (not found or wall <= horizon) and (
            wall := trigger.get_next_fire_time(None, wall + _TICK)
        ):
            instants = (wall.replace(tzinfo=self.zone, fold=fold).astimezone(UTC) for fold in folds)
            found += [instant for instant in instants if instant > moment]
        return min(found, default=None)


def _weekday_names(field: str) -> str:
    days: set[int] = set()
    for term in field.split(","):
        span, _, step = term.partition("/")
        first, _, last = ("0-6" if span == "*" else span).partition("-")
        start = _weekday_number(first)
        end = _weekday_number(last) if last else (6 if step else start)
        end += 7 if end < start else 0  # as in "fri-sun"
        days |= {day % 7 for day in range(start, end + 1, int(step or 1))}
    return ",".join(_DAYS[day] for day in sorted(days))


def _weekday_number(word: str) -> int:
    if word.isdecimal() and int(word) <= 7:
        return int(word)
    return _DAYS.index(word[:3])


@lru_cache(maxsize=256)
def schedule_of(text: str, zone: str | None) -> Schedule:
    return Schedule(text, zone)
