import os
import shutil
import subprocess
import time

import pytest

from support.changes import apply_patch, start_obedient, state_of
from support.repositories import git, lend_programs, plant, repository
from support.sandbox import eventually
from zora_py import RequestError
from zora_py.workspace.snapshots import change_log, snapshots, tree_index

FILES = {
    "kept.txt": "kept\n",
    "edited.txt": "one\ntwo\n",
    "crlf.txt": "a\r\nb\r\n",
    "latin.txt": b"caf\xe9\n",
    "image.bin": b"\0\1\2",
    "gone/private": "secret",
    "script": "echo\n",
    "becomes-a-folder": "x",
    "becomes-a-file/inner": "x",
    ".gitattributes": "* text=auto eol=lf ident\n",
}
CHANGES = """write edited.txt three
printf 'c\\r\\n' >> crlf.txt; printf '\\351\\n' >> latin.txt; printf '\\0' >> image.bin
rm -r gone; chmod +x script; ln -s kept.txt link; mkdir -p new/deep; echo > 'new/deep/é "x"*'
rm -r becomes-*; mkdir becomes-a-folder; echo > becomes-a-folder/inner; echo > becomes-a-file"""
WAIT = "echo > started; until [ -e ../go ]; do sleep 0.02; done"


@pytest.fixture
def zora(zora, vendor):
    lend_programs(zora, "chmod", "git", "truncate")
    start_obedient(zora, vendor)
    return zora


def paths(zora, job):
    return [file.path for file in zora.client.changes(job.id).files]


def go(zora):
    (zora.directory / "go").touch()


@pytest.mark.parametrize("is_git", [False, True])
def test_the_diff_applies_and_undo_and_redo_are_exact(zora, is_git):
    plant(zora.work, FILES)
    if is_git:
        repository(zora.work, {"edited.txt": "committed\n"})
        plant(zora.work, {"edited.txt": "staged\n", "untracked": "mine"})
        git(zora.work, "add", "edited.txt")
        plant(zora.work, FILES)
    (zora.work / "gone/private").chmod(0o600)
    before, theirs = state_of(zora.work), is_git and (zora.work / ".git/index").read_bytes()
    copy = shutil.copytree(
        zora.work, zora.directory / "copy", ignore=lambda *_: [".git", ".gitattributes"]
    )

    job = zora.run(CHANGES)
    after = state_of(zora.work)

    piped = subprocess.run([*zora.command, "diff", job.id], env=zora.env, capture_output=True)
    apply_patch(copy, piped.stdout)
    assert state_of(copy) == {
        name: file for name, file in after.items() if name != ".gitattributes"
    }
    assert zora.client.undo(job.id).left_alone == ()
    assert (state_of(zora.work), (zora.work / "new").exists()) == (before, False)
    assert zora.client.undo(job.id).files == ()
    zora.client.redo(job.id)
    assert state_of(zora.work) == after
    assert theirs == (is_git and (zora.work / ".git/index").read_bytes())


def test_permissions_that_git_does_not_keep_and_odd_names_are_put_back(zora):
    plant(zora.work, {"key": "x", os.fsdecode(b"caf\xe9"): "x"})
    before = state_of(zora.work)

    job = zora.run("chmod 600 key; rm caf*")

    assert paths(zora, job) == ["caf\ufffd", "key"]
    zora.client.undo(job.id)
    assert state_of(zora.work) == before


def test_a_file_changed_since_is_named_and_left_alone(zora):
    zora.run("echo job > a; echo job > b")
    (zora.work / "a").write_text("mine")

    assert "changed since" in zora.cli("diff", "--stat").stdout
    said = zora.cli("undo", "last").stdout

    assert "Left alone a: it has changed since." in said
    assert list(state_of(zora.work)) == ["a"]


