from datetime import UTC, datetime, timedelta

from zora_py import Failure, FailureKind
from zora_py.core.health import Health
from zora_py.routing.health import after_failure, is_degraded

NOW = datetime(2026, 1, 1, tzinfo=UTC)


def overloaded(health, retry_after=None):
    failure = Failure(FailureKind.OVERLOADED, "busy", retry_after)
    return after_failure(health, failure, NOW, is_trial=True)


def cooldown(health):
    return health.outage and (health.outage.until - NOW).total_seconds()


def test_one_overload_degrades_for_a_minute_unless_it_states_a_long_wait():
    health = overloaded(Health())

    assert [is_degraded(health, NOW + timedelta(seconds=s)) for s in (59, 60)] == [True, False]
    assert [cooldown(overloaded(Health(), wait)) for wait in (2, 3)] == [None, 3]


def test_from_the_third_in_a_row_the_cooldown_doubles_to_ten_minutes():
    health, waits = Health(), []
    for _ in range(10):
        health = overloaded(health)
        waits.append(cooldown(health))

    assert waits == [None, None, 15, 30, 60, 120, 240, 480, 600, 600]
