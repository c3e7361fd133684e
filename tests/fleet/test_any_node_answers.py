"""A job that runs on one node is listed, watched, reviewed and ordered about from another."""

import json
import threading
from contextlib import closing

import pytest

from support.fleet import Fleet
from support.postgres import PASSWORD
from support.sandbox import OPEN_SHELL, eventually, provider, shell, stuck, until_go
from zora_py import RequestError
from zora_py.testing import Call, FakeVendor, Say

pytestmark = pytest.mark.heavy

KEY = "sk-made-up-provider-key-0123456789"
SPARE_KEY = "sk-made-up-key-that-only-b-knows"
SCRIPTS = {}


@pytest.fixture(scope="module")
def pair(tmp_path_factory, postgres):
    """Each job's model is whichever script its task names. Only `b` has the provider `spare`."""

    def model(request):
        script = SCRIPTS[request.user_texts[0].split()[0]]
        return (
            script(request)
            if callable(script)
            else script[min(len(request.results), len(script) - 1)]
        )

    with (
        FakeVendor("openai-chat", model) as main,
        FakeVendor("openai-chat", lambda _: Say("From the spare.")) as spare,
        closing(Fleet(tmp_path_factory.mktemp("fleet"), postgres)) as fleet,
    ):
        a, b = fleet.node("a"), fleet.node("b")
        entry = provider("main", main, api_key_env="MAIN_KEY")
        policy = OPEN_SHELL | {"actions": {"always_flag": ["forget_memory"]}}
        for node, providers in (
            (a, [entry]),
            (b, [entry, provider("spare", spare, api_key_env="SPARE_KEY")]),
        ):
            node.env |= {"MAIN_KEY": KEY, "SPARE_KEY": SPARE_KEY}
            node.configure(*providers, policy=policy)
        yield fleet.start_together(a, b)


def task(name, *script):
    SCRIPTS[name] = script[0] if callable(script[0]) else script
    return name


def test_nodes_that_start_at_once_make_one_schema_and_see_each_other(pair):
    a, b = pair

    nodes = a.client.nodes()

    assert [(node.name, node.status, node.providers) for node in nodes] == [
        ("a", "up", ("main",)),
        ("b", "up", ("main", "spare")),
    ]
    assert nodes[0].shared_dirs == (str(a.fleet.shared),)
    assert a.sql("SELECT version FROM versions") == [(1,)]
    assert (a.client.health().node, a.client.health().warnings) == ("a", ())
    table = b.cli("fleet").stdout.splitlines()
    assert [line.split()[:2] for line in table] == [["NODE", "STATUS"], ["a", "up"], ["b", "up"]]
    assert len(json.loads(b.cli("fleet", "--json").stdout)["items"]) == 2
    assert not a.home.database.exists()


def test_a_job_stays_with_its_directory_and_is_seen_from_everywhere(pair):
    a, b = pair

    submitted = a.submit(task("plain", shell("echo made > made.txt"), Say("Made.")))
    job = b.finish(submitted)

    assert (submitted.node, job.node, job.result, job.shared_dir) == ("a", "a", "Made.", None)
    assert job.id in [each.id for each in b.client.jobs(search="PLAIN").items]
    assert b.events(job) == a.events(job)
    assert "a" in b.cli("show", job.id[:6]).stdout.split("Node")[1].split()[0]
    assert "On node a." in b.cli("logs", job.id).stdout


def test_its_diff_and_undo_are_done_by_the_node_that_has_its_files(pair):
    a, b = pair
    job = a.run(task("edit", shell("echo $((6 * 7)) > answer.txt"), Say("Done.")))

    assert [file.path for file in b.client.changes(job.id).files] == ["answer.txt"]
    assert b"+42" in b.client.diff(job.id)
    assert b.client.undo(job.id).files == ("answer.txt",)
    assert not (a.work / "answer.txt").exists()
    assert b.client.redo(job.id).files == ("answer.txt",)
    with pytest.raises(RequestError, match=r"On node a: Job \w+ has no worktree") as refusal:
        b.client.apply(job.id)
    assert refusal.value.status == 409


def test_a_diff_too_large_to_pass_between_nodes_is_left_to_its_own(pair):
    a, b = pair
    files = shell("for n in 1 2 3 4 5; do yes $n$(seq -s '' 99) | head -c 16M > large$n; done")
    job = a.run(task("large", files, Say("Done.")))

    with pytest.raises(RequestError, match=r"On node a: .* Ask there"):
        b.client.diff(job.id)
    assert len(b.client.undo(job.id).files) == 5


def test_words_stream_to_a_watcher_on_another_node(pair):
    a, b = pair
    gate = threading.Event()
    job = a.submit(task("talk", Say("Words so far", gate=gate)))

    seen = []
    for entry in b.client.events(job.id):
        seen.append(entry.type)
        if entry.type == "text_delta":
            gate.set()

    assert seen[-2:] == ["done", "status"]
    assert "text_delta" not in seen[seen.index("text") :]


