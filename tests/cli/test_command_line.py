import json
import re
import signal
import threading
import tomllib

import httpx
import pytest

from support.real_clis import CLIS, PROTOCOL, cli_provider, install_clis, lent_name
from support.sandbox import eventually, provider, steps
from zora_py.cli.main import zora as command_group
from zora_py.testing import Call, Refuse, Say


def test_run_starts_the_daemon_and_tells_of_the_handoff_on_stderr(daemon, vendor):
    daemon.configure(
        provider("first", vendor(steps(3, until=2, then=Refuse("quota")))),
        provider("second", vendor(steps(3), protocol="anthropic")),
    )

    done = daemon.cli("run", "Take three steps.")

    assert (done.returncode, done.stdout) == (0, "All done.\n")
    assert "shell echo 1 >> steps.txt" in done.stderr
    assert "first ran out of quota and is out until" in done.stderr
    assert "second takes over with 2 finished steps." in done.stderr
    assert done.stderr.count("first") == 2  # once at work, and once as it hands off
    assert re.search(r"\nDone by second in .+: 40 tokens in, 20 out, .+\.\n$", done.stderr)
    assert daemon.steps_taken() == [1, 2, 3]


@pytest.mark.parametrize(
    ("arguments", "stdin", "task"),
    [
        ([], "Café?\r\n".encode("utf-16"), "Café?"),
        (["Review", "this"], b"a diff\n", "Review this\n\na diff"),
    ],
)
def test_the_task_or_its_context_can_come_from_stdin(zora, vendor, arguments, stdin, task):
    zora.start(provider("a", vendor()))

    assert json.loads(zora.cli("ask", "--json", *arguments, stdin=stdin).stdout)["task"] == task


def test_a_failed_job_exits_1_with_nothing_on_stdout(zora, vendor):
    zora.start(provider("a", vendor(Refuse("content_filter"))))

    done = zora.cli("run", "Anything.")

    assert (done.returncode, done.stdout) == (1, "")
    assert "Failed: a: content_filter" in done.stderr
    assert done.stderr.count("content policy") == 1


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["run"], "There is no task"),
        (["run", "x", "--timeout", "soon"], 'Write it like "90s"'),
        (["run", "x", "--provider", "mian"], 'Did you mean "main"?'),
        (["run", "x", "--capability", "telepathy"], "main: lacks the capability telepathy"),
        (["run", "x", "--cwd", "missing"], "is not a directory"),
        (["run", "x", "--config", "other.toml"], "The daemon is running with"),
        (["show", ".."], 'There is no job ".."'),
    ],
)
def test_a_mistake_exits_2_and_says_how_to_fix_it(zora, vendor, arguments, complaint):
    zora.start(provider("main", vendor()))

    done = zora.cli(*arguments)

    assert done.returncode == 2
    assert complaint in done.stderr


@pytest.mark.heavy
def test_a_bad_config_is_reported_by_the_command_that_tried_to_start_the_daemon(daemon, vendor):
    daemon.configure(provider("main", vendor(), cost_teir="free"))

    done = daemon.cli("run", "Anything.")

    assert done.returncode == 2
    assert done.stderr == (
        f'Error: {daemon.home.config}: providers["main"].cost_teir: unknown key. '
        'Did you mean "cost_tier"?\n'
    )


@pytest.mark.parametrize(
    ("sent", "status"), [(signal.SIGINT, "cancelled"), (signal.SIGHUP, "running")]
)
def test_ctrl_c_cancels_the_job_and_a_closed_terminal_does_not(zora, vendor, sent, status):
    zora.start(provider("a", vendor(Say("Never", gate=threading.Event()))))
    as_in_a_terminal = lambda: signal.signal(sent, signal.SIG_DFL)  # noqa: E731
    with zora.spawn("run", "Anything.", preexec_fn=as_in_a_terminal) as command:
        assert any("is working" in line for line in command.stderr)
        command.send_signal(sent)
        command.wait()

    assert zora.client.job("last").status == status
    assert command.returncode == (130 if sent == signal.SIGINT else -sent)


