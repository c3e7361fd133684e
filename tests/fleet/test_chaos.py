import pytest

from support import fleet_chaos


@pytest.mark.heavy
@pytest.mark.timeout(600)
@pytest.mark.usefixtures("postgres")
def test_every_job_finishes_once_and_under_its_cap_whatever_befalls_the_fleet(tmp_path):
    summary, violations = fleet_chaos.unleash(
        tmp_path, nodes=3, seed=1, jobs=100, kills=4, time_limit=400
    )

    assert violations == []
    assert "100 jobs on 3 nodes" in summary
    assert "1 of kill, 1 of freeze" in summary
