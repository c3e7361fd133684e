"""A Zora that runs as a user who is not root, in a folder outside the temporary one."""

import os
import shlex
import shutil
import stat
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from support.sandbox import REPOSITORY, Sandbox

_NOBODY = 65534


@contextmanager
def unprivileged_sandbox():
    is_root = os.geteuid() == 0
    parent = Path("/home") if is_root else REPOSITORY / ".heavy"
    parent.mkdir(exist_ok=True)
    sandbox = Unprivileged(Path(tempfile.mkdtemp(prefix="zora-test-", dir=parent)))
    if is_root:
        sandbox.as_the_user = _as_nobody(sandbox.directory / "mounts")
        sandbox.command = [*sandbox.as_the_user, *sandbox.command]
    try:
        yield sandbox
    finally:
        sandbox.close()
        shutil.rmtree(sandbox.directory)


class Unprivileged(Sandbox):
    as_the_user = ()  # what goes before a command

    def install_module(self, name, module):
        """Puts `python -m MODULE` on the PATH, as `name`."""
        (self.bin / name).write_text(f'#!/bin/sh\nexec {sys.executable} -P -m {module} "$@"\n')
        (self.bin / name).chmod(0o755)

    def hand_over(self):
        """Gives the user all that the test has made so far."""
        for path in (self.directory, *self.directory.rglob("*")) if os.geteuid() == 0 else ():
            os.chown(path, _NOBODY, _NOBODY, follow_symlinks=False)


def _as_nobody(staging):
    """In mounts of its own, where Python and the code can be reached even if they are in /root."""
    needed = {Path(path).resolve() for path in (sys.base_prefix, sys.prefix, REPOSITORY)}
    closed = {
        path: blocked[-1]
        for path in sorted(needed)
        if (blocked := [p for p in path.parents if not p.stat().st_mode & stat.S_IXOTH])
    }
    steps = [["mkdir", "-p", staging / str(n)] for n, _ in enumerate(closed)]
    steps += [["mount", "--rbind", path, staging / str(n)] for n, path in enumerate(closed)]
    steps += [["mount", "-t", "tmpfs", "-o", "mode=755", "-", top] for top in set(closed.values())]
    for n, path in enumerate(closed):
        steps += [["mkdir", "-p", path], ["mount", "--rbind", staging / str(n), path]]
    lines = [shlex.join([shutil.which(step[0]), *map(str, step[1:])]) for step in steps]
    drop = [shutil.which("setpriv"), f"--reuid={_NOBODY}", f"--regid={_NOBODY}", "--clear-groups"]
    script = "\n".join([*lines, f'exec {shlex.join(drop)} "$@"'])
    return [shutil.which("unshare"), "--mount", "/bin/sh", "-ec", script, "-"]
