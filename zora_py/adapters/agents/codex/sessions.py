"""Codex's saved sessions: a list of records, which after a rewind begins in an older file."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from zora_py.adapters.agents.codex.limits import windows_in
from zora_py.adapters.agents.session_files import (
    START_ANEW,
    SavedSession,
    SessionFormat,
    first_record,
    records,
)
from zora_py.adapters.agents.transcript import Limit, Transcript
from zora_py.config.foreign import table
from zora_py.core.errors import MISSHAPEN, InvalidRequest
from zora_py.core.messages import Json

_FILES = "sessions/*/*/*/rollout-*.jsonl"
_MAX_REWINDS = 200
_PATCHED = re.compile(r"^\*\*\* (?:(?:Add|Update|Delete) File|Move to): (.+)$", re.M)


def find(account: Path, cwd: Path) -> Iterator[SavedSession]:
    """A thread that was rewound has several files, and the last by name is the one in use."""
    here = [path for path in sorted(account.glob(_FILES)) if _meta(path).get("cwd") == str(cwd)]
    yield from {session.id: session for session in map(recognise, here) if session}.values()


def recognise(path: Path) -> SavedSession | None:
    meta = _meta(path)
    is_subagent = meta.get("thread_source") == "subagent" or isinstance(meta.get("source"), dict)
    if not isinstance(meta.get("id"), str) or is_subagent:
        return None
    return SavedSession("codex", meta["id"], path, _account(path), meta.get("source") != "exec")


def read(path: Path, transcript: Transcript) -> None:
    spent: Limit | None = None
    for record in _history(path):
        with suppress(*MISSHAPEN):
            match record["type"], record["payload"]:
                case "response_item", item:
                    _read_item(item, transcript)
                case "turn_context", {"model": str(model)}:
                    transcript.model = model[:100]
                # One that the vendor made cannot be read, so the steps are kept in its place.
                case "compacted", {"message": str(summary)} if summary.strip():
                    transcript.compact(summary)
                case "event_msg", {"type": "item_completed", "item": item}:
                    _read_shown(item, transcript)
                case "event_msg", {"type": "user_message", "message": text}:
                    transcript.prompt(text)
                case "event_msg", {"type": "token_count", "rate_limits": dict(limits)}:
                    transcript.limit = spent = _spent_window(limits)
                case "event_msg", {"error": {"codex_error_info": "usage_limit_exceeded"} as error}:
                    resets_at = spent.resets_at if spent else None
                    transcript.limit = Limit(str(error["message"]), resets_at)


def _account(path: Path) -> Path:
    return path.parent.parent.parent.parent.parent


def _meta(path: Path) -> Json:
    record = first_record(path)
    return table(record, "payload") if record.get("type") == "session_meta" else {}


def _history(path: Path) -> Iterator[Json]:
    pieces: list[tuple[Path, Json]] = [(path, {})]
    files: list[Path] = []
    while base := table(_meta(pieces[0][0]), "history_base"):
        if len(pieces) > _MAX_REWINDS:
            raise InvalidRequest(
                f"{path} was rewound over {_MAX_REWINDS} times, too many to adopt. {START_ANEW}"
            )
        files = files or sorted(_account(path).glob(_FILES))
        pieces.insert(0, (_base_file(pieces[0][0], base, files), base))
    for file, base in pieces:
        ordinal, end = base.get("end_ordinal_exclusive"), base.get("end_byte_offset")
        for _, record in records(file, end=end if isinstance(end, int) else None):
            if isinstance(ordinal, int) and record.get("ordinal") == ordinal:
                break
            yield record


def _base_file(path: Path, base: Json, files: list[Path]) -> Path:
    """The one that `base` names, or else the thread's last before `path`."""
    ids = tuple(value for value in base.values() if isinstance(value, str) and value)
    if ids:
        found = [each for each in files if each.stem.endswith(ids) and each != path]
    else:
        thread = str(_meta(path).get("id"))
        found = [each for each in files if thread in each.name and each < path]
    if not found:
        raise InvalidRequest(f"{path} carries on from an older file of Codex's, which is gone.")
    return found[-1]


def _read_item(item: Json, transcript: Transcript) -> None:
    match item:
        case {"type": "message", "role": "assistant", "content": content}:
            transcript.say(_text(content))
        case {"type": "function_call", "call_id": call_id, "name": name, "arguments": arguments}:
            with suppress(ValueError):
                arguments = json.loads(arguments)
            transcript.call(call_id, name, arguments)
            if name == "update_plan":
                transcript.set_todos((each["step"], each["status"]) for each in arguments["plan"])
        case {"type": "custom_tool_call", "call_id": call_id, "name": name, "input": text}:
            writes = _PATCHED.findall(text) if name == "apply_patch" else []
            transcript.call(call_id, name, text, writes)
        case {"type": "function_call_output" | "custom_tool_call_output", "output": output}:
            transcript.result(item["call_id"], _text(output))


def _read_shown(item: Json, transcript: Transcript) -> None:
    """Only here is a typed prompt told from injected context, and a failure from a success."""
    match item:
        case {"type": "UserMessage", "content": content}:
            transcript.prompt(_text(content))
        case {"type": "FileChange", "status": "completed", "changes": changes}:
            transcript.changed(changes)  # it may have been called from JavaScript
        case {"id": call_id, "status": "failed" | "declined"}:
            transcript.note(call_id, has_failed=True)


def _spent_window(limits: Json) -> Limit | None:
    spent = [w.resets_at for w in windows_in(limits) if w.used >= 1 and w.resets_at]
    return Limit("Its usage limit has been reached.", max(spent)) if spent else None


def _text(content: str | list[Json]) -> str:
    if isinstance(content, str):
        return content
    return "\n".join(part["text"] for part in content if "text" in part)


FORMAT = SessionFormat(find, recognise, read)