def test_what_the_user_changes_between_calls_is_not_the_jobs(zora):
    lines = [f"line {n}\n" for n in range(20)]
    plant(zora.work, {"shared": "".join(lines)})
    job = zora.submit(
        "echo first >> shared\nuntil [ -e ../go ]; do sleep 0.02; done\necho second >> shared"
    )
    eventually(lambda: len(zora.events(job, "tool_call")) == 2)
    plant(zora.work, {"users": "new", "shared": "".join(["mine\n", *lines, "first\n"])})
    go(zora)
    zora.finish(job)

    assert (paths(zora, job), b"+mine" in zora.client.diff(job.id)) == (["shared"], False)
    zora.client.undo(job.id)
    assert (zora.work / "shared").read_text() == "".join(["mine\n", *lines])


def test_lines_that_the_user_changed_between_two_calls_are_kept_and_named(zora):
    plant(zora.work, {"shared": "old\n"})
    job = zora.submit(
        "echo first > shared\nuntil [ -e ../go ]; do sleep 0.02; done\necho second >> shared"
    )
    eventually(lambda: len(zora.events(job, "tool_call")) == 2)
    plant(zora.work, {"shared": "mine\n"})
    go(zora)
    zora.finish(job)

    assert "someone else changed the same lines" in zora.cli("diff", job.id).stderr
    zora.client.undo(job.id)
    assert (zora.work / "shared").read_text() == "mine\n"


def test_a_job_is_not_credited_with_what_others_did_while_its_command_ran(zora):
    slow = zora.submit(f"{WAIT}; echo > own")
    zora.await_file("started")

    by_tool, by_command = zora.run("write a text"), zora.run("touch f{1..50}")
    assert paths(zora, slow) == ["started"]  # of a job that is still running
    with pytest.raises(RequestError, match="is still running"):
        zora.client.undo(slow.id)
    zora.client.undo(by_tool.id)
    go(zora)
    zora.finish(slow)

    assert (paths(zora, slow), paths(zora, by_tool)) == (["own", "started"], ["a"])
    assert len(paths(zora, by_command)) == 50


def test_a_job_that_only_reads_takes_no_snapshot(zora):
    plant(zora.work, FILES)

    job = zora.run("sleep 0; ls 2>&1 | head; cat kept.txt > /dev/null")

    assert (zora.client.diff(job.id), zora.home.snapshots.exists()) == (b"", False)


@pytest.mark.heavy
def test_a_command_cut_by_a_crash_is_credited_only_with_what_came_before(daemon, vendor):
    plant(daemon.work, {"old": "x"})
    start_obedient(daemon, vendor)
    job = daemon.submit(f"rm old; {WAIT}")
    daemon.await_file("started")
    daemon.kill()
    [marker] = daemon.home.snapshots.glob("running/*")
    users = daemon.work / "users"
    eventually(lambda: users.touch() or users.stat().st_ctime > marker.stat().st_mtime + 0.5)

    daemon.start()
    daemon.finish(job)

    assert [each.paths for each in daemon.events(job, "files_changed")] == [("old", "started")]
    daemon.client.undo(job.id)
    assert sorted(state_of(daemon.work)) == ["old", "users"]


def test_ignored_files_are_left_out_unless_they_are_tracked(zora):
    repository(zora.work, {".gitignore": "*.log\n.env\n", "app/code": "x"})
    plant(zora.work, {"app/tracked.log": "x", "app/.env": "KEY=1", ".git/info/exclude": "local"})
    git(zora.work, "add", "-f", "app/tracked.log")
    task = "echo y >> tracked.log; echo > new.log; echo > local\n"
    task += "write other.log text\nrm ../.gitignore"

    job = zora.finish(zora.client.submit(task, cwd=zora.work / "app"))

    changes = zora.client.changes(job.id)
    assert [file.path for file in changes.files] == [".gitignore", "app/tracked.log"]
    assert (changes.left_out[0].path, changes.left_out[0].why) == ("app/other.log", "it is ignored")
    zora.client.undo(job.id)
    assert (zora.work / "app/.env").exists()


