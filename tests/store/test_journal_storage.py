import asyncio
import sqlite3
from contextlib import aclosing, closing
from pathlib import Path

import pytest

from support.sandbox import provider, shell, steps
from zora_py.core.errors import (
    ConfigError,
    NotFound,
    OutcomeUnknown,
    StorageRefused,
    StorageUnavailable,
)
from zora_py.store.database import Guard
from zora_py.store.sqlite.database import SqliteDatabase, write_error
from zora_py.store.sqlite.migrations import MIGRATIONS, migrate
from zora_py.testing import Refuse, Say

INSERT = "INSERT INTO provider_health VALUES (?, '{}')"


def count_commits(database):
    statements = []
    database._writer.set_trace_callback(statements.append)
    return lambda: statements.count("COMMIT")


async def test_concurrent_writes_share_a_durable_commit(tmp_path):
    async with aclosing(SqliteDatabase(tmp_path / "zora.db")) as database:
        commits = count_commits(database)

        await asyncio.gather(*(database.write((INSERT, [n])) for n in range(200)))

        assert commits() == 1
        assert await database.read("SELECT count(*) FROM provider_health") == [(200,)]
        assert await database.read("PRAGMA journal_mode") == [("wal",)]
        assert database._writer.execute("PRAGMA synchronous").fetchone() == (2,)


async def test_a_bad_write_is_undone_whole_and_spares_its_neighbours(database):
    bad = database.write((INSERT, ["half"]), (INSERT, ["half"]))

    outcomes = await asyncio.gather(bad, database.write((INSERT, ["good"])), return_exceptions=True)

    assert isinstance(outcomes[0], StorageRefused)
    assert await database.read("SELECT name FROM provider_health") == [("good",)]


async def test_a_guard_that_changes_nothing_undoes_the_write_and_is_what_is_raised(database):
    guard = Guard("DELETE FROM provider_health WHERE name = ?", ["absent"], NotFound("Gone."))

    with pytest.raises(NotFound):
        await database.write((INSERT, ["twice"]), guard, (INSERT, ["twice"]))

    assert await database.read("SELECT name FROM provider_health") == []


def test_commits_do_not_grow_with_tokens(zora, vendor):
    zora.start(provider("a", vendor(Say("A first job."), Say("token  " * 2000))))
    zora.run()
    commits = count_commits(zora.engine.store._database)

    assert zora.run().status == "done"
    assert commits() == 3  # submitted, running, done


def test_a_call_is_on_disk_before_it_runs_and_its_result_before_the_next_request(zora, vendor):
    count = "SELECT count(*) FROM events WHERE instr(entry, ?)"
    source = f"""
        import sqlite3
        database = sqlite3.connect({str(zora.home.database)!r})
        print(database.execute({count!r}, ['"type":"tool_call"']).fetchone()[0])
    """
    zora.install("calls-on-disk", source)
    results_on_disk = []

    def model(request):
        results_on_disk.append(zora.sql(count, '"type":"tool_result"')[0][0])
        return shell("calls-on-disk") if len(request.results) < 3 else Say("Done.")

    zora.start(provider("a", vendor(model)))
    job = zora.run()

    assert [result.output for result in zora.events(job, "tool_result")] == ["1\n", "2\n", "3\n"]
    assert results_on_disk == [0, 1, 2, 3]


def test_the_task_and_the_schema_are_written_once(zora, vendor):
    script = steps(3, until=2, then=Refuse("quota"))
    zora.start(provider("a", vendor(script)), provider("b", vendor(Say("{}"))))
    statements = []
    zora.engine.store._database._writer.set_trace_callback(statements.append)

    job = zora.run("A TASK", schema={"title": "A SCHEMA"})

    assert job.result == "{}"
    assert [sum(text in each for each in statements) for text in ("A TASK", "A SCHEMA")] == [1, 1]
    assert zora.client.handoffs(job.id)[0].task == "A TASK"


@pytest.mark.parametrize(
    ("code", "is_committing", "kind"),
    [
        (sqlite3.SQLITE_FULL, True, StorageUnavailable),
        (sqlite3.SQLITE_IOERR_WRITE, True, StorageUnavailable),
        (sqlite3.SQLITE_IOERR_FSYNC, True, OutcomeUnknown),
        (sqlite3.SQLITE_IOERR_READ, False, StorageUnavailable),
    ],
)
def test_only_a_commit_that_may_have_landed_has_an_unknown_outcome(code, is_committing, kind):
    error = sqlite3.OperationalError("disk I/O error")
    error.sqlite_errorcode = code

    assert type(write_error(Path("zora.db"), error, is_committing=is_committing)) is kind


def test_a_later_migration_keeps_the_data_and_a_failed_one_changes_nothing(tmp_path):
    with closing(sqlite3.connect(tmp_path / "zora.db", isolation_level=None)) as database:
        migrate(database)
        database.execute(INSERT, ["kept"])
        step = "ALTER TABLE provider_health ADD note TEXT DEFAULT 'new'"

        with pytest.raises(sqlite3.OperationalError):
            migrate(database, [*MIGRATIONS, step, "NOT SQL"])
        assert database.execute("PRAGMA user_version").fetchone() == (len(MIGRATIONS),)

        migrate(database, [*MIGRATIONS, step])
        assert database.execute("SELECT name, note FROM provider_health").fetchall() == [
            ("kept", "new")
        ]


def test_a_file_that_is_not_a_database_is_left_alone(tmp_path):
    (tmp_path / "zora.db").write_text("precious notes " * 100)

    with pytest.raises(ConfigError, match="move it away"):
        SqliteDatabase(tmp_path / "zora.db")
    assert (tmp_path / "zora.db").read_text() == "precious notes " * 100
