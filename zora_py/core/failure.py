"""Why an attempt ended without an answer. An adapter classifies a failure once, into this."""

from dataclasses import dataclass
from enum import StrEnum


class FailureKind(StrEnum):
    AUTH = "auth"
    QUOTA = "quota"
    RATE_LIMIT = "rate_limit"
    OVERLOADED = "overloaded"
    CONTEXT_LENGTH = "context_length"
    MODEL_UNAVAILABLE = "model_unavailable"
    BAD_REQUEST = "bad_request"
    CONTENT_FILTER = "content_filter"
    # These are the model's own trouble, which says nothing of its vendor.
    BAD_REPLY = "bad_reply"
    LOOP = "loop"
    CHECK_FAILED = "check_failed"
    # These two are Zora's own doing, not a vendor's.
    MAX_TURNS = "max_turns"
    ABORTED = "aborted"


@dataclass(frozen=True, slots=True)
class Failure:
    """The `error` event.

    `retry_after` is the wait that the vendor stated, in seconds. `is_daily` marks a quota that
    is counted by the day or longer.
    """

    kind: FailureKind
    message: str
    retry_after: float | None = None
    is_daily: bool = False

    @property
    def is_auth_error(self) -> bool:
        return self.kind is FailureKind.AUTH

    @property
    def is_quota_error(self) -> bool:
        return self.kind in (FailureKind.QUOTA, FailureKind.RATE_LIMIT)

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


class ProviderFailed(Exception):
    """Carries a failure up to the edge of `execute`, where it becomes the `error` event."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(str(failure))
        self.failure = failure


class OverBudget(ProviderFailed):
    """A cap on cost has no room for the next turn. `cost` is what it needs, if that is the bar."""

    def __init__(self, message: str, cost: float | None = None) -> None:
        super().__init__(Failure(FailureKind.ABORTED, message))
        self.cost = cost


def unusable_reply(message: str) -> ProviderFailed:
    return ProviderFailed(Failure(FailureKind.OVERLOADED, message))


def bad_request(message: str) -> ProviderFailed:
    """This provider cannot take the request, though another may."""
    return ProviderFailed(Failure(FailureKind.BAD_REQUEST, message))


def bad_reply(problem: str) -> ProviderFailed:
    """The model is told the `problem`, and tries again."""
    return ProviderFailed(Failure(FailureKind.BAD_REPLY, problem))


def allowance_spent(wait: float | None = None) -> Failure:
    return Failure(FailureKind.RATE_LIMIT, "The vendor reports that nothing is left for now.", wait)


def turn_limit_reached() -> Failure:
    return Failure(
        FailureKind.MAX_TURNS,
        "The job used all its turns (max_turns) before it had an answer. "
        "`zora retry` gives it as many again.",
    )
