import pytest

from support.sandbox import attempts, provider, shell
from zora_py import RequestError
from zora_py.testing import Say

CHECK = "cat verdict; test -e fixed"
UNTIL_GO = "echo run >> runs; until [ -e go ]; do sleep 0.02; done"


@pytest.fixture(autouse=True)
def _a_verdict(request):
    for name in {"zora", "daemon"} & set(request.fixturenames):
        (request.getfixturevalue(name).work / "verdict").write_text("2 tests failed\n")


def test_only_a_passing_check_makes_a_job_done(zora, vendor):
    model = vendor(Say("All tests pass."), shell("touch fixed"), Say("Now they do."))
    zora.start(provider("a", model))

    job = zora.run(check=CHECK)

    assert (job.status, job.result, job.check.passed) == ("done", "Now they do.", True)
    assert [run.exit_code for run in zora.events(job, "check")] == [1, 0]
    assert CHECK in model.requests[0].system
    assert "2 tests failed" in model.requests[1].user_texts[-1]


def test_after_three_failures_a_stronger_provider_steps_in(zora, vendor):
    cheap, strong = vendor(Say("Done!")), vendor(shell("ls"), shell("touch fixed"), Say("Fixed."))
    zora.start(provider("cheap", cheap, cost_tier="free"), provider("strong", strong))

    job = zora.run(check=CHECK)

    assert attempts(job) == [("cheap", "check_failed"), ("strong", None)]
    assert len(cheap.requests) == 3
    assert "2 tests failed" in strong.requests[0].user_texts[-1]
    assert (zora.provider("cheap").available, zora.provider("cheap").last_error) == (True, None)


def test_with_nobody_left_under_the_ceiling_it_fails_with_the_output(zora, vendor):
    dear = vendor()
    zora.start(provider("a", vendor(), cost_tier="free"), provider("b", dear, cost_tier="premium"))

    ran = zora.cli("run", "Fix it.", "--check", CHECK, "--max-cost-tier", "included")

    job = zora.client.job("last")
    assert (ran.returncode, ran.stdout, job.result, dear.requests) == (1, "", None, [])
    assert "2 tests failed" in job.error
    assert f"Check failed: {CHECK}" in ran.stderr

    (zora.work / "fixed").touch()
    assert zora.finish(zora.client.retry(job.id)).status == "done"


def test_it_runs_in_the_jobs_sandbox_and_environment(zora, vendor):
    zora.allow_bubblewrap()
    zora.start(provider("a", vendor()), policy=None)
    outside = zora.directory / "outside"

    job = zora.run(check=f'echo > {outside}; echo "$WORD"', env={"WORD": "mine", "PATH": ""})

    assert (job.check.output.split()[-1], outside.exists()) == ("mine", False)


def test_a_check_that_hangs_has_failed(zora, vendor):
    zora.start(
        provider("a", vendor()), policy={"shell": {"sandbox": "off", "max_execution_time": 0.1}}
    )

    job = zora.run(check="sleep 60")

    assert (job.status, job.check.exit_code, "Timed out" in job.error) == ("failed", None, True)


@pytest.mark.heavy
def test_after_a_crash_the_check_is_run_again_and_the_model_is_not_asked(daemon, vendor):
    model = vendor(Say("The answer."))
    daemon.start(provider("a", model))
    job = daemon.submit(check=UNTIL_GO)
    daemon.await_file("runs")

    daemon.kill()
    (daemon.work / "go").touch()
    daemon.start()

    assert (daemon.finish(job).result, len(model.requests)) == ("The answer.", 1)
    assert (daemon.work / "runs").read_text() == "run\nrun\n"


def test_steering_during_a_check_is_not_lost(zora, vendor):
    model = vendor(Say("First."), Say("Second."))
    zora.start(provider("a", model))
    job = zora.submit(check=UNTIL_GO)
    zora.await_file("runs")

    zora.client.steer(job.id, "One more thing.")
    (zora.work / "go").touch()

    assert zora.finish(job).result == "Second."
    assert model.requests[1].user_texts[-1] == "One more thing."


@pytest.mark.parametrize("approve", [True, False])
def test_with_no_sandbox_it_needs_approval_which_outlasts_a_restart(zora, vendor, approve):
    model = vendor()
    zora.start(provider("a", model), policy=None)
    job = zora.await_status(zora.submit(check="touch ran"), "needs_approval")

    zora.stop()
    zora.start()
    [asked] = zora.client.approvals()
    zora.client.decide(asked.id, approve=approve)

    assert zora.finish(job).status == ("done" if approve else "failed")
    assert ((zora.work / "ran").exists(), len(model.requests)) == (approve, 1)


def test_a_check_that_the_policy_forbids_is_refused_at_once(zora, vendor):
    zora.start(provider("a", vendor()), policy={"shell": {"allowed_commands": ["ls"]}})

    with pytest.raises(RequestError, match="check: Refused by policy: `make` is not in"):
        zora.submit(check="make test")


def test_a_dry_run_proves_nothing(zora, vendor):
    zora.start(provider("a", vendor()), policy={"dry_run": {"enabled": True}})

    assert "dry_run is on" in zora.run(check="true").error


def test_a_follow_up_keeps_the_check_unless_it_is_given_an_empty_one(zora, vendor):
    zora.start(provider("a", vendor()))
    zora.run(check="true")

    assert zora.run(continue_from="last").check.passed
    assert zora.run(continue_from="last", check="").check is None


def test_the_setup_runs_once_before_the_model_and_can_fail_the_job(zora, vendor):
    model = vendor(shell("cat prepared"), Say("Done."))
    zora.start(provider("a", model))

    assert zora.run(setup="echo ready >> prepared").status == "done"
    assert model.requests[1].results == ("ready\n",)
    failed = zora.run(setup="echo no network; exit 3")
    assert ("no network" in failed.error, len(model.requests)) == (True, 2)
    assert zora.events(failed, "setup")[0].exit_code == 3
