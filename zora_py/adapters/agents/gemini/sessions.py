"""Gemini CLI's saved sessions: a log of changes to a list of messages."""

import hashlib
import json
import re
import shutil
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import reduce
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO
from uuid import uuid4

from zora_py.adapters.agents.gemini.output import STOCK_ADVICE, files_written
from zora_py.adapters.agents.session_files import (
    SavedSession,
    SessionFormat,
    check_count,
    first_record,
    records,
    records_at,
)
from zora_py.adapters.agents.transcript import Limit, Transcript
from zora_py.config.foreign import table
from zora_py.core.errors import MISSHAPEN
from zora_py.core.messages import Json

_FILES = ".gemini/tmp/*/chats/session-*.jsonl"
_AT_A_LIMIT = re.compile(r"exhausted your|quota|credits are depleted|usage limit", re.I)
_UPDATES_IN_MEMORY = 4 * 1024 * 1024

# For each message, in order: where it was last written, and then where its updates are.
_Places = OrderedDict[str, list[int]]


def find(account: Path, cwd: Path) -> Iterator[SavedSession]:
    """Two files may have one id, and then the longer has the history."""
    project = hashlib.sha256(bytes(cwd)).hexdigest()
    paths = account.glob(_FILES)
    here = [path for path in paths if first_record(path).get("projectHash") == project]
    here.sort(key=lambda path: path.stat().st_size)
    yield from {session.id: session for session in map(recognise, here) if session}.values()


def recognise(path: Path) -> SavedSession | None:
    match first_record(path):
        case {"kind": "subagent"}:
            return None
        case {"sessionId": str(session_id), "projectHash": _}:
            account = path.parent.parent.parent.parent.parent
            return SavedSession("gemini", session_id, path, account)
    return None


def file_of(session_id: str, accounts: Iterable[Path]) -> Path | None:
    paths = (path for account in accounts for path in account.glob(_FILES))
    own = [path for path in paths if first_record(path).get("sessionId") == session_id]
    return max(own, key=lambda path: path.stat().st_size, default=None)


def copy_with_a_message(original: Path, copy: Path, text: str, now: datetime) -> None:
    message = {"id": str(uuid4()), "timestamp": now.isoformat(), "type": "user"}
    copy.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    shutil.copyfile(original, copy)
    with copy.open("a") as file:  # on a new line, as the last may be half written
        file.write(f"\n{json.dumps(message | {'content': [{'text': text}]})}\n")


def read(path: Path, transcript: Transcript) -> None:
    # One patch may update thousands of messages, so each update is set aside on a line of its own.
    with SpooledTemporaryFile(_UPDATES_IN_MEMORY) as updates:
        places, first_prompt = _replayed(path, updates)
        if first_prompt:  # it was compacted away
            transcript.prompt(first_prompt)
        messages = records_at(path, (offsets[0] for offsets in places.values()))
        for message, (_, *offsets) in zip(messages, places.values(), strict=True):
            with suppress(*MISSHAPEN):
                _read_message(reduce(_patched, _updates_at(updates, offsets), message), transcript)


def _replayed(path: Path, updates: IO[bytes]) -> tuple[_Places, str]:
    """Also the first prompt, if compaction has removed it."""
    places = _Places()
    first_id = first_prompt = ""
    for offset, record in records(path):
        with suppress(*MISSHAPEN):
            match record:
                case {"$rewindTo": str(target)} if target in places:
                    had_the_first = first_id in places
                    while places.popitem()[0] != target:
                        pass
                    if had_the_first and first_id not in places:
                        first_id = first_prompt = ""
                case {"$patch": dict(patch)}:
                    _note_patch(patch, places, updates)
                case {"id": str(message_id), "type": kind} if len(message_id) < 100:
                    places[message_id] = [offset]
                    if kind == "user" and not first_id and (first_prompt := _typed(record)):
                        first_id = message_id
        check_count(path, len(places))
    return places, "" if first_id in places else first_prompt


def _note_patch(patch: Json, places: _Places, updates: IO[bytes]) -> None:
    for update in patch.get("updates") or ():
        if update["id"] in places:
            line = json.dumps(update).encode() + b"\n"
            places[update["id"]].append(updates.tell())
            updates.write(line)
    for removed in patch.get("removeIds") or ():
        places.pop(removed, None)
    for message_id in reversed(patch.get("orderIds") or ()):
        if message_id in places:
            places.move_to_end(message_id, last=False)


def _updates_at(updates: IO[bytes], offsets: Iterable[int]) -> Iterator[Json]:
    for offset in offsets:
        updates.seek(offset)
        yield json.loads(updates.readline())


def _patched(message: Json, update: Json) -> Json:
    changed = {call["id"]: call for call in update.get("toolCalls") or ()}
    calls = [call | changed.get(call["id"], {}) for call in message.get("toolCalls") or ()]
    return message | update | {"toolCalls": calls or list(changed.values())}


def _read_message(message: Json, transcript: Transcript) -> None:
    match message["type"]:
        case "user" if "<state_snapshot>" in _typed(message):
            transcript.compact(_typed(message), replaces_steps=False)
        case "user":
            transcript.prompt(_typed(message))
            _read_results(message["content"], transcript)
        case "gemini":
            transcript.model = str(message.get("model") or "")[:100] or transcript.model
            transcript.say(_text(message.get("content")))
            for call in message.get("toolCalls") or _calls_among(message.get("content")):
                _read_call(call, transcript)
        case "error" if _AT_A_LIMIT.search(said := _text(message["content"])):
            said = STOCK_ADVICE.sub("", said).removeprefix("[API Error: ").removesuffix("]")
            transcript.limit = Limit(said)


def _read_call(call: Json, transcript: Transcript) -> None:
    call_id, name, arguments = call["id"], call["name"], call.get("args") or {}
    transcript.call(call_id, name, arguments, files_written(name, arguments))
    transcript.note(call_id, has_failed=call.get("status") in ("error", "cancelled"))
    _read_results(call.get("result"), transcript, call_id)
    if name == "write_todos":
        transcript.set_todos((each["description"], each["status"]) for each in arguments["todos"])


def _read_results(parts: object, transcript: Transcript, call_id: str | None = None) -> None:
    for answer in _parts_of_kind(parts, "functionResponse"):
        response = table(answer, "response")
        output = response.get("output", response.get("error", response))
        text = output if isinstance(output, str) else json.dumps(output)
        transcript.result(call_id or answer["id"], text, is_error="error" in response)


def _calls_among(parts: object) -> list[Json]:
    """As they are in the messages that compaction kept."""
    return _parts_of_kind(parts, "functionCall")


def _parts_of_kind(parts: object, kind: str) -> list[Json]:
    return [part[kind] for part in parts if kind in part] if isinstance(parts, list) else []


def _typed(message: Json) -> str:
    text = _text(message.get("displayContent") or message["content"])
    return "" if text.startswith("<session_context>") else text


def _text(content: object) -> str:
    if isinstance(content, list):
        return "".join(part.get("text", "") for part in content if not part.get("thought"))
    return content if isinstance(content, str) else ""


FORMAT = SessionFormat(find, recognise, read)
