"""Claude Code's saved sessions: a tree of records, of which one branch counts."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from zora_py.adapters.agents.claude.limits import with_its_scope
from zora_py.adapters.agents.claude.output import files_written
from zora_py.adapters.agents.output import text_in
from zora_py.adapters.agents.session_files import (
    SavedSession,
    SessionFormat,
    check_count,
    records,
    records_at,
)
from zora_py.adapters.agents.subscription import epoch
from zora_py.adapters.agents.transcript import Limit, Transcript
from zora_py.config.foreign import foreign_settings, table
from zora_py.core.errors import MISSHAPEN
from zora_py.core.messages import Json

_LONGEST_FOLDER_NAME = 200  # a longer one is cut, and given a hash
_TAIL_BYTES = 256 * 1024
_RECORDS_TO_RECOGNISE = 200
_NOT_TYPED = ("<command-", "<local-command-", "<system-reminder>", "[Request interrupted")


class _Node(NamedTuple):
    """`reply` is the id of the model's message that it is a block of."""

    parent: str | None
    offset: int
    reply: str | None
    is_result: bool


def find(account: Path, cwd: Path) -> Iterator[SavedSession]:
    name = re.sub(r"[^A-Za-z0-9]", "-", str(cwd))
    pattern = name if len(name) <= _LONGEST_FOLDER_NAME else f"{name[:_LONGEST_FOLDER_NAME]}*"
    for path in account.glob(f"projects/{pattern}/*.jsonl"):
        # /a/b-c and /a/b/c share a folder.
        if _first_message(path).get("cwd") == str(cwd) and (session := recognise(path)):
            yield session


def recognise(path: Path) -> SavedSession | None:
    first = _first_message(path)
    if not first or first.get("isSidechain"):
        return None
    # The last word counts, as one that Zora began may since have been opened by hand.
    tail = records(path, start=max(path.stat().st_size - _TAIL_BYTES, 0))
    entrypoints = [first.get("entrypoint"), *filter(None, (r.get("entrypoint") for _, r in tail))]
    is_interactive = not str(entrypoints[-1]).startswith("sdk")
    return SavedSession("claude", path.stem, path, path.parent.parent.parent, is_interactive)


def is_open(session: SavedSession) -> bool:
    for path in session.account.glob("sessions/[1-9]*.json"):
        if foreign_settings(path).get("sessionId") == session.id:
            with suppress(OSError, ValueError, OverflowError):
                os.kill(int(path.stem), 0)  # only asks whether it is there
                return True
    return False


def read(path: Path, transcript: Transcript) -> None:
    keeps_steps = False
    for record in records_at(path, _live_offsets(path)):
        with suppress(*MISSHAPEN):
            match record:
                case {"subtype": "compact_boundary"}:
                    keeps_steps = "preservedSegment" in table(record, "compactMetadata")
                case {"isCompactSummary": True, "message": {"content": summary}}:
                    transcript.compact(text_in(summary), replaces_steps=not keeps_steps)
                case {"type": "user", "message": {"content": content}}:
                    _read_user(record, content, transcript)
                case {"type": "assistant", "isApiErrorMessage": True}:
                    transcript.limit = _limit_in(record)
                case {"type": "assistant", "message": message}:
                    _read_reply(message, transcript)
                case {"attachment": {"type": "queued_command", "commandMode": "prompt"} as queued}:
                    transcript.prompt(text_in(queued["prompt"]))


def _first_message(path: Path) -> Json:
    with suppress(OSError):
        head = (record for _, record in islice(records(path), _RECORDS_TO_RECOGNISE))
        return next((r for r in head if "parentUuid" in r and r.get("type") == "user"), {})
    return {}


def _live_offsets(path: Path) -> list[int]:
    """From the last record up to the first, so that what was rewound is passed by."""
    nodes = _nodes(path)
    live: set[str] = set()
    uuid = next(reversed(nodes), None)
    while uuid in nodes and uuid not in live:
        live.add(uuid)
        uuid = nodes[uuid].parent
    # Calls that ran side by side fork the tree, and all of them count.
    replies = {nodes[each].reply for each in live} - {None}
    live |= {each for each, node in nodes.items() if node.reply in replies}
    live |= {each for each, node in nodes.items() if node.is_result and node.parent in live}
    return sorted(nodes[each].offset for each in live)


def _nodes(path: Path) -> dict[str, _Node]:
    nodes: dict[str, _Node] = {}
    for offset, record in records(path):
        uuid, parent = record.get("uuid"), record.get("parentUuid")
        is_new = isinstance(uuid, str) and len(uuid) < 100 and uuid not in nodes
        if not is_new or "parentUuid" not in record or record.get("isSidechain"):
            continue
        parent = parent or record.get("logicalParentUuid")
        if parent is not None and not (isinstance(parent, str) and parent in nodes):
            parent = next(reversed(nodes), None)  # its own could not be read
        reply = table(record, "message").get("id")
        is_result = "toolUseResult" in record or "sourceToolAssistantUUID" in record
        nodes[str(uuid)] = _Node(parent, offset, str(reply)[:100] if reply else None, is_result)
        check_count(path, len(nodes))
    return nodes


def _read_user(record: Json, content: str | list[Json], transcript: Transcript) -> None:
    for block in content if isinstance(content, list) else ():
        if block["type"] == "tool_result":
            output, failed = text_in(block.get("content")), bool(block.get("is_error"))
            transcript.result(block["tool_use_id"], output, is_error=failed)
    if task := table(record, "toolUseResult", "task"):
        _, status = transcript.todos.get(str(task["id"]), ("", "pending"))
        transcript.set_todo(str(task["id"]), task["subject"], task.get("status", status))
    text, origin = text_in(content), table(record, "origin").get("kind", "human")
    if origin == "task-notification":
        transcript.say(f"A subagent reported: {text}")
    elif origin == "human" and not record.get("isMeta"):
        command = re.findall(r"<command-(?:name|args)>([^<]*)</command-", text[:10_000])
        # A command with no words of the user's, such as /model, is no part of the work.
        if len(command) > 1 and command[1].strip():
            transcript.prompt(" ".join(command))
        elif not text.startswith(_NOT_TYPED):
            transcript.prompt(text)


def _read_reply(message: Json, transcript: Transcript) -> None:
    if message.get("model") == "<synthetic>":
        return
    transcript.model = str(message.get("model") or "")[:100] or None
    for block in message["content"]:
        match block:
            case {"type": "text", "text": text}:
                transcript.say(text)
            case {"type": "tool_use", "id": call_id, "name": name, "input": dict(arguments)}:
                transcript.call(call_id, name, arguments, files_written(name, arguments))
                _read_todos(name, arguments, transcript)


def _read_todos(tool: str, arguments: Json, transcript: Transcript) -> None:
    if tool == "TodoWrite":
        transcript.set_todos((each["content"], each["status"]) for each in arguments["todos"])
    elif tool == "TaskUpdate" and (key := str(arguments["taskId"])) in transcript.todos:
        text, status = transcript.todos[key]
        transcript.set_todo(key, arguments.get("subject", text), arguments.get("status", status))
        if arguments.get("status") == "deleted":
            del transcript.todos[key]


def _limit_in(record: Json) -> Limit | None:
    limits = table(record, "quotaLimits")
    if record.get("apiError") != "usage_limit_reached" and limits.get("status") != "rejected":
        return None
    message = with_its_scope(text_in(record["message"]["content"]), limits)
    return Limit(message, epoch(limits.get("resetsAt")))


FORMAT = SessionFormat(find, recognise, read)
