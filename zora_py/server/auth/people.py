"""Who a secret belongs to: the daemon's own user, or someone who has been given a token."""

import hashlib
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime

import anyio
from starlette.requests import Request

from zora_py.core.errors import Conflict, NotFound, StorageFailed, no_such
from zora_py.core.timing import utc_now
from zora_py.core.tokens import AccessToken, NewToken, Role
from zora_py.server.auth.passes import is_valid_pass, issue_pass
from zora_py.store.tokens import TokenStore

MAX_TOKENS = 1000
PERSON = "zora.person"
_ID_CHARS = 12


@dataclass(frozen=True, slots=True)
class Person:
    """The daemon's own user has no `name`, and no `digest` of a token."""

    name: str | None = None
    role: Role = Role.OPERATOR
    digest: str = ""


def person_of(request: Request) -> Person:
    """On the socket it is the daemon's own user."""
    person: Person = request.scope.get(PERSON, Person())
    return person


class People:
    """`secret` is the one in the file `token`. Passes are signed with the first of `pass_keys`.

    With `on_change`, other nodes have the same tokens, and may change them too.
    """

    def __init__(
        self,
        secret: str,
        store: TokenStore,
        pass_keys: Callable[[], Sequence[str]] = tuple,
        on_change: Callable[[], None] | None = None,
    ) -> None:
        self._secret = secret
        self._store = store
        self._pass_keys: Callable[[], list[str]] = lambda: [*pass_keys(), secret]
        self._on_change = on_change
        self._tokens: Mapping[str, AccessToken] = {}
        self._editing = anyio.Lock()
        self._loading = anyio.Lock()
        self._reading: dict[str, set[anyio.CancelScope]] = defaultdict(set)

    async def refresh(self) -> None:
        async with self._loading:
            before, self._tokens = self._tokens, await self._store.load()
        for revoked in before.keys() - self._tokens.keys():
            for scope in self._reading[revoked]:
                scope.cancel()

    async def identify(self, shown: Sequence[str]) -> Person | None:
        person = next(filter(None, map(self._owner_of, shown)), None)
        if person is None and self._on_change and any(shown):  # it may be only a moment old
            with suppress(StorageFailed):
                await self.refresh()
            return next(filter(None, map(self._owner_of, shown)), None)
        return person

    def pass_for(self, person: Person, expires_at: datetime) -> str:
        """It is signed with their token's digest too, so it is void once that is revoked."""
        signed = issue_pass(self._pass_keys()[0] + person.digest, expires_at)
        return f"{person.digest[:_ID_CHARS]}_{signed}" if person.digest else signed

    @contextmanager
    def until_revoked(self, person: Person) -> Iterator[None]:
        with anyio.CancelScope() as scope:
            self._reading[person.digest].add(scope)
            try:
                yield
            finally:
                self._reading[person.digest].remove(scope)

    async def tokens(self) -> list[AccessToken]:
        await self.refresh()
        return sorted(self._tokens.values(), key=lambda token: token.name)

    async def add(self, name: str, role: Role) -> NewToken:
        async with self._editing:
            tokens = await self.tokens()
            if any(token.name == name for token in tokens):
                raise Conflict(
                    f'There is already a token "{name}". Revoke it, or use another name.'
                )
            if len(tokens) >= MAX_TOKENS:
                raise Conflict(f"There are {MAX_TOKENS:,} tokens already. Revoke some.")
            secret, token = f"zora_{secrets.token_urlsafe(32)}", AccessToken(name, role, utc_now())
            await self._store.add(_digest_of(secret), token)
            await self._note_a_change()
        return NewToken(name, role, secret)

    async def revoke(self, name: str) -> AccessToken:
        async with self._editing:
            tokens = {token.name: token for token in await self.tokens()}
            if name not in tokens:
                raise NotFound(no_such("token", name, tokens))
            await self._store.remove(name)
            await self._note_a_change()
        return tokens[name]

    async def _note_a_change(self) -> None:
        if self._on_change:
            self._on_change()
        await self.refresh()

    def _owner_of(self, shown: str) -> Person | None:
        if secrets.compare_digest(shown.encode(), self._secret.encode()) or self._is_a_pass(shown):
            return Person()
        digest, (token_id, _, rest) = _digest_of(shown), shown.partition("_")
        if digest not in self._tokens and len(token_id) == _ID_CHARS:
            digest = next((each for each in self._tokens if each.startswith(token_id)), "")
            digest = digest if digest and self._is_a_pass(rest, digest) else ""
        token = self._tokens.get(digest)
        return Person(token.name, token.role, digest) if token else None

    def _is_a_pass(self, shown: str, digest: str = "") -> bool:
        return any(is_valid_pass(shown, key + digest, utc_now()) for key in self._pass_keys())


def _digest_of(secret: str) -> str:
    """A secret is random, so a quick hash is as good as a slow one."""
    return hashlib.sha256(secret.encode()).hexdigest()
