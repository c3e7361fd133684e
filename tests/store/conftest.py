from contextlib import aclosing

import pytest

from zora_py.store.postgres.database import PostgresDatabase
from zora_py.store.postgres.opening import prepare
from zora_py.store.sqlite.database import SqliteDatabase
from zora_py.store.store import Store


@pytest.fixture(params=["sqlite", "postgres"])
async def database(request, tmp_path):
    if request.param == "sqlite":
        database = SqliteDatabase(tmp_path / "zora.db")
    else:
        server = request.getfixturevalue("postgres")
        database = PostgresDatabase(server.url(server.new_database()), connections=4, patience=10)
        await prepare(database)
    async with aclosing(database):
        yield database


@pytest.fixture
def store(database):
    return Store(database)
