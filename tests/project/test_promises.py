import json
import shutil
from datetime import datetime

import pytest

from support.release import (
    FLAG_FORGETTING,
    FLEET_MIGRATIONS,
    RELEASED,
    SURFACE,
    everything_in,
    holds,
    surface,
)
from support.sandbox import provider
from zora_py import JobStatus
from zora_py.core.timing import utc_now
from zora_py.store.sqlite.migrations import MIGRATIONS
from zora_py.testing import Say


def test_the_public_surface_loses_nothing_and_grows_only_on_purpose(zora, vendor):
    zora.start(provider("a", vendor()))
    promised, actual = set(SURFACE.read_text().splitlines()), surface(zora)

    assert sorted(promised - actual) == [], "these were promised"
    assert sorted(actual - promised) == [], "if these are meant, see tests/support/release.py"


def test_the_current_schema_has_a_database_on_file():
    assert (RELEASED / f"schema-{len(MIGRATIONS)}.db").exists()
    assert (RELEASED / f"fleet-{len(FLEET_MIGRATIONS)}.sql").exists()


@pytest.mark.parametrize("database", sorted(RELEASED.glob("*.db")), ids=lambda path: path.stem)
def test_a_released_database_opens_whole_and_its_jobs_resume(zora, vendor, database):
    then = json.loads(database.with_suffix(".json").read_text())
    assert {job["status"] for job in then["jobs"]} == set(JobStatus)
    zora.home.create()
    shutil.copy(database, zora.home.database)
    zora.clock.offset = datetime.fromisoformat(then["jobs"][0]["updated_at"]) - utc_now()
    model = vendor(Say("Resumed."), protocol="anthropic")
    zora.start(provider("new", model, cost_tier="free"), policy=FLAG_FORGETTING)

    now = json.loads(json.dumps(everything_in(zora)))
    assert holds(now["events"], then["events"])
    assert holds(now["handoffs"], then["handoffs"])
    assert holds(now["memory"], then["memory"])
    assert all(
        any(holds(day, old) for day in now["usage"]["items"]) for old in then["usage"]["items"]
    )

    zora.client.decide("last", approve=True)
    for old, current in zip(then["jobs"], now["jobs"], strict=True):
        if JobStatus(old["status"]).has_ended:
            assert holds(current, old)
        else:
            assert zora.finish(zora.client.job(old["id"])).result == "Resumed."
    assert any("Attached words" in request.user_texts[-1] for request in model.requests)
    assert len(zora.client.notes()) == len(then["memory"]["items"]) - 1
