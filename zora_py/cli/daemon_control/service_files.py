"""The text of a systemd user unit and of a launchd agent. No I/O."""

import plistlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from zora_py.system.proxies import NETWORK_VARIABLES

# A service has no shell, so it is given what it needs to find and reach the user's providers.
_CARRIED = (
    *("PATH", "LANG", "TZ", "PYTHONPATH", "CLAUDE_CONFIG_DIR", "CODEX_HOME", "GEMINI_CLI_HOME"),
    *("GOOGLE_CLOUD_PROJECT", "OLLAMA_HOST"),
    *NETWORK_VARIABLES,
)


def service_environment(environment: Mapping[str, str], home: Path) -> dict[str, str]:
    carried = {name: environment[name] for name in _CARRIED if environment.get(name)}
    return carried | {"ZORA_HOME": str(home)}


def systemd_unit(command: Sequence[str], environment: Mapping[str, str]) -> str:
    program, *arguments = command
    words = [_quoted(program), *(_quoted(word.replace("$", "$$")) for word in arguments)]
    lines = [
        "[Unit]",
        "Description=Zora finishes agent tasks whichever provider runs out",
        "",
        "[Service]",
        f"ExecStart={' '.join(words)}",
        *(f"Environment={_quoted(f'{name}={value}')}" for name, value in environment.items()),
        "Restart=on-failure",
        "RestartSec=2",
        "# A bad config does not mend itself.",
        "RestartPreventExitStatus=2",
        "# Only the daemon gets SIGTERM, so that it can let running tools finish.",
        "KillMode=mixed",
        "",
        "[Install]",
        "WantedBy=default.target",
    ]
    return "\n".join(lines) + "\n"


def launchd_agent(
    label: str, command: Sequence[str], environment: Mapping[str, str], errors: Path
) -> str:
    agent = {
        "Label": label,
        "ProgramArguments": list(command),
        "EnvironmentVariables": dict(environment),
        "RunAtLoad": True,
        "KeepAlive": {"SuccessfulExit": False},
        "StandardErrorPath": str(errors),
    }
    return plistlib.dumps(agent).decode()


def _quoted(word: str) -> str:
    for plain, escaped in (("\\", "\\\\"), ('"', '\\"'), ("\n", "\\n"), ("%", "%%")):
        word = word.replace(plain, escaped)
    return f'"{word}"'