def test_run_rides_through_a_restart_of_the_daemon(zora, vendor):
    model = vendor(Say("Never", gate=threading.Event()), Say("After the restart."))
    zora.start(provider("a", model))
    with zora.spawn("run", "Anything.") as command:
        eventually(lambda: model.open_streams)
        zora.stop()
        zora.start()

        assert command.communicate()[0] == "After the restart.\n"


@pytest.mark.heavy
def test_a_detached_job_can_be_watched_steered_moved_and_followed_up(zora, vendor):
    backup = vendor(Say("From the backup."))
    zora.start(provider("a", vendor(Say("Never", gate=threading.Event()))), provider("b", backup))

    job_id = zora.cli("run", "--detach", "The task.").stdout.strip()
    assert zora.cli("steer", job_id[:5], "Be", "brief.").returncode == 0
    assert zora.cli("handoff", "last", "b").returncode == 0

    assert "b takes over" in zora.cli("logs", "-f", job_id).stdout
    assert zora.cli("show", "last").stdout.endswith("\nFrom the backup.\n")
    assert zora.cli("jobs").stdout.splitlines()[1].split()[:3] == [job_id, "done", "b"]
    zora.cli("run", "--continue", "last", "--provider", "b", "More.")
    assert backup.requests[-1].user_texts == ("The task.\n\nBe brief.", "More.")


@pytest.mark.heavy
def test_each_listing_takes_json(zora, vendor):
    zora.start(provider("a", vendor()))
    zora.run()

    for command in ("jobs", "providers", "route Anything", "doctor"):
        assert json.loads(zora.cli(*command.split(), "--json").stdout)["items"]
    assert json.loads(zora.cli("status", "--json").stdout)["status"] == "ok"


def test_model_output_cannot_drive_the_terminal(zora, vendor):
    zora.start(provider("a", vendor(Say("\x1b]0;title\x07\x1b[2J[bold]text\x9b"))))

    outputs = [zora.cli("run", "-v", "\x1b[31m[/red]"), zora.cli("jobs"), zora.cli("show", "last")]

    assert outputs[0].stdout == r"\x1b]0;title\x07\x1b[2J[bold]text\x9b" + "\n"
    assert not any("\x1b" in done.stdout + done.stderr for done in outputs)


@pytest.mark.heavy
def test_init_writes_what_it_finds_without_the_keys_and_never_overwrites(daemon):
    daemon.env |= {"OPENAI_API_KEY": "made-up-openai", "ANTHROPIC_API_KEY": "made-up-anthropic"}

    assert "because OPENAI_API_KEY is set" in daemon.cli("init").stdout
    written = daemon.home.config.read_text()
    assert [p["type"] for p in tomllib.loads(written)["providers"]] == ["anthropic", "openai"]
    assert "made-up" not in written

    del daemon.env["OPENAI_API_KEY"]
    assert "left as it is" in daemon.cli("init").stdout
    assert daemon.home.config.read_text() == written


def test_run_with_no_config_does_the_init_and_says_what_it_chose(daemon, vendor):
    daemon.home.vendor_specs.mkdir(parents=True)
    (daemon.home.vendor_specs / "acme.toml").write_text(
        'id = "acme"\ndisplay_name = "Acme"\nprotocol = "openai-chat"\nmodel = "acme-1"\n'
        f'endpoint = "{vendor().url}"\napi_key_env = "ACME_KEY"\n'
    )
    daemon.env["ACME_KEY"] = "made-up-acme"

    done = daemon.cli("run", "Say hello.")

    assert done.stdout == "Hello.\n"
    assert "acme: acme-1, because ACME_KEY is set" in done.stderr


def test_doctor_says_of_each_provider_whether_it_works_and_what_to_do(zora, vendor):
    zora.env["A_KEY"] = "made-up-key"
    zora.start(
        provider("spent", vendor(Refuse("quota"))),
        provider("good", vendor()),
        provider("rejected", vendor(api_key="another"), api_key_env="A_KEY"),
        provider("keyless", vendor(), api_key_env="NO_SUCH_KEY"),
        provider("down", vendor(), endpoint="http://127.0.0.1:1"),
    )
    zora.run()

    done = zora.cli("doctor", "--json")

    checks = {check["name"]: check for check in json.loads(done.stdout)["items"]}
    assert done.returncode == 1
    assert checks["good"]["verdict"] == "ok"
    assert "zora providers reset spent" in checks["spent"]["fix"]
    assert "A_KEY=..." in checks["rejected"]["fix"]
    assert "Add the line NO_SUCH_KEY=..." in checks["keyless"]["detail"]
    assert "Check its endpoint" in checks["down"]["fix"]