def test_it_is_steered_and_cancelled_from_another_node(pair):
    a, b = pair

    def model(request):
        return until_go() if b"Use tabs." in request.content else stuck()

    job = a.submit(task("steered", model))
    a.await_status(job, "running")
    b.client.steer(job.id, "Use tabs.")
    a.await_file("started")

    assert b.client.cancel(job.id).status == "cancelled"
    assert [each.text for each in b.events(job, "steering")] == ["Use tabs."]
    SCRIPTS["steered"] = [Say("Again.")]
    b.client.retry(job.id)
    assert (b.finish(job).result, b.finish(job).node) == ("Again.", "a")


def test_it_is_approved_from_another_node(pair):
    a, b = pair
    note = b.client.remember("The staging host is called heron.")
    job = a.submit(task("asks", Say(calls=[Call("forget_memory", {"id": note.id})]), Say("Gone.")))
    b.await_status(job, "needs_approval")

    assert b.client.decide(job.id, approve=True).decision == "approved"
    assert b.finish(job).result == "Gone."
    assert b.client.notes() == []


def test_a_note_saved_on_one_node_reaches_a_job_on_another(pair):
    a, b = pair
    a.run(task("before", Say("Nothing is remembered yet.")))
    note = b.client.remember("Deploys of walrus go through the canary.")

    job = a.run(task("recall", lambda request: Say(str(b"canary" in request.content))) + " walrus")

    b.client.forget(note.id)
    assert job.result == "True"


def test_it_is_moved_to_a_provider_that_only_its_own_node_has(pair):
    a, b = pair
    job = b.submit(task("moved", stuck()))
    b.await_status(job, "running")

    a.client.handoff(job.id, "spare")

    assert a.finish(job).result == "From the spare."


def test_on_picks_the_node_and_that_node_judges_the_request(pair):
    a, b = pair
    name = task("there", shell("echo ${MINE:-unset} > there.txt"), Say("There."))

    job = a.finish(a.client.submit(name, cwd=b.work, on="B", env={"MINE": "from-a"}))
    follow_up = a.finish(a.client.submit("And more.", continue_from=job.id))

    assert (job.node, job.options.on, follow_up.node, follow_up.cwd) == ("b", "b", "b", str(b.work))
    assert (b.work / "there.txt").read_text() == "unset\n"
    assert job.warnings == ("It gets the environment of the daemon on node b, and not yours.",)
    assert a.finish(a.client.submit(name, on="b", provider="spare")).cwd == str(b.home.workspace)
    assert a.cli("run", "--on", "b", "--cwd", b.work, name).stdout == "There.\n"


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"on": "c"}, 'there is no node "c". Use one of: a, b.'),
        ({"on": "not a name"}, "use up to 63 letters"),
        ({"on": "b", "cwd": "/no/such/place"}, 'On node b: cwd: "/no/such/place" is not a dir'),
        ({"on": "b", "provider": "spar"}, 'Did you mean "spare"?'),
        ({"provider": "spare"}, 'There is no provider "spare"'),
    ],
)
def test_a_request_that_no_node_could_run_is_refused_at_once(pair, options, complaint):
    with pytest.raises(RequestError) as refusal:
        pair[0].client.submit("Work.", **options)

    assert refusal.value.status == 400
    assert complaint in str(refusal.value)


def test_a_job_comes_after_one_on_another_node(pair):
    a, b = pair
    gate = threading.Event()
    first = a.submit(task("first", Say("First.", gate=gate)))
    second = b.submit(task("second", Say("Second.")), after=first.id)
    eventually(lambda: b.client.job(second.id).reason)

    gate.set()

    assert b.finish(second).result == "Second."


def test_one_idempotency_key_makes_one_job_wherever_it_is_sent(pair):
    name = task("once", Say("Once."))

    jobs = [node.submit_shared(name, idempotency_key="k") for node in pair]

    assert jobs[0].id == jobs[1].id


def test_changes_on_one_node_reach_a_dashboard_on_another(pair):
    a, b = pair
    with b.http() as http, http.stream("GET", "/api/changes") as stream:
        lines = stream.iter_lines()
        next(lines)
        job = a.submit(task("noticed", Say("Done.")))

        assert any(job.id in line for line in lines)


def test_no_secret_enters_the_database_or_a_jobs_commands(pair):
    a, b = pair
    (a.work / "key").write_text(KEY)
    script = (shell("cat key > copy.txt; cat key; env"), Say("Done."))
    job = a.run(task("secret", *script), env={"PATH": a.env["PATH"], "MINE": "only-on-a"})
    bare = a.run("secret")
    a.finish(a.client.submit(f"secret {SPARE_KEY}", on="b"))

    patch = b.client.diff(job.id)

    assert b"+[secret removed by Zora]" in patch
    assert "ZORA_DATABASE_URL" not in a.events(bare, "tool_result")[0].output
    stored = a.fleet.postgres.dump(a.fleet.database) + a.everything_stored()
    for secret in (KEY, SPARE_KEY, PASSWORD, a.home.token.read_text().strip()):
        assert secret.encode() not in stored
        assert secret.encode().hex().encode() not in stored
