"""The sessions that the agent CLIs have saved, whichever CLI it was."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from zora_py.adapters.agents.claude import sessions as claude
from zora_py.adapters.agents.codex import sessions as codex
from zora_py.adapters.agents.gemini import sessions as gemini
from zora_py.adapters.agents.session_files import (
    MAX_SESSION_BYTES,
    START_ANEW,
    SavedSession,
    SessionFormat,
)
from zora_py.adapters.agents.transcript import Transcript
from zora_py.core.errors import InvalidRequest

FORMATS: Mapping[str, SessionFormat] = {
    "claude": claude.FORMAT,
    "codex": codex.FORMAT,
    "gemini": gemini.FORMAT,
}
STILL_OPEN = (
    "The session is still open in Claude Code, which carries on by itself at the reset. "
    "Press Esc there, or close it, so that the work is not done twice."
)
NO_WORKTREE = (
    "A worktree starts from a commit, so it would lack the session's changes. Leave --worktree "
    "out: `zora undo` can put back whatever the job changes."
)
NO_FOLLOW_UP = "A job either adopts a session or follows up a job. Leave one out."


def sessions_in(cwd: Path, accounts: Iterable[tuple[str, Path]]) -> list[SavedSession]:
    """Newest first. `accounts` pairs a CLI with a folder of its own."""
    found = {
        session
        for cli, account in set(accounts)
        for directory in {cwd, cwd.resolve()}
        for session in FORMATS[cli].find(account, directory)
    }
    return sorted(found, key=lambda session: session.updated_at, reverse=True)


def session_at(path: Path) -> SavedSession:
    try:
        if not path.is_file():
            raise InvalidRequest(f"session: there is no file {path}. `zora adopt --list` has them.")
        if path.stat().st_size > MAX_SESSION_BYTES:
            raise InvalidRequest(f"{path} is over {MAX_SESSION_BYTES >> 30} GB. {START_ANEW}")
        for cli in ("codex", "gemini", "claude"):  # the first two are told by one line
            if session := FORMATS[cli].recognise(path):
                return session
    except OSError as error:
        raise InvalidRequest(f"Cannot read {path}: {error.strerror}.") from error
    raise InvalidRequest(f"{path} is not a main session of Claude Code, Codex or Gemini CLI.")


def read_session(session: SavedSession, cwd: str) -> Transcript:
    transcript = Transcript(cwd)
    try:
        FORMATS[session.cli].read(session.path, transcript)
    except OSError as error:
        raise InvalidRequest(f"Cannot read {session.path}: {error.strerror}.") from error
    return transcript


def is_still_open(session: SavedSession) -> bool:
    """Only Claude Code says, and only it goes on by itself."""
    return session.cli == "claude" and claude.is_open(session)