def test_files_in_a_nested_repository_are_covered(zora):
    repository(zora.work / "library", {"code": "old\n"})
    before = state_of(zora.work)

    job = zora.run(
        "write library/code new\necho > library/more; git init -q made; echo > made/file"
    )

    assert paths(zora, job) == ["library/code", "library/more", "made/file"]
    zora.client.undo(job.id)
    assert state_of(zora.work) == before


def test_commits_are_reported_and_left(zora):
    repository(zora.work)
    zora.run("echo more >> README; git -c user.name=A -c user.email=a@b commit -qam 'Say more'")
    head = git(zora.work, "rev-parse", "HEAD")

    assert f"Commit {head[:10]} stays: Say more" in zora.cli("undo", "last").stdout
    assert git(zora.work, "rev-parse", "HEAD") == head
    assert (zora.work / "README").read_text() == "Hello.\n"


def test_what_is_too_large_is_said_and_never_deleted(zora, monkeypatch):
    os.truncate(plant(zora.work, {"huge": ""}) / "huge", 21 * 2**20)
    job = zora.run("echo small > huge; truncate -s 21M made")
    assert [each.path for each in zora.client.undo(job.id).left_alone] == ["huge", "made"]
    assert (zora.work / "huge").exists()

    monkeypatch.setattr(tree_index, "MAX_FILES", 2)
    plant(zora.work, FILES)
    job = zora.run("echo > by-command\nwrite by-tool text")

    assert "cannot be shown or undone: a snapshot would hold over 2 files" in job.warnings[0]
    assert paths(zora, job) == ["by-tool"]


@pytest.mark.parametrize(
    ("module", "limit", "why"),
    [
        (tree_index, "MAX_BYTES", "a snapshot would hold over"),
        (snapshots, "SECONDS_PER_SCAN", "more than can be looked through"),
        (change_log, "MAX_BYTES_KEPT", "the job's snapshots are over 1 GB"),
    ],
)
def test_past_any_other_limit_the_job_goes_on_and_says_so(zora, monkeypatch, module, limit, why):
    monkeypatch.setattr(module, limit, -1)

    job = zora.run("echo > made")

    assert (job.status, (zora.work / "made").exists()) == ("done", True)
    assert why in zora.client.changes(job.id).left_out[0].why


def test_neither_a_whole_home_nor_what_is_denied_is_copied(zora):
    plant(zora.work, {"vault/key": "x"})
    zora.set_policy({"shell": {"sandbox": "off"}, "filesystem": {"denied_paths": ["./vault"]}})

    assert paths(zora, zora.run("echo y >> vau*/key; echo > a")) == ["a"]
    at_home = zora.finish(zora.client.submit("echo > a", cwd=zora.env["HOME"]))
    assert "your whole home" in zora.client.changes(at_home.id).left_out[0].why


def test_what_is_left_out_is_named_only_if_a_file_tool_wrote_it(zora):
    outside = plant(zora.directory / "outside", {"other": "x"})
    zora.set_policy(
        {"shell": {"sandbox": "off"}, "filesystem": {"allowed_paths": [".", str(outside)]}}
    )
    task = f"write node_modules/by-tool x\nwrite {outside}/by-tool x\n"
    task += f"mkdir empty .venv; echo > .venv/by-command; echo > {outside}/by-command"

    changes = zora.client.changes(zora.run(task).id)

    assert changes.files == ()
    assert {each.path for each in changes.left_out} == {
        "node_modules/by-tool",
        f"{outside}/by-tool",
    }


def test_a_directorys_copy_goes_after_a_week_unused_and_its_job_can_still_be_undone(zora):
    job = zora.run("echo > a")
    zora.stop()
    [copy] = zora.home.snapshots.glob("trees/*")
    os.utime(copy, (time.time() - 8 * 86400,) * 2)

    zora.start()

    eventually(lambda: not copy.exists())
    assert zora.client.undo(job.id).files == ("a",)


