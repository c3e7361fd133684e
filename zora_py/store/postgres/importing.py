"""Copying a home's database into a fleet's, in one transaction."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import count

import msgspec

from zora_py.core.events import JobStatus
from zora_py.core.health import Health
from zora_py.store.database import Statement, as_json
from zora_py.store.postgres.database import PostgresDatabase
from zora_py.store.postgres.health import health_key
from zora_py.store.postgres.locks import lock
from zora_py.store.postgres.placements import enqueue
from zora_py.store.postgres.spending import LedgerName
from zora_py.store.routines import routine_prefix
from zora_py.store.sqlite.leaving import LeavingDatabase
from zora_py.store.usage import Table, add_to_totals

# Table, columns and order. Each row belongs to the job in its first column.
_OF_JOBS = (
    ("requests", "job_id, request", "rowid"),
    ("events", "job_id, seq, entry", "rowid"),
    ("handoffs", "job_id, bundle", "number"),
    ("attachments", "job_id, name, media_type, data", "number"),
    ("inbox", "job_id, id, type, content", "number"),
    ("open_approvals", "job_id, id, approval", "number"),
)
_OF_THE_GATEWAY = (
    ("responses", "id, owner, thread, follows, expires_at, items"),
    ("signatures", "owner, label, expires_at, parts"),
)
_LEDGERS: dict[Table, LedgerName] = {"daily_usage": "providers", "daily_key_usage": "keys"}


@dataclass(slots=True)
class Imported:
    """`renamed_tokens` had names that the fleet has given to others."""

    jobs: int = 0
    unfinished: int = 0
    renamed_tokens: dict[str, str] = field(default_factory=dict)


async def import_home(
    source: LeavingDatabase, database: PostgresDatabase, node: str
) -> Imported | None:
    """None if it was there already. Its jobs stay with `node`, where their directories are."""
    is_there = await database.read("SELECT 1 FROM imports WHERE id = ?", source.import_id)
    if is_there or source.has_arrived:  # perhaps in another fleet, where its jobs have gone on
        return None
    job_ids = [job_id for (job_id,) in source.rows("SELECT id FROM jobs")]
    there = await database.read("SELECT id FROM jobs WHERE id = ANY(?)", job_ids)
    tokens = dict(await database.read("SELECT name, digest FROM tokens"))
    copy = _Copy(source, node, skipped={job_id for (job_id,) in there}, tokens=tokens)
    await database.write_many(copy.statements())
    return copy.imported


class _Copy:
    """`skipped` are jobs that the fleet has, as after a home's copy. `tokens` are the fleet's."""

    def __init__(
        self, source: LeavingDatabase, node: str, skipped: set[str], tokens: dict[str, str]
    ) -> None:
        self.imported = Imported()
        self._source = source
        self._node = node
        self._skipped = skipped
        self._fleets_tokens = tokens

    def statements(self) -> Iterator[Statement]:
        yield lock("import")
        yield "INSERT INTO imports VALUES (?)", (self._source.import_id,)
        yield from self._jobs()
        for table, columns, order in _OF_JOBS:
            for row in self._source.rows(f"SELECT {columns} FROM {table} ORDER BY {order}"):
                if row[0] not in self._skipped:
                    yield _insert(table, columns), row
        for table, columns in _OF_THE_GATEWAY:
            for row in self._source.rows(f"SELECT {columns} FROM {table} ORDER BY rowid"):
                yield f"{_insert(table, columns)} ON CONFLICT DO NOTHING", row
        yield from self._notes()
        yield from self._tokens()
        yield from self._states()
        yield from self._usage()  # last, since the fleet's running jobs wait for these rows

    def _jobs(self) -> Iterator[Statement]:
        rest = "request_digest, follows, updated_at, epoch, last_seq, routine"
        insert = (
            f"INSERT INTO jobs (id, idempotency_key, status, summary, {rest}) VALUES (?, "
            "(SELECT ?::text EXCEPT SELECT idempotency_key FROM jobs WHERE idempotency_key = ?), "
            "?, ?, ?, ?, ?, ?, ?, ?)"
        )
        rows = f"SELECT id, idempotency_key, status, summary, {rest} FROM jobs ORDER BY number"
        for job_id, key, status, summary, *others in self._source.rows(rows):
            if job_id in self._skipped:
                continue
            summary = as_json(msgspec.json.decode(summary) | {"node": self._node})
            yield insert, (job_id, key, key, status, summary, *others)
            self.imported.jobs += 1
            if not JobStatus(status).has_ended:
                self.imported.unfinished += 1
                yield from enqueue(job_id, self._node, shared_dir=None)

    def _notes(self) -> Iterator[Statement]:
        """Each keeps its number, unless the fleet has given that to another."""
        rows = "SELECT id, text, created_at, job_id FROM notes ORDER BY id"
        for row in self._source.rows(rows):
            yield "INSERT INTO notes VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING", row
        yield (
            "SELECT setval('notes_id_seq', max(id)) FROM notes "
            "HAVING max(id) >= (SELECT last_value FROM notes_id_seq)",
            (),
        )
        for _, text, *rest in self._source.rows(rows):
            yield (
                "INSERT INTO notes (text, created_at, job_id) SELECT ?, ?, ? "
                "WHERE NOT EXISTS (SELECT 1 FROM notes WHERE md5(text) = md5(?))",
                (text, *rest, text),
            )

    def _tokens(self) -> Iterator[Statement]:
        fleets = self._fleets_tokens
        for name, digest, token in self._source.rows("SELECT name, digest, token FROM tokens"):
            if digest in fleets.values():
                continue
            if name in fleets:
                names = (f"{name}@{self._node}{n or ''}" for n in count())
                free = self.imported.renamed_tokens[name] = next(
                    n for n in names if n not in fleets
                )
                name, token = free, as_json(msgspec.json.decode(token) | {"name": free})
            yield "INSERT INTO tokens VALUES (?, ?, ?)", (name, digest, token)

    def _states(self) -> Iterator[Statement]:
        for name, state in self._source.rows("SELECT name, state FROM routines"):
            row = (routine_prefix(self._node) + name, state)
            yield "INSERT INTO routines VALUES (?, ?) ON CONFLICT DO NOTHING", row
        for name, health in self._source.rows("SELECT name, health FROM provider_health"):
            fingerprint = msgspec.json.decode(health, type=Health).fingerprint
            for whose in (self._node, None):  # the row does not say whether it is a CLI's
                row = (health_key(name, fingerprint, whose), health)
                yield "INSERT INTO provider_health VALUES (?, ?) ON CONFLICT DO NOTHING", row

    def _usage(self) -> Iterator[Statement]:
        for table, ledger in _LEDGERS.items():
            for row in self._source.rows(f"SELECT * FROM {table} ORDER BY day, provider"):
                day, account, _, unpriced_turns, _, _, cost = row
                yield add_to_totals(table), row
                yield (
                    "INSERT INTO spending VALUES (?, ?, ?, ?, ?, ?) "
                    "ON CONFLICT (ledger, day, account, node) DO UPDATE "
                    "SET cost = spending.cost + excluded.cost, "
                    "is_complete = spending.is_complete AND excluded.is_complete",
                    (
                        ledger,
                        date.fromisoformat(day),
                        account,
                        self._node,
                        cost,
                        not unpriced_turns,
                    ),
                )


def _insert(table: str, columns: str) -> str:
    return f"INSERT INTO {table} ({columns}) VALUES ({', '.join('?' for _ in columns.split())})"
