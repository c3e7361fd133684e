import os

import pytest
import tomli_w
from sandbox import OPEN_SHELL, Sandbox, is_alive

from zora_py.config.policy import ShellPolicy, live_policy
from zora_py.core.messages import ToolCall
from zora_py.core.redaction import REDACTED, Redactor
from zora_py.tools.commands import objection_to
from zora_py.tools.tool import MAX_OUTPUT_CHARS
from zora_py.tools.toolbox import Toolbox, Workshop


class Bench(Sandbox):
    def __init__(self, directory):
        super().__init__(directory)
        self.home.create()
        self.workshop = Workshop(self.home, live_policy(self.home), self.env, Redactor())

    def set_policy(self, policy):
        self.home.policy.write_text(tomli_w.dumps(policy))

    async def __call__(self, tool, **arguments):
        return await Toolbox(self.workshop, self.work).run(ToolCall("id", tool, arguments))


@pytest.fixture
def use(tmp_path):
    return Bench(tmp_path)


async def test_files_can_be_written_edited_listed_searched_and_read(use):
    written = await use("write_file", path="src/app.py", content="one\ntwo\n")
    await use("edit_file", path="src/app.py", old_text="two", new_text="three")

    assert written.files_changed == ("src/app.py",)
    assert (await use("read_file", path="src/app.py")).output == "one\nthree\n"
    assert (await use("list_files")).output == "src/"
    assert (await use("list_files", glob="**/*.py")).output == "src/app.py"
    assert (await use("search_files", pattern="thr+ee")).output == "src/app.py:2: three"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
async def test_an_edit_keeps_the_encoding_the_line_ends_and_the_mode(use, encoding):
    path = use.work / "menu.txt"
    path.write_bytes("café\r\nthé\r\n".encode(encoding))
    path.chmod(0o750)

    assert (await use("read_file", path="menu.txt")).output == "café\nthé\n"
    await use("edit_file", path="menu.txt", old_text="café\nthé", new_text="crème\nthé\neau")

    assert path.read_bytes() == "crème\r\nthé\r\neau\r\n".encode(encoding)
    assert path.stat().st_mode & 0o777 == 0o750


@pytest.mark.parametrize(
    ("tool", "arguments", "complaint"),
    [
        ("edit_file", {"path": "a.txt", "old_text": "x", "new_text": "y"}, "2 times"),
        ("edit_file", {"path": "a.txt", "old_text": "z", "new_text": "y"}, "is not in a.txt"),
        ("write_file", {"path": "a.txt", "content": REDACTED}, "stands for a secret"),
        ("write_file", {"path": "a.txt"}, "content: this key is required"),
        ("read_file", {"paht": "a.txt"}, 'Did you mean "path"?'),
        ("read_file", {"path": "missing.txt"}, "No such file"),
        ("read_file", {"path": "pipe"}, "not a regular file"),
        ("read_file", {"path": "nul\0"}, "null byte"),
        ("search_files", {"pattern": "("}, "not a regular expression"),
        ("read_fiel", {}, 'Did you mean "read_file"?'),
    ],
)
async def test_a_mistake_goes_back_to_the_model_and_changes_nothing(
    use, tool, arguments, complaint
):
    (use.work / "a.txt").write_text("x x")
    os.mkfifo(use.work / "pipe")

    result = await use(tool, **arguments)

    assert result.is_error
    assert complaint in result.output
    assert (use.work / "a.txt").read_text() == "x x"


@pytest.mark.parametrize("path", ["../outside.txt", "link.txt", "up/outside.txt", "{outside}"])
async def test_files_outside_the_jobs_directory_are_out_of_reach(use, path):
    outside = use.directory / "outside.txt"
    outside.write_text("private")
    (use.work / "link.txt").symlink_to(outside)
    (use.work / "up").symlink_to(use.directory)
    path = path.format(outside=outside)

    assert "outside the job's directory" in (await use("read_file", path=path)).output
    assert (await use("write_file", path=path, content="changed")).is_error
    assert (await use("search_files", pattern="private")).output == "No matches."
    assert outside.read_text() == "private"


async def test_a_job_run_above_zoras_home_cannot_touch_it(use):
    use.work = use.directory
    use.home.env_file.write_text("KEY=private")

    assert "Zora's own files" in (await use("read_file", path="home/.env")).output
    assert (await use("write_file", path="home/policy.toml", content="")).is_error
    assert (await use("search_files", pattern="private")).output == "No matches."


