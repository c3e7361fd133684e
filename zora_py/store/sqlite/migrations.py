"""The database's schema, as the ordered steps that build it. A released step is never edited."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from zora_py.core.errors import ConfigError

APPLICATION_ID = int.from_bytes(b"ZORA")
# In its place once the home has begun to join a fleet, so that no release resumes a job from it.
MOVED_ID = int.from_bytes(b"ZORM")

MIGRATIONS: Sequence[str] = (
    """
    CREATE TABLE jobs (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        idempotency_key TEXT UNIQUE,
        request_digest TEXT,
        follows TEXT,
        status TEXT NOT NULL,
        updated_at REAL NOT NULL,
        summary TEXT NOT NULL
    );
    CREATE INDEX jobs_by_status ON jobs (status, number);
    CREATE INDEX jobs_by_age ON jobs (updated_at);
    CREATE INDEX jobs_by_parent ON jobs (follows) WHERE follows IS NOT NULL;

    CREATE TABLE events (
        job_id TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
        seq INTEGER NOT NULL,
        entry TEXT NOT NULL,
        PRIMARY KEY (job_id, seq)
    );

    CREATE TABLE handoffs (
        number INTEGER PRIMARY KEY,
        job_id TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
        bundle TEXT NOT NULL
    );
    CREATE INDEX handoffs_by_job ON handoffs (job_id);

    CREATE TABLE attachments (
        number INTEGER PRIMARY KEY,
        job_id TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
        name TEXT NOT NULL,
        media_type TEXT NOT NULL,
        data BLOB NOT NULL
    );
    CREATE INDEX attachments_by_job ON attachments (job_id);

    CREATE TABLE provider_health (
        name TEXT PRIMARY KEY,
        health TEXT NOT NULL
    );

    CREATE TABLE daily_usage (
        day TEXT NOT NULL,
        provider TEXT NOT NULL,
        turns INTEGER NOT NULL,
        unpriced_turns INTEGER NOT NULL,
        input_tokens INTEGER NOT NULL,
        output_tokens INTEGER NOT NULL,
        cost_usd REAL NOT NULL,
        PRIMARY KEY (day, provider)
    );

    -- The same, with a gateway key's name as the provider.
    CREATE TABLE daily_key_usage AS SELECT * FROM daily_usage;
    CREATE UNIQUE INDEX key_usage_by_day ON daily_key_usage (day, provider);

    CREATE TABLE responses (
        id TEXT PRIMARY KEY,
        owner TEXT NOT NULL,
        thread TEXT NOT NULL,
        follows TEXT,
        expires_at REAL NOT NULL,
        items BLOB NOT NULL
    );
    CREATE INDEX responses_by_thread ON responses (thread, expires_at);

    CREATE TABLE signatures (
        owner TEXT NOT NULL,
        label TEXT NOT NULL,
        expires_at REAL NOT NULL,
        parts BLOB NOT NULL,
        PRIMARY KEY (owner, label)
    );
    CREATE INDEX signatures_by_age ON signatures (expires_at);

    CREATE TABLE routines (
        name TEXT PRIMARY KEY,
        state TEXT NOT NULL
    );

    CREATE TABLE notes (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        text TEXT NOT NULL UNIQUE,
        created_at TEXT NOT NULL,
        job_id TEXT
    );
    CREATE VIRTUAL TABLE note_words USING fts5 (
        text, content = notes, content_rowid = id, tokenize = 'porter unicode61'
    );
    CREATE TRIGGER note_saved AFTER INSERT ON notes BEGIN
        INSERT INTO note_words (rowid, text) VALUES (new.id, new.text);
    END;
    CREATE TRIGGER note_forgotten AFTER DELETE ON notes BEGIN
        INSERT INTO note_words (note_words, rowid, text) VALUES ('delete', old.id, old.text);
    END;
    """,
    """
    ALTER TABLE jobs ADD COLUMN epoch INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE jobs ADD COLUMN last_seq INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE jobs ADD COLUMN routine TEXT;

    -- What was asked never changes, so it is kept out of the summary that each commit rewrites.
    -- It is copied by removing the rest, since json_extract would cut a text short at a NUL.
    CREATE TABLE requests (
        job_id TEXT PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE,
        request TEXT NOT NULL
    );
    INSERT INTO requests SELECT id, json_remove(
        summary, '$.id', '$.cwd', '$.created_at', '$.updated_at', '$.status', '$.provider',
        '$.result', '$.error', '$.reason', '$.resume_at', '$.usage', '$.attempts',
        '$.attachments', '$.degraded'
    ) FROM jobs;
    UPDATE jobs SET
        last_seq = (SELECT coalesce(max(seq), 0) FROM events WHERE job_id = jobs.id),
        routine = json_extract(summary, '$.options.routine'),
        summary = json_remove(summary, '$.task', '$.options');
    CREATE INDEX jobs_by_routine ON jobs (routine, status) WHERE routine IS NOT NULL;

    -- A row for each status of a job that has not ended, and for no other.
    CREATE TABLE job_counts (
        status TEXT PRIMARY KEY,
        count INTEGER NOT NULL
    ) WITHOUT ROWID;
    INSERT INTO job_counts VALUES
        ('queued', 0), ('running', 0), ('waiting', 0), ('needs_approval', 0);
    UPDATE job_counts SET count = (SELECT count(*) FROM jobs WHERE status = job_counts.status);
    CREATE TRIGGER job_added AFTER INSERT ON jobs BEGIN
        UPDATE job_counts SET count = count + 1 WHERE status = new.status;
    END;
    CREATE TRIGGER job_moved_on AFTER UPDATE OF status ON jobs WHEN old.status != new.status BEGIN
        UPDATE job_counts SET count = count - 1 WHERE status = old.status;
        UPDATE job_counts SET count = count + 1 WHERE status = new.status;
    END;
    CREATE TRIGGER job_removed AFTER DELETE ON jobs BEGIN
        UPDATE job_counts SET count = count - 1 WHERE status = old.status;
    END;

    CREATE TABLE inbox (
        number INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        job_id TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
        type TEXT NOT NULL,
        content TEXT NOT NULL
    );
    CREATE INDEX inbox_by_job ON inbox (job_id);

    CREATE TABLE open_approvals (
        number INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        job_id TEXT NOT NULL UNIQUE REFERENCES jobs (id) ON DELETE CASCADE,
        approval TEXT NOT NULL
    );
    INSERT INTO open_approvals (id, job_id, approval)
    SELECT json_extract(entry, '$.content.id'), job_id, json_extract(entry, '$.content')
    FROM jobs JOIN events ON job_id = jobs.id AND seq = (
        SELECT max(seq) FROM events
        WHERE job_id = jobs.id AND json_extract(entry, '$.type') = 'approval'
    )
    WHERE status = 'needs_approval' AND json_extract(entry, '$.content.decision') = 'pending'
    ORDER BY jobs.number;

    CREATE TABLE tokens (
        name TEXT PRIMARY KEY,
        digest TEXT NOT NULL UNIQUE,
        token TEXT NOT NULL
    ) WITHOUT ROWID;

    -- Schema 1 told a refusal only by its words. A command that ran ends with how it exited.
    UPDATE events SET entry = json_set(entry, '$.content.is_refused', json('true'))
    WHERE (
        instr(entry, '"output":"Refused by policy: ')
        OR instr(entry, '"output":"Denied, so it was not run: ')
    )
    AND json_extract(entry, '$.type') = 'tool_result' AND json_extract(entry, '$.content.is_error')
    AND NOT instr(entry, '\\n[Exit status ') AND NOT instr(entry, '\\n[Timed out after ');
    """,
)


def check_compatible(path: Path, migrations: Sequence[str] = MIGRATIONS) -> None:
    """Refuses a database that this release cannot read, without changing a byte of it."""
    if not path.exists():
        return
    # Read-only, because the last writable connection to close rewrites the file from its log.
    has_log = path.with_name(f"{path.name}-wal").exists()
    uri = f"{path.as_uri()}?{'mode=ro' if has_log else 'immutable=1'}"
    with closing(sqlite3.connect(uri, uri=True)) as connection:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        (application,) = connection.execute("PRAGMA application_id").fetchone()
        (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if version > len(migrations):
        raise ConfigError(
            f"{path} was written by a newer Zora (schema {version}; this one reads up to "
            f"{len(migrations)}). It was left untouched. Upgrade Zora, or use another ZORA_HOME."
        )
    if application == MOVED_ID:
        raise ConfigError(
            f"The jobs in {path} have moved into a fleet. Put [fleet] back in the config, or move "
            "that file away to start afresh on this machine alone."
        )
    if tables and application != APPLICATION_ID:
        raise ConfigError(f"{path} is not Zora's database. Move it away, or use another ZORA_HOME.")


def migrate(connection: sqlite3.Connection, migrations: Sequence[str] = MIGRATIONS) -> None:
    """Applies the missing steps in one transaction, so a failure leaves the old schema whole."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version == len(migrations):
        return
    steps = ";".join(migrations[version:])
    try:
        connection.executescript(
            f"BEGIN IMMEDIATE; {steps}; PRAGMA application_id = {APPLICATION_ID};"
            f"PRAGMA user_version = {len(migrations)}; COMMIT;"
        )
    except sqlite3.Error:
        connection.rollback()
        raise
