import json
import venv
from pathlib import Path

import pytest

from support.changes import start_obedient, state_of
from support.repositories import git, lend_programs, plant, repository
from zora_py import RequestError

LINES = "".join(f"line {n}\n" for n in range(20))


@pytest.fixture
def zora(zora, vendor):
    lend_programs(zora, "git", "sed")
    repository(zora.work, {"code": LINES, "old": "x", "app/main": "x", ".gitignore": "*.env\n"})
    plant(Path(zora.env["HOME"]), {".gitconfig": "[user]\nname = Me\nemail = me@example.com\n"})
    start_obedient(zora, vendor)
    return zora


def test_several_work_apart_and_are_applied_beside_the_users_own_edits(zora):
    jobs = [
        zora.submit(task, worktree=True)
        for task in ("sed -i 's/line 1$/first/' code; rm old", "write new text\necho last >> code")
    ]
    plant(zora.work, {"code": LINES.replace("line 10", "mine")})
    before, index = state_of(zora.work), (zora.work / ".git/index").read_bytes()
    first, second = map(zora.finish, jobs)
    assert state_of(zora.work) == before
    assert git(zora.work, "log", "--format=%an: %s", f"main..{second.branch}").startswith(
        "Me: write new"
    )

    assert zora.client.apply(first.id).files == ("code", "old")
    assert "Changed 2 files" in zora.cli("apply", second.id).stdout

    expected = LINES.replace("line 10", "mine").replace("line 1\n", "first\n") + "last\n"
    assert (zora.work / "code").read_text() == expected
    assert ((zora.work / "old").exists(), (zora.work / "new").read_text()) == (False, "text")
    assert zora.client.apply(first.id).files == ()
    zora.client.undo(first.id)
    zora.client.undo(second.id)
    assert (state_of(zora.work), (zora.work / ".git/index").read_bytes()) == (before, index)


@pytest.mark.parametrize(
    "mine", [{"code": LINES + "mine\n"}, {"new/file": "mine"}, {"new": "mine"}, {"old": "mine"}]
)
@pytest.mark.heavy
def test_a_conflict_changes_nothing_and_says_what_to_do(zora, mine):
    job = zora.run("echo theirs >> code; rm old; echo > a\nwrite new/file theirs", worktree=True)
    before = state_of(plant(zora.work, mine))

    applied = zora.cli("apply", job.id)

    assert (applied.returncode != 0, state_of(zora.work)) == (True, before)
    assert f"git merge {job.branch}" in applied.stderr
    assert next(iter(mine)) in applied.stderr


def test_included_files_are_copied_the_setup_runs_first_and_neither_is_committed(zora):
    plant(
        zora.work,
        {".worktreeinclude": "\ufeffa.env\r\nnotes\r\n", "a.env": "A", "b.env": "B", "notes": "N"},
    )

    job = zora.run("cat *.env notes > seen", worktree=True, setup="echo -n S > setup.env")

    assert git(zora.work, "show", f"{job.branch}:seen") == "ASN"
    assert git(zora.work, "diff", "--name-only", "main", job.branch) == "seen"


def test_a_follow_up_reuses_it_and_a_chain_builds_on_it(zora):
    first = zora.run("echo one >> code", worktree=True)
    zora.client.apply(first.id)
    follow_up = zora.finish(zora.client.submit("sed -i s/one/two/ code", continue_from=first.id))
    chained = zora.run("echo three >> code", worktree=True, after=follow_up.id)

    assert follow_up.branch == first.branch != chained.branch
    assert (zora.work / "code").read_text() == LINES + "one\n"
    zora.client.apply(chained.id)
    assert (zora.work / "code").read_text() == LINES + "two\nthree\n"


def test_a_chain_can_be_applied_one_job_at_a_time(zora):
    first = zora.run("echo one > made; echo one >> code", worktree=True)
    second = zora.run("echo two > made; echo two >> code", worktree=True, after=first.id)

    zora.client.apply(first.id)
    zora.client.apply(second.id)

    assert [(zora.work / name).read_text() for name in ("made", "code")] == [
        "two\n",
        LINES + "one\ntwo\n",
    ]


