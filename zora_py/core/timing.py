"""Instants are aware datetimes; durations are seconds."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

Clock = Callable[[], datetime]

MINUTE = 60.0
HOUR = 60 * MINUTE
DAY = 24 * HOUR
LONGEST_DURATION = 3650 * DAY

_UNIT_SECONDS = {
    **dict.fromkeys(["ms", "millisecond", "milliseconds"], 0.001),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], MINUTE),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], HOUR),
    **dict.fromkeys(["d", "day", "days"], DAY),
}
_NUMBER = r"\d{1,12}(?:\.\d+)?"
_UNIT = "|".join(sorted(_UNIT_SECONDS, key=len, reverse=True))
_TERM = rf"({_NUMBER}) ?({_UNIT})(?![a-z])"
DURATION_PATTERN = rf"(?:{_TERM},? ?)+"


def utc_now() -> datetime:
    return datetime.now(UTC)


def after(moment: datetime, seconds: float) -> datetime:
    return moment + timedelta(seconds=seconds)


def parse_duration(value: object) -> float:
    """Seconds from a number, or from text such as "90s" or "1h30m"."""
    seconds = _seconds(value)
    if seconds is None or not seconds >= 0:
        raise ValueError(
            f'{value!r} is not a duration. Write it like "90s", "1h30m" or a number of seconds.'
        )
    if seconds > LONGEST_DURATION:
        raise ValueError(f"{value!r} is too long. The longest duration is ten years.")
    return float(seconds)


def _seconds(value: object) -> float | None:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    if not isinstance(value, str):
        return None
    text = " ".join(value.lower().split())
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if re.fullmatch(DURATION_PATTERN, text):
        return sum(float(count) * _UNIT_SECONDS[unit] for count, unit in re.findall(_TERM, text))
    return None


def format_duration(seconds: float) -> str:
    """The two largest units, such as "1h30m" or "45s"."""
    if seconds < 1:
        return f"{max(seconds, 0):.2g}s"
    rest = round(seconds)
    terms: list[tuple[int, str]] = []
    for unit in "dhms":
        count, rest = divmod(rest, int(_UNIT_SECONDS[unit]))
        if count or terms:
            terms.append((count, unit))
    return "".join(f"{count}{unit}" for count, unit in terms[:2] if count)
