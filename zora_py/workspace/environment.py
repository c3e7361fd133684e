"""The environment of a job's commands. It is kept in a file of its own, apart from the journal."""

import os
import time
from collections.abc import Collection, Mapping
from pathlib import Path

import msgspec

from zora_py.core.errors import Conflict, StorageUnavailable
from zora_py.core.redaction import Redactor
from zora_py.core.secrets import is_named_a_secret, secret_in

# Nobody is there to close an editor, turn a page or type a password.
_UNATTENDED = {
    **dict.fromkeys(("EDITOR", "VISUAL", "HGEDITOR"), "true"),
    **dict.fromkeys(("GIT_EDITOR", "GIT_SEQUENCE_EDITOR"), ":"),
    **dict.fromkeys(("PAGER", "GIT_PAGER", "MANPAGER", "GH_PAGER", "PSQL_PAGER"), "cat"),
    "AWS_PAGER": "",
    "GIT_TERMINAL_PROMPT": "0",
    "GIT_ASKPASS": "",
    "SSH_ASKPASS_REQUIRE": "never",
    "GCM_INTERACTIVE": "never",
    "GH_PROMPT_DISABLED": "1",
    "PIP_NO_INPUT": "1",
    "DEBIAN_FRONTEND": "noninteractive",
    "TERM": "dumb",
}
# True of the shell that sent them, and not of the job.
_OF_THE_SHELL = ("PWD", "OLDPWD", "_", "SHLVL")
# A file is written just before its job is, so a new one is not yet an orphan.
_SECONDS_TO_BE_STORED = 60


class LostEnvironment(Conflict):
    pass


class Environments:
    def __init__(self, folder: Path, redactor: Redactor) -> None:
        self._folder = folder
        self._redactor = redactor

    def save(self, job_id: str, variables: Mapping[str, str]) -> None:
        """A secret that is sent was meant to be. One of Zora's own under a plain name was not."""
        kept = {
            name: value
            for name, value in variables.items()
            if name not in _OF_THE_SHELL
            and (secret_in(name, value) or self._redactor.scrub(value) == value)
        }
        self._write(job_id, kept)

    def has(self, job_id: str) -> bool:
        return os.path.exists(self._folder / job_id)

    def copy(self, job_id: str, to: str) -> None:
        self._write(to, self.load(job_id))

    def load(self, job_id: str) -> Mapping[str, str]:
        """Its secrets are hidden from then on."""
        path = self._folder / job_id
        try:
            variables = msgspec.json.decode(path.read_bytes(), type=dict[str, str])
        except (OSError, msgspec.DecodeError) as error:
            raise LostEnvironment(
                f"The environment of job {job_id} cannot be read from {path}. Restore that file, "
                f"or carry the work on from your shell: zora run --continue {job_id} --cwd DIR TASK"
            ) from error
        self.hide_secrets_of(variables)
        return variables

    def job_ids(self) -> list[str]:
        """Those that are old enough for their job to be stored."""
        cutoff = time.time() - _SECONDS_TO_BE_STORED
        return [path.name for path in self._folder.glob("*") if path.stat().st_mtime < cutoff]

    def remove(self, job_ids: Collection[str]) -> None:
        for job_id in job_ids:
            (self._folder / job_id).unlink(missing_ok=True)

    def _write(self, job_id: str, variables: Mapping[str, str]) -> None:
        path = self._folder / job_id
        try:
            self._folder.mkdir(mode=0o700, exist_ok=True)
            with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(msgspec.json.encode(variables))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            message = f"Cannot write {path}: {error.strerror}. Is the disk full?"
            raise StorageUnavailable(message) from error

    def hide_secrets_of(self, variables: Mapping[str, str]) -> None:
        for name, value in variables.items():
            self._redactor.add(secret_in(name, value) or "")


def daemons_for_commands(environment: Mapping[str, str], redactor: Redactor) -> dict[str, str]:
    return {
        name: value
        for name, value in environment.items()
        if not is_named_a_secret(name, value) and redactor.scrub(value) == value
    }


def unattended(environment: Mapping[str, str]) -> dict[str, str]:
    return {**environment, **_UNATTENDED}


def with_git_settings(
    environment: Mapping[str, str], settings: Mapping[str, str]
) -> dict[str, str]:
    """They come after any that the environment has already, and win over every config file."""
    count = environment.get("GIT_CONFIG_COUNT", "")
    first, added = int(count) if count.isdecimal() else 0, dict[str, str]()
    for number, (key, value) in enumerate(settings.items(), first):
        added |= {f"GIT_CONFIG_KEY_{number}": key, f"GIT_CONFIG_VALUE_{number}": value}
    return {**environment, **added, "GIT_CONFIG_COUNT": str(first + len(settings))}
