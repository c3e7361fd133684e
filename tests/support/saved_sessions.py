"""Sessions that the real CLIs saved, put where each CLI keeps them."""

import hashlib
import json
import re
from pathlib import Path

from support.logins import in_two_hours

IDS = {
    cli: re.search(r'"session_?[iI]d": ?"([^"]+)"', path.read_text())[1]
    for path in Path(__file__).with_name("sessions").glob("*.jsonl")
    for cli in [path.stem]
}


def recorded(cli, cwd, reset=None):
    text = (Path(__file__).with_name("sessions") / f"{cli}.jsonl").read_text()
    text = text.replace(_hash("/home/user/project"), _hash(cwd)).replace(
        "/home/user/project", str(cwd)
    )
    text = re.sub(r"\b1797755(050|194)\b", str(reset or in_two_hours()), text)
    return [json.loads(line) for line in text.splitlines()]


def save(home, cli, cwd, records, name=None, tail=""):
    name = name or IDS[cli]
    path = (
        Path(home)
        / {
            "claude": f".claude/projects/{re.sub('[^A-Za-z0-9]', '-', str(cwd))}/{name}.jsonl",
            "codex": f".codex/sessions/2026/12/20/rollout-2026-12-20T06-26-22-{name}.jsonl",
            "gemini": f".gemini/tmp/project/chats/session-2026-12-20T06-23-{name[:8]}.jsonl",
        }[cli]
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(json.dumps(record) + "\n" for record in records) + tail)
    return path


def claude(uuid, parent, kind, content, **more):
    message = {"content": content, "id": more.pop("reply", None)}
    return {"uuid": uuid, "parentUuid": parent, "type": kind, "message": message} | more


def codex(kind, **payload):
    return {"type": kind, "payload": payload}


def save_a_long_one(home, cli, cwd, steps, output):
    """The recorded session, and then that many calls, each of which gives `output`."""
    records = recorded(cli, cwd)
    path, parent = save(home, cli, cwd, records), records[-1].get("uuid")
    with path.open("a") as file:
        for name in map(str, range(steps)):
            file.writelines(json.dumps(each) + "\n" for each in _step(cli, name, parent, output))
            parent = f"{name}!"
    return path


def _step(cli, name, parent, output):
    call = {"type": "tool_use", "id": name, "name": "Read", "input": {}}
    if cli == "claude":
        result = {"type": "tool_result", "tool_use_id": name, "content": output}
        return [
            claude(name, parent, "assistant", [call]),
            claude(f"{name}!", name, "user", [result]),
        ]
    if cli == "codex":
        return [
            codex("response_item", type="function_call", call_id=name, name="r", arguments="{}"),
            codex("response_item", type="function_call_output", call_id=name, output=output),
        ]
    answer = [{"functionResponse": {"response": {"output": output}}}]
    return [{"id": name, "type": "gemini", "toolCalls": [call | {"result": answer}]}]


def _hash(cwd):
    return hashlib.sha256(str(cwd).encode()).hexdigest()