async def test_a_long_file_comes_in_parts_that_add_up(use):
    (use.work / "long.txt").write_text("".join(f"line {n}\n" for n in range(1, 5001)))

    first = (await use("read_file", path="long.txt")).output
    offset = int(first.rpartition("offset=")[2].rstrip(".]"))
    rest = (await use("read_file", path="long.txt", offset=offset)).output

    assert first.rpartition("[")[0] + rest == (use.work / "long.txt").read_text()


@pytest.mark.parametrize(
    "policy", [{"shell": {"mode": "deny_all", "sandbox": "off"}}, {"shel": {"sandbox": "off"}}]
)
async def test_shell_does_not_run_under_a_policy_that_denies_it_or_is_broken(use, policy):
    use.set_policy(policy)

    result = await use("shell", command="touch ran")

    assert result.is_error
    assert "policy.toml" in result.output
    assert not (use.work / "ran").exists()


async def test_with_no_policy_shell_says_how_to_allow_it(use):
    assert 'sandbox = "off"' in (await use("shell", command="touch ran")).output
    assert not (use.work / "ran").exists()


async def test_shell_reports_both_streams_and_the_exit_status(use):
    use.set_policy(OPEN_SHELL)

    result = await use("shell", command=r"cat; echo out; printf 'err\xff' >&2; exit 3")

    assert (result.output, result.is_error) == ("out\nerr�\n[Exit status 3.]", True)


async def test_shell_output_is_bounded_and_keeps_both_ends(use):
    use.set_policy(OPEN_SHELL)

    output = (await use("shell", command="echo first; yes | head -c 20000000; echo last")).output

    assert len(output) <= MAX_OUTPUT_CHARS
    assert output.startswith("first\n")
    assert output.endswith("last\n")


async def test_a_command_is_stopped_at_its_time_limit(use):
    use.set_policy({"shell": {"sandbox": "off", "max_execution_time": "1s"}})

    result = await use("shell", command="echo $$; sleep 300")

    assert result.output.endswith("[Timed out after 1s, and was stopped.]")
    assert not is_alive(int(result.output.split()[0]))


async def test_what_a_command_leaves_in_the_background_ends_with_it(use):
    use.set_policy(OPEN_SHELL)

    result = await use("shell", command="sleep 300 & echo $!")

    assert not result.is_error
    assert not is_alive(int(result.output))


DENYING = ShellPolicy(denied_commands=("rm", "git push"))
ALLOWING = ShellPolicy(mode="allowlist", allowed_commands=("ls", "echo", "env", "git status"))


@pytest.mark.parametrize(
    "line",
    [
        *("rm x", "/bin/rm x", "RM x", "'rm' x", 'r""m x', r"\rm x", "A=1 rm x", "> y rm x"),
        *("ls; rm x", "ls && rm x", "ls | rm x", "ls & rm x", "ls\nrm x", "(rm x)", "{ rm x; }"),
        *("echo $(rm x)", "echo `rm x`", 'echo "$(rm x)"', "cat <(rm x)", "echo ${A:-`rm x`}"),
        *(
            "for f in *; do rm $f; done",
            "f() { rm x; }; f",
            "cat <<E\n$(rm x)\nE",
            "cat <<E\n`rm x`\nE",
        ),
        *(
            "sh -c 'rm x'",
            "bash -lc 'ls; rm x'",
            "eval 'rm x'",
            "trap 'rm x' EXIT",
            "echo rm x | sh",
        ),
        *("env A=1 rm x", "sudo -u me rm x", "timeout 5 rm x", "ls | xargs rm", "env -S 'rm x'"),
        *("find . -exec rm {} +", "env > y rm x", "time rm x", "alias l=rm", "! rm x"),
        *("$CMD x", "$(echo rm) x", "/bin/r? x", "{rm,x}", r"$'\x72m' x", "r\\\nm x", "env $CMD"),
        *("git push", "git -C . push origin", "git $ACTION", "echo 'unclosed"),
    ],
)
def test_a_denied_command_is_found_however_it_is_written(line):
    assert objection_to(line, DENYING)
    assert objection_to(line, ALLOWING)


@pytest.mark.parametrize(
    "line", ["ls -l *.py", "echo rm $HOME", "git status && ls | env echo 'a;b' > out", "ls \\\n -l"]
)
def test_an_innocent_command_is_not_mistaken_for_one(line):
    assert objection_to(line, DENYING) is None
    assert objection_to(line, ALLOWING) is None


@pytest.mark.parametrize("line", ["cat x", "./ls", "git log", "PATH=. ls", "env cat x"])
def test_an_allowlist_admits_only_what_it_names(line):
    assert objection_to(line, ALLOWING)