def test_every_command_has_an_example_in_its_help():
    commands = [command_group]
    for command in commands:
        commands += getattr(command, "commands", {}).values()
        assert "Example" in command.help, command.name


@pytest.mark.heavy
def test_the_shell_is_offered_commands_jobs_and_providers(zora, vendor):
    zora.start(provider("main", vendor()))
    job = zora.run()

    def offered(typed):
        words = {"COMP_WORDS": typed, "COMP_CWORD": str(typed.count(" "))}
        zora.env |= {"_ZORA_COMPLETE": "bash_complete", **words}
        return [line.removeprefix("plain,") for line in zora.cli().stdout.split()]

    assert offered("zora das") == ["dashboard"]
    assert offered("zora show ") == ["last", job.id]
    assert offered("zora providers reset m") == ["main"]


@pytest.mark.heavy
def test_dashboard_prints_a_link_opens_it_and_turns_off(zora, vendor):
    zora.start(provider("a", vendor()))
    zora.install("browser", "import sys; open('opened', 'a').write(sys.argv[1] + '\\n')")
    zora.env["BROWSER"] = "browser"

    zora.cli("dashboard", "--no-open")
    link = zora.cli("dashboard").stdout

    assert zora.await_file("opened") == link
    assert httpx.get(link.strip()).status_code == 200
    assert zora.cli("dashboard", "--off").returncode == 0
    with pytest.raises(httpx.ConnectError):
        httpx.get(link.strip())


def reader(tool="read_file"):
    call = Say(calls=[Call(tool, {"path": "code.txt"})])
    return lambda request: Say(request.results[0]) if request.results else call


@pytest.mark.heavy
def test_doctor_live_has_each_provider_use_a_tool_by_itself(daemon, vendor):
    unused = vendor()
    daemon.configure(
        provider("good", vendor(reader())),
        provider("spent", vendor(Refuse("quota"))),
        provider("bluffing", vendor(Say("It is 42."))),
        provider("toolless", vendor(), tools=False),
        provider("off", unused, enabled=False),
        provider("backup", vendor(reader(), protocol="anthropic")),
    )

    done = daemon.cli("doctor", "--live", "--json")

    checks = json.loads(done.stdout)["items"][-6:]
    assert [check["verdict"] for check in checks] == [
        "ok",
        "failed",
        "failed",
        "note",
        "note",
        "ok",
    ]
    assert "20 tokens in, 10 out" in checks[0]["detail"]
    assert checks[1]["detail"].startswith("quota")
    assert (done.returncode, "spends tokens" in done.stderr) == (1, True)
    assert unused.requests == list((daemon.directory / "tmp").iterdir()) == []


@pytest.mark.heavy
def test_doctor_live_has_the_real_agent_clis_use_a_tool(daemon, vendor):
    fakes = {
        cli: vendor(reader(lent_name(cli, "read_file")), protocol=PROTOCOL[cli]) for cli in CLIS
    }
    install_clis(daemon).configure(*(cli_provider(cli, fake) for cli, fake in fakes.items()))

    done = daemon.cli("doctor", "--live")

    assert (done.returncode, done.stdout.count("used a tool")) == (0, len(CLIS)), done.stdout


@pytest.mark.heavy  # it is paced for a person to watch
def test_demo_hands_off_says_that_it_is_fake_and_leaves_nothing_behind(daemon):
    daemon.env |= {"ZORA_CONFIG": "missing.toml", "HTTP_PROXY": "http://127.0.0.1:1"}

    done = daemon.cli("demo")

    assert (done.returncode, "Both vendors are fake" in done.stderr) == (0, True)
    assert "fake-backup takes over with 3 finished steps." in done.stderr
    assert done.stderr.count("edit_file") == 1
    assert not daemon.home.root.exists()
    assert [
        path for name in ("user", "tmp", "work") for path in (daemon.directory / name).iterdir()
    ] == []
