"""Using a real agent CLI as a person does, at a terminal."""

import json
import os
import pty
import re
import select
import subprocess
import termios
from contextlib import contextmanager, suppress

import psutil

from support.logins import at_home, claude_limits, codex_limits
from support.real_clis import KEY
from zora_py.testing import Raw


def spent_plan(cli, reset):
    """The reply of a subscription that is used up."""
    kind = {"claude": "rate_limit_error", "codex": "usage_limit_reached"}[cli]
    body = json.dumps({"type": "error", "error": {"type": kind, "resets_at": reset}})
    return Raw(body, 429, claude_limits(reset, 1, status="rejected") | codex_limits(reset, 1))


def skip_first_questions(daemon):
    work, seen = str(daemon.work), '[notice.model_migrations]\n"gpt-5.5" = "gpt-6-sol"'
    trusted = {"projects": {work: {"hasTrustDialogAccepted": True}}, "hasCompletedOnboarding": True}
    geminis = {"auth": {"selectedType": "gemini-api-key"}, "folderTrust": {"enabled": False}}
    at_home(
        daemon,
        {
            ".claude.json": trusted | {"customApiKeyResponses": {"approved": [KEY[-20:]]}},
            ".codex/config.toml": f'[projects."{work}"]\ntrust_level = "trusted"\n{seen}',
            ".gemini/settings.json": {"security": geminis, "general": {"enableAutoUpdate": False}},
        },
    )


@contextmanager
def at_a_terminal(daemon, *command):
    """Gives a function that types, and returns all that is on the screen so far."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(ours, (40, 120))
    daemon.env["TERM"] = "xterm-256color"
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], theirs)
    process = subprocess.Popen(
        command, env=daemon.env, cwd=daemon.work, start_new_session=True, **pipes
    )
    shown = bytearray()

    def screen(keys=b""):
        os.write(ours, keys)
        while select.select([ours], [], [], 0)[0]:
            shown.extend(piece := os.read(ours, 65536))
            if b"\x1b[6n" in piece:  # it asks where the cursor is
                os.write(ours, b"\x1b[1;1R")
        return re.sub(r"\x1b\[[\d;?]*\w", " ", shown.decode(errors="replace"))

    try:
        yield screen
    finally:
        print(" ".join(screen().split())[-1500:])
        for each in [*psutil.Process(process.pid).children(recursive=True), process]:
            with suppress(psutil.NoSuchProcess):
                each.kill()
        process.wait()
        os.close(ours)
        os.close(theirs)