@pytest.mark.heavy
def test_a_chain_that_was_undone_is_applied_whole_again(zora):
    first = zora.run("echo > a", worktree=True)
    second = zora.run("echo > b", worktree=True, after=first.id)
    zora.client.apply(second.id)
    zora.client.apply(first.id)
    assert [each.path for each in zora.client.undo(first.id).left_alone] == ["a"]
    zora.client.apply(first.id)

    assert zora.client.undo(second.id).files == ("a", "b")
    assert zora.client.apply(second.id).files == ("a", "b")


@pytest.mark.heavy
def test_a_diff_names_the_earlier_work_that_apply_would_bring(zora):
    first = zora.run("echo > a", worktree=True)
    second = zora.run("echo > b", worktree=True, after=first.id)

    assert f"also brings what `zora diff {first.id}` shows" in zora.cli("diff", second.id).stderr
    zora.client.apply(first.id)
    assert zora.cli("diff", second.id).stderr == ""


def test_a_job_in_your_own_tree_is_warned_that_it_lacks_a_worktrees_work(zora):
    first = zora.run("echo > a", worktree=True)

    assert "has none of that work" in zora.cli("run", "ls", "--after", first.id).stderr


@pytest.mark.parametrize(("folder", "by_a_hook"), [("lib", False), ("src", True), (".", True)])
def test_its_check_runs_its_own_code_though_yours_is_an_editable_install(zora, folder, by_a_hook):
    venv.create(zora.work / ".venv", symlinks=True)
    [packages] = zora.work.glob(".venv/lib/*/site-packages")
    record = json.dumps({"url": zora.work.as_uri(), "dir_info": {"editable": True}})
    ours = str(zora.work / folder)
    added = f"import sys; sys.path.append({ours!r})" if by_a_hook else ours
    plant(packages, {"app-1.dist-info/direct_url.json": record, "app.pth": f"{added}\n"})
    plant(packages, {"broken-1.dist-info/direct_url.json": "{"})
    plant(zora.work, {f"{folder}/app.py": "print('yours')"})
    env = {"PATH": f"{zora.work}/.venv/bin:{zora.bin}"}

    task = f"mkdir -p {folder}; echo \"print('its own')\" > {folder}/app.py"
    job = zora.run(task, worktree=True, env=env, check="python -P -c 'import app'")

    assert job.check.output.strip() == "its own"


@pytest.mark.parametrize("allowed", [False, True])
def test_in_the_sandbox_it_commits_from_a_subfolder_and_the_policy_follows_it(zora, allowed):
    zora.allow_bubblewrap()
    paths = {"allowed_paths": [str(zora.work)]} if allowed else {}
    zora.set_policy({"filesystem": paths | {"denied_paths": [str(zora.work / "app/secret.env")]}})
    plant(zora.work, {".worktreeinclude": "*.env", "app/secret.env": "KEY"})
    task = "write secret.env x\nwrite main y\n"
    task += "git commit -qam Mine; git checkout -qb other; echo > more"

    job = zora.finish(zora.client.submit(task, cwd=zora.work / "app", worktree=True))

    assert [result.is_error for result in zora.events(job, "tool_result")] == [True, False, False]
    assert git(zora.work, "diff", "--name-only", "main", job.branch).split() == [
        "app/main",
        "app/more",
    ]
    assert not (job.directory / "secret.env").exists()


def test_a_failed_jobs_work_is_committed_too(zora):
    job = zora.run("echo half > done\nls", worktree=True, max_turns=1)

    assert (job.status, git(zora.work, "show", f"{job.branch}:done")) == ("failed", "half")
    with pytest.raises(RequestError, match="has not been applied"):
        zora.client.undo(job.id)


def test_nothing_unapplied_is_ever_pruned(zora):
    tasks = ("echo > applied", "echo > merged", "ls", "echo > unapplied", "ls")
    applied, merged, _idle, unapplied, edited = (zora.run(task, worktree=True) for task in tasks)
    zora.client.apply(applied.id)
    git(zora.work, "merge", merged.branch)
    (edited.directory / "by-hand").touch()
    zora.clock.jump(days=91)

    zora.portal.call(zora.engine.prune)

    assert {job.id for job in zora.client.jobs().items} == {unapplied.id, edited.id}
    branches = git(zora.work, "branch", "--format=%(refname:short)").split()
    assert set(branches) == {"main", unapplied.branch, edited.branch}
    assert len(git(zora.work, "worktree", "list").splitlines()) == 3


