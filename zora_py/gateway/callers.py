"""Who is calling, and what each gateway key has spent."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from zora_py.config.credentials import Credentials
from zora_py.config.gateway import GatewayKey
from zora_py.core.errors import RequestError
from zora_py.core.timing import Clock
from zora_py.core.usage import Usage
from zora_py.gateway.errors import RetryLater
from zora_py.gateway.rate_limits import Traffic, Unit
from zora_py.money.caps import Budget, CapReached, has_caps
from zora_py.money.ledger import Account, Ledger
from zora_py.store.usage import UsageStore
from zora_py.system.inbound_http import secrets_shown


@dataclass(frozen=True, slots=True)
class Caller:
    """Without a key it is the user, on the socket or with the token."""

    key: GatewayKey | None = None

    @property
    def name(self) -> str:
        return self.key.name if self.key else ""

    def may_use(self, provider: str) -> bool:
        return not (self.key and self.key.providers) or provider in self.key.providers


class Callers:
    def __init__(
        self,
        *,
        keys: Callable[[], Sequence[GatewayKey]],
        token: str,
        credentials: Credentials,
        ledger: Ledger,
        traffic: Traffic,
        usage: UsageStore,
        clock: Clock,
    ) -> None:
        self._keys = keys
        self._token = token
        self._credentials = credentials
        self._ledger = ledger
        self._usage = usage
        self._clock = clock
        self._traffic = traffic
        self._by_secret()  # looking a secret up also hides it from the jobs

    def identify(self, headers: Mapping[str, str], *, is_trusted: bool) -> Caller:
        """A key's limits bind on the socket too, though none is needed there."""
        shown = secrets_shown(headers)
        for secret, caller in self._by_secret():
            if any(secrets.compare_digest(each.encode(), secret.encode()) for each in shown):
                return caller
        if is_trusted:
            return Caller()
        cause = "The API key is not one of Zora's." if any(shown) else "No API key was sent."
        raise RequestError(
            f"{cause} Send a key from [[gateway.keys]], or the secret in the file `token` in "
            "Zora's home, as a bearer token or in x-api-key.",
            code="invalid_api_key",
            status=401,
        )

    async def admit(self, caller: Caller) -> None:
        """Counts a request for a turn, or refuses it if the key is at one of its rate limits."""
        if (key := caller.key) is None:
            return
        while True:
            await self._refuse_at(key.max_requests_per_minute, "requests", key.name)
            await self._refuse_at(key.max_tokens_per_minute, "tokens", key.name)
            limit = key.max_requests_per_minute
            if not limit or await self._traffic.add_request(key.name, limit):
                return

    def accounts_of(self, caller: Caller) -> list[Account]:
        return [Account(self._ledger, caller.key)] if caller.key else []

    def cap_reached(self, caller: Caller, next_turn: float = 0) -> CapReached | None:
        return Account(self._ledger, caller.key).cap_reached(next_turn) if caller.key else None

    def budget_of(self, caller: Caller) -> Budget | None:
        if not (caller.key and has_caps(caller.key)):
            return None
        account = Account(self._ledger, caller.key)
        return Budget(0 if account.cap_reached() else account.left, "the key's budget")

    async def record(self, caller: Caller, usage: Usage) -> None:
        if caller.key:
            self._usage.count_soon(self._clock(), caller.name, usage)
            if caller.key.max_tokens_per_minute:
                await self._traffic.add_tokens(caller.name, usage.tokens)

    async def _refuse_at(self, limit: int | None, unit: Unit, key: str) -> None:
        if limit and (wait := await self._traffic.wait_for_room(key, unit, limit)):
            message = f'The key "{key}" is at its limit of {limit:,} {unit} a minute.'
            raise RetryLater(message, wait, is_limit=True)

    def _by_secret(self) -> list[tuple[str, Caller]]:
        keys, lookup = self._keys(), self._credentials.lookup
        known = [(secret, Caller(key)) for key in keys if (secret := lookup(key.api_key_env))]
        return [*known, (self._token, Caller())]