def test_undo_writes_through_no_link(zora):
    outside = plant(zora.directory / "outside", {"other": "x"})
    plant(zora.work, {"folder/file": "x"})
    job = zora.run("rm folder/file")
    (zora.work / "folder").rmdir()
    (zora.work / "folder").symlink_to(outside)

    assert [each.path for each in zora.client.undo(job.id).left_alone] == ["folder/file"]
    assert list(state_of(outside)) == ["other"]


@pytest.mark.parametrize("worktree", [False, True])
def test_git_runs_nothing_that_the_repository_or_the_job_configured(zora, worktree):
    repository(
        zora.work, {".gitattributes": "* filter=x diff=x merge=x\n", "file": "1\n2\n3\n4\n5\n"}
    )
    trap = plant(zora.directory, {"trap": f"#!/bin/sh\necho >> {zora.directory}/sprung\n"}) / "trap"
    trap.chmod(0o755)
    for hook in ("post-checkout", "pre-commit", "reference-transaction", "post-index-change"):
        (zora.work / ".git/hooks" / hook).symlink_to(trap)
    for key in (
        *(
            "core.fsmonitor",
            "filter.x.clean",
            "filter.x.smudge",
            "diff.x.textconv",
            "diff.external",
        ),
        *("merge.x.driver", "gpg.program"),
    ):
        git(zora.work, "config", key, trap)
    git(zora.work, "config", "commit.gpgSign", "true")

    job = zora.run("echo 6 >> file", worktree=worktree)
    assert b"+6" in zora.client.diff(job.id)
    if worktree:
        zora.client.apply(job.id)
    zora.client.undo(job.id)

    assert (zora.work / "file").read_text() == "1\n2\n3\n4\n5\n"
    assert not (zora.directory / "sprung").exists()


def test_what_an_agent_does_by_itself_can_be_undone(zora):
    zora.install("agent", "open('made', 'w'); print('Done.')")
    zora.configure({"name": "agent", "type": "command", "command": ["agent"]}, policy={})

    assert zora.client.undo(zora.run().id).files == ("made",)


def test_snapshots_go_with_their_job(zora):
    zora.run("echo > a")
    zora.stop()
    zora.clock.jump(days=91)

    zora.start()

    eventually(lambda: not list(zora.home.snapshots.glob("*/*")))


@pytest.mark.parametrize(
    ("command", "survivor"),
    [
        ("git mv app src", "src/local.db"),
        ("mv .env settings", "settings"),
        ("echo dist > .gitignore; echo X=1 >> .env", ".env"),
    ],
)
def test_an_ignored_file_that_the_job_moved_or_uncovered_is_named_and_never_deleted(
    zora, command, survivor
):
    plant(zora.work, {".env": "mine", "app/local.db": "mine"})
    repository(zora.work, {".gitignore": ".env\n/app/local.db\n", "app/code": "x"})

    undone = zora.client.undo(zora.run(command).id)

    assert survivor in [each.path for each in undone.left_alone]
    assert (zora.work / survivor).read_text().startswith("mine")
    assert (zora.work / "app/code").exists()


def test_files_that_were_renamed_and_edited_copied_or_checked_out_are_the_jobs(zora):
    repository(zora.work, {".gitignore": "*.log\n", "old": "x"})
    git(zora.work, "checkout", "-b", "other")
    git(plant(zora.work, {"kept.log": "x"}), "add", "-f", "kept.log")
    git(zora.work, "commit", "-m", "Keep a log")
    git(zora.work, "checkout", "main")
    lend_programs(zora, "cp")
    before = state_of(zora.work)

    zora.client.undo(
        zora.run("git checkout -q other\nmv old new; echo y >> new; cp -p new copy").id
    )

    assert state_of(zora.work) == before


def test_a_follow_up_is_told_of_an_undo(zora):
    job = zora.run("echo new > new.txt")
    kept = zora.run("ls", continue_from=job.id)
    zora.client.undo(job.id)

    follow_up = zora.run("ls", continue_from=job.id)

    assert zora.events(kept, "steering") == []
    [news] = zora.events(follow_up, "steering")
    assert ("has undone" in news.text, "new.txt" in news.text) == (True, True)
