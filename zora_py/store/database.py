"""What the store asks of a database. Its SQL is one text for SQLite and PostgreSQL."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, Protocol

import msgspec

from zora_py.core.errors import ZoraError


@dataclass(frozen=True, slots=True)
class Guard:
    """A statement that must change a row. If it does not, the whole write raises `otherwise`."""

    query: str
    parameters: Sequence[Any]
    otherwise: ZoraError


Statement = tuple[str, Sequence[Any]] | Guard


class Database(Protocol):
    #: Whether other daemons write to it.
    is_shared: bool
    #: In which its days are counted. None is this machine's.
    zone: tzinfo | None
    #: Follows `FROM notes`, and puts first those that match best. It takes `"word" OR "word"`.
    note_search: str

    async def read(self, query: str, *parameters: Any) -> list[Any]: ...

    async def write(self, *statements: Statement) -> None:
        """Returns once all of them are on disk. It is all or none, even if it raises.

        Only `OutcomeUnknown` leaves it open which.
        """

    async def aclose(self) -> None: ...


def as_json(value: object) -> str:
    return msgspec.json.encode(value).decode()
