"""What each piece of news does to a provider's health: the provider's half of the failure table."""

from dataclasses import replace
from datetime import datetime

from zora_py.core.failure import Failure, FailureKind, allowance_spent
from zora_py.core.health import Health, Outage
from zora_py.core.provider import AuthStatus
from zora_py.core.timing import HOUR, MINUTE, after

OVERLOADS_BEFORE_OUT = 3
# A stated wait longer than this is not worth sitting out while another provider is idle.
LONGEST_QUICK_WAIT = 2.0
# A degraded provider gets no jobs, so only time can give it the chance to recover.
DEGRADED_FOR = MINUTE
# Limits lift early, and accounts get topped up.
LONGEST_GAP_BETWEEN_TRIALS = HOUR
# Gemini asks for a wait of some seconds even when the whole day is spent.
SHORTEST_DAILY_WAIT = 2 * MINUTE

_UNTIL_A_PROBE_PASSES = (FailureKind.AUTH, FailureKind.MODEL_UNAVAILABLE)


def fresh(fingerprint: str, login: str, problem: str | None) -> Health:
    """The health of a provider that is new, or whose setup has just changed."""
    health = Health(fingerprint, login)
    return _locked_out(health, Failure(FailureKind.AUTH, problem)) if problem else health


def after_success(health: Health, *, is_trial: bool) -> Health:
    if health.outage and not is_trial:
        return health  # a request from before the outage says nothing about it
    auth = replace(health.auth, valid=True, reachable=True, requires_interaction=False, detail="")
    return Health(health.fingerprint, health.login, auth, last_error=health.last_error)


def after_failure(health: Health, failure: Failure, now: datetime, *, is_trial: bool) -> Health:
    if failure.kind in _UNTIL_A_PROBE_PASSES:
        return _locked_out(health, failure)
    if not failure.is_quota_error and failure.kind is not FailureKind.OVERLOADED:
        return health
    if health.outage and not is_trial:
        # Ten jobs that hit one limit together must not double the cooldown ten times.
        return _extended(health, health.outage, failure, now)
    health = replace(health, last_error=failure)
    if failure.kind is FailureKind.OVERLOADED:
        health = replace(
            health,
            overloads_in_a_row=health.overloads_in_a_row + 1,
            degraded_until=after(now, DEGRADED_FOR),
        )
    wait = _cooldown(health, failure)
    if wait is None:
        return replace(health, outage=None)
    outage = _outage(failure, now, wait)
    return replace(health, outage=outage, cooldowns_in_a_row=health.cooldowns_in_a_row + 1)


def after_allowance_spent(health: Health, until: datetime, now: datetime, why: str = "") -> Health:
    """The vendor reported nothing left, so step aside before it has to refuse."""
    if health.outage or until <= now:
        return health
    cause = Failure(FailureKind.QUOTA, why) if why else allowance_spent()
    return replace(health, outage=_outage(cause, now, (until - now).total_seconds()))


def after_probe(health: Health, auth: AuthStatus, now: datetime) -> Health:
    if auth.valid is False:
        failure = Failure(FailureKind.AUTH, auth.detail or "The credential was rejected.")
        return replace(_locked_out(health, failure), auth=auth)
    if not auth.reachable:
        return health
    if health.outage and health.outage.trial_at is None:
        # A probe cannot prove that a request would work, so it earns a trial and no more.
        return replace(health, auth=auth, outage=replace(health.outage, trial_at=now, since=now))
    proved = health.auth.valid if auth.valid is None else auth.valid
    return replace(health, auth=replace(auth, valid=proved))


def after_new_login(health: Health, login: str, now: datetime) -> Health:
    """It may cure a rejection. A cooldown stands, since agents renew their logins by themselves."""
    outage = health.outage
    if outage and outage.trial_at is None:
        outage = replace(outage, trial_at=now, since=now)
    return replace(health, login=login, outage=outage)


def is_out(health: Health, now: datetime) -> bool:
    outage = health.outage
    if outage is None or outage.trial_at is None:
        return outage is not None
    # If the clock has been set back, the wait can no longer be told: a trial will settle it.
    return (outage.since or now) <= now < outage.trial_at


def is_degraded(health: Health, now: datetime) -> bool:
    """Not once it has been out: the cooldown was its penalty, and a trial must reach it."""
    until = health.degraded_until
    return not health.outage and until is not None and after(until, -DEGRADED_FOR) <= now < until


def score(health: Health, now: datetime) -> float:
    if is_out(health, now):
        return 0.0
    strikes = health.overloads_in_a_row if is_degraded(health, now) else 0
    return round(1 - strikes / OVERLOADS_BEFORE_OUT, 2)


def _cooldown(health: Health, failure: Failure) -> float | None:
    stated = failure.retry_after or 0.0
    doubling = 2.0 ** min(health.cooldowns_in_a_row, 16)
    match failure.kind:
        case FailureKind.RATE_LIMIT:
            return stated or MINUTE
        case FailureKind.QUOTA:
            misleading = failure.is_daily and stated < SHORTEST_DAILY_WAIT
            return stated if stated and not misleading else min(MINUTE * doubling, HOUR)
        case _ if stated > LONGEST_QUICK_WAIT:
            return stated
        case _ if health.overloads_in_a_row >= OVERLOADS_BEFORE_OUT:
            return min(15 * doubling, 10 * MINUTE)
        case _:
            return None


def _outage(cause: Failure, now: datetime, wait: float) -> Outage:
    gap = min(wait, LONGEST_GAP_BETWEEN_TRIALS)
    return Outage(cause, until=after(now, wait), trial_at=after(now, gap), since=now)


def _extended(health: Health, outage: Outage, failure: Failure, now: datetime) -> Health:
    wait = failure.retry_after
    if wait and outage.until and after(now, wait) > outage.until:
        return replace(health, outage=_outage(failure, now, wait), last_error=failure)
    return health


def _locked_out(health: Health, failure: Failure) -> Health:
    auth = health.auth
    if failure.is_auth_error:
        auth = replace(auth, valid=False, requires_interaction=True, detail=failure.message)
    return replace(health, auth=auth, outage=Outage(failure), last_error=failure)