def test_it_says_what_it_cannot_start_from(zora):
    (zora.work / "code").write_text("not committed")
    assert "without your later changes: code" in zora.run("ls", worktree=True).warnings[0]

    empty = zora.directory / "empty"
    empty.mkdir()
    with pytest.raises(RequestError, match="is not in a git repository"):
        zora.client.submit("ls", cwd=empty, worktree=True)
    git(empty, "init")
    assert "has no commit" in zora.finish(zora.client.submit("ls", cwd=empty, worktree=True)).error


@pytest.mark.parametrize(
    ("command", "mine"),
    [
        ("rm -r app; echo > app", "app/a.env"),
        ("mkdir b.env; echo > b.env/f; git add -f b.env", "b.env"),
    ],
)
def test_an_ignored_file_in_the_way_is_a_conflict(zora, command, mine):
    job = zora.run(command, worktree=True)
    before = state_of(plant(zora.work, {mine: "mine"}))

    with pytest.raises(RequestError, match=mine):
        zora.client.apply(job.id)
    assert state_of(zora.work) == before


@pytest.mark.heavy
def test_each_job_of_a_worktree_is_applied_and_undone_by_itself(zora):
    first = zora.run("echo > a", worktree=True)
    second = zora.finish(zora.client.submit("echo > b", continue_from=first.id))

    assert zora.client.apply(first.id).files == ("a",)
    with pytest.raises(RequestError, match="has not been applied"):
        zora.client.undo(second.id)
    assert (zora.client.apply(second.id).files, zora.client.apply(first.id).files) == (("b",), ())
    assert zora.client.undo(second.id).files == ("b",)


def test_undo_takes_out_only_what_apply_wrote_and_apply_can_be_repeated(zora):
    job = zora.run("echo fix >> code; echo fix >> old", worktree=True)
    plant(zora.work, {"code": f"{LINES}fix\n"})
    (zora.work / "old").chmod(0o600)
    before = state_of(zora.work)

    assert zora.client.apply(job.id).files == zora.client.undo(job.id).files == ("old",)
    assert state_of(zora.work) == before
    zora.client.apply(job.id)
    git(zora.work, "checkout", ".")
    assert zora.client.apply(job.id).files == ("code", "old")


def test_work_that_no_commit_can_hold_is_named_and_kept(zora):
    git(zora.work, "submodule", "add", repository(zora.directory / "library"), "library")
    git(zora.work, "commit", "-m", "Add a library")
    plant(zora.work, {".worktreeinclude": "notes", "notes": "N"})
    task = "write library/patch text\nwrite notes more\ngit add -A; echo > real; "
    task += "mkdir node_modules; echo > node_modules/a"
    job = zora.run(task, worktree=True)

    applied = zora.client.apply(job.id)

    assert applied.files == ("real",)
    assert [each.path for each in applied.left_alone] == ["library/patch", "notes"]
    zora.clock.jump(days=91)
    zora.portal.call(zora.engine.prune)
    assert (job.directory / "library/patch").exists()


@pytest.mark.heavy
def test_your_own_changes_in_it_are_applied_once_you_commit_them(zora):
    job = zora.run("write new theirs", worktree=True)
    plant(job.directory, {"new": "mine"})

    with pytest.raises(RequestError, match="commit them there"):
        zora.client.apply(job.id)
    assert not (zora.work / "new").exists()

    git(job.directory, "commit", "-am", "Correct it")
    zora.client.apply(job.id)
    assert (zora.work / "new").read_text() == "mine"


@pytest.mark.heavy
@pytest.mark.parametrize("ending", [["branch", "-D"], None], ids=["with its branch", "alone"])
def test_one_that_you_removed_is_applied_only_while_its_branch_lasts(zora, ending):
    job = zora.run("write new theirs", worktree=True)
    git(zora.work, "worktree", "remove", job.worktree.path)
    if ending:
        git(zora.work, *ending, job.branch)

    done = zora.cli("apply", job.id)

    assert ("has been deleted" in done.stderr, (zora.work / "new").exists()) == (
        bool(ending),
        not ending,
    )
