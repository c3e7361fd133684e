from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
import tomli_w

from support.sandbox import eventually, provider
from zora_py.config.schedules import Schedule
from zora_py.testing import Refuse


def runs(schedule, start, count, zone="UTC"):
    moment, found = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC), []
    for _ in range(count):
        moment = Schedule(schedule, zone).next_after(moment)
        found.append(moment.astimezone(ZoneInfo(zone)))
    return found


@pytest.mark.parametrize(
    ("schedule", "days"),
    [
        ("0 8 * * 0", "Sun04 Sun11 Sun18"),
        ("0 8 * * 7", "Sun04 Sun11 Sun18"),
        ("0 8 * * 1-5", "Thu01 Fri02 Mon05"),
        ("0 8 * * 5-7", "Fri02 Sat03 Sun04"),
        ("0 8 * JAN Sat-Sun", "Sat03 Sun04 Sat10"),
        ("0 8 * * */3", "Sat03 Sun04 Wed07"),
        ("0 8 6 * 5", "Fri02 Tue06 Fri09"),
        ("0 8 */2 * 5", "Fri09 Fri23 Fri13"),
        ("@weekly", "Sun04 Sun11 Sun18"),
        ("every 2d", "Sat03 Mon05 Wed07"),
    ],
)
def test_schedules_have_their_standard_meaning(schedule, days):
    assert " ".join(f"{run:%a%d}" for run in runs(schedule, "2026-01-01", 3)) == days


@pytest.mark.parametrize(
    ("schedule", "start", "expected"),
    [
        ("30 2 * * *", "2026-03-07T12:00", ["08 03:30 EDT", "09 02:30 EDT"]),
        ("30 1 * * *", "2026-10-31T12:00", ["01 01:30 EDT", "02 01:30 EST"]),
        ("0 8 * * *", "2026-10-31T07:00", ["31 08:00 EDT", "01 08:00 EST"]),
        (
            "*/30 * * * *",
            "2026-11-01T01:15",
            ["01 01:30 EDT", "01 01:00 EST", "01 01:30 EST", "01 02:00 EST"],
        ),
        ("0 * * * *", "2026-03-08T01:15", ["08 03:00 EDT", "08 04:00 EDT"]),
    ],
)
def test_a_clock_change_neither_skips_a_run_nor_doubles_one(schedule, start, expected):
    found = runs(schedule, start, len(expected), "America/New_York")

    assert [f"{run:%d %H:%M %Z}" for run in found] == expected


@pytest.mark.parametrize(
    "schedule", ["", "often", "61 * * * *", "* * * * 8", "* * * * */0", "* * *"]
)
def test_what_is_not_a_schedule(schedule):
    with pytest.raises(ValueError, match="five cron fields"):
        Schedule(schedule, "UTC")


def write_routine(zora, schedule, prompt="Report.", **settings):
    routine = {
        "routine": {"name": "report", "schedule": schedule, **settings},
        "task": {"prompt": prompt},
    }
    (zora.home.routines / "report.toml").write_text("# Mine.\n" + tomli_w.dumps(routine))


def jobs_after_looking(zora):
    zora.client.routines()
    return zora.client.jobs().items


def test_a_file_dropped_in_runs_with_no_request_to_prompt_it(zora, vendor):
    model = vendor()
    zora.start(provider("a", vendor()), provider("b", model))

    write_routine(
        zora, "every 1s", "Write {date}.md {not this}", model_preference="b", timezone="utc"
    )

    eventually(lambda: len(model.requests) >= 2)
    assert model.requests[0].user_texts == (f"Write {datetime.now(UTC):%Y-%m-%d}.md {{not this}}",)


def test_runs_missed_while_stopped_or_asleep_happen_once(zora, vendor):
    zora.start(provider("a", vendor()))
    write_routine(zora, "every 1h")
    assert jobs_after_looking(zora) == ()

    zora.stop()
    zora.clock.jump(hours=9)
    zora.start()
    [job] = jobs_after_looking(zora)
    zora.finish(job)
    zora.clock.jump(hours=9)

    assert len(jobs_after_looking(zora)) == len(jobs_after_looking(zora)) == 2
    assert zora.client.routines()[0].next_run > zora.clock()


def test_runs_do_not_pile_up_behind_an_exhausted_quota(zora, vendor):
    zora.start(provider("a", vendor(Refuse("quota", 80_000))))
    write_routine(zora, "*/5 * * * *")

    for _ in range(5):
        jobs = jobs_after_looking(zora)
        zora.clock.jump(minutes=6)

    assert len(jobs) == 1


def test_a_run_that_nobody_could_take_and_a_broken_file_show_in_status(zora, vendor):
    zora.start(provider("a", vendor()))
    write_routine(zora, "every 1h", max_cost_tier="free")
    (zora.home.routines / "broken.toml").write_text('[routine]\nschedule = "often"\n')
    zora.client.routines()
    zora.clock.jump(hours=2)

    assert jobs_after_looking(zora) == ()
    status = zora.cli("status").stderr
    assert 'The routine "report" did not run' in status
    assert 'broken.toml: routine.schedule: "often" is not a schedule' in status


@pytest.mark.heavy
def test_routines_are_added_run_paused_and_removed_from_the_command_line(zora, vendor):
    zora.start(provider("a", vendor()))

    assert zora.cli("routines", "add", "daily", "never", "Report.").returncode == 2
    assert "Next run" in zora.cli("routines", "add", "daily", "every 1d", "Report.").stdout
    assert zora.cli("routines", "run", "daily").stdout == "Hello.\n"
    assert zora.client.job("last").cwd == str(zora.work)
    zora.cli("routines", "pause", "daily")
    assert zora.cli("routines").stdout.endswith("paused\n")
    zora.clock.jump(days=3)
    zora.cli("routines", "resume", "daily")
    assert len(jobs_after_looking(zora)) == 1
    zora.cli("routines", "remove", "daily")
    assert zora.client.routines() == []


@pytest.mark.parametrize(
    ("name", "flags", "complaint"),
    [
        ("my job/1", (), "cannot name a routine"),
        ("daily", ("--provider", "mian"), 'Did you mean "main"?'),
        ("daily", ("--max-cost-tier", "free"), "No provider is as cheap as free"),
    ],
)
@pytest.mark.heavy
def test_a_routine_that_could_not_run_as_meant_is_not_added(daemon, vendor, name, flags, complaint):
    daemon.configure(provider("main", vendor(), cost_tier="metered"))

    assert complaint in daemon.cli("routines", "add", name, "@daily", "Tidy up", *flags).stderr
    assert list(daemon.home.routines.iterdir()) == []


@pytest.mark.heavy
def test_a_routine_is_checked_against_the_config_that_the_daemon_runs_on(daemon, vendor):
    daemon.configure(provider("main", vendor()))
    elsewhere = daemon.home.config.rename(daemon.work / "other.toml")
    daemon.cli("start", "--config", elsewhere)

    refused = daemon.cli("routines", "add", "daily", "@daily", "Tidy up", "--provider", "mian")

    assert 'Did you mean "main"?' in refused.stderr
