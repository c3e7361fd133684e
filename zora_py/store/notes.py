"""Notes that are remembered from one job to the next, with full-text search."""

import re
from datetime import datetime
from typing import Any

from zora_py.core.reports import Note
from zora_py.store.database import Database
from zora_py.store.empty_tables import OftenEmpty

MAX_NOTE_CHARS = 4000
_MAX_SEARCH_WORDS = 64
# Nearly every note has these, so they would make every note relevant to every task.
_COMMON_WORDS = (
    "a about all an and any are as at be by can do does for from has have how i if in is it me my "
    "no not of on or our please so that the then there this to us was we what when where which "
    "who why will with you your"
)
_COMMON = frozenset(_COMMON_WORDS.split())
# Thai, katakana, Han and Hangul. Hiragana is mostly grammar, which every note would share.
_WITHOUT_SPACES = re.compile("[\u0e00-\u0e7f\u30a0-\u30ff\u3400-\u9fff\uac00-\ud7af]+")
_COLUMNS = "notes.id, notes.text, notes.created_at, notes.job_id"


class NoteStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._table = OftenEmpty(database, "notes")

    async def save(self, text: str, at: datetime, job_id: str | None = None) -> Note:
        """Saving the same text again gives the same note."""
        insert = "INSERT INTO notes (text, created_at, job_id) VALUES (?, ?, ?)"
        row = (text, at.isoformat(), job_id)
        self._table.expect_a_row()
        await self._database.write((f"{insert} ON CONFLICT DO NOTHING", row))
        return (await self._notes("WHERE text = ?", text))[0]

    async def newest(self, limit: int) -> list[Note]:
        return await self._notes("ORDER BY id DESC LIMIT ?", limit)

    async def search(self, text: str, limit: int) -> list[Note]:
        """The notes that share most with `text`, which is plain words and never query syntax."""
        if not await self._table.may_have_rows():
            return []
        text = text[:20_000].lower()
        found = [*await self._with_words(text, limit), *await self._with_pairs(text, limit)]
        return list({note.id: note for note in found}.values())[:limit]

    async def forget(self, note_id: int) -> Note | None:
        found = await self._notes("WHERE id = ?", note_id)
        await self._database.write(("DELETE FROM notes WHERE id = ?", (note_id,)))
        return found[0] if found else None

    async def _with_words(self, text: str, limit: int) -> list[Note]:
        words = dict.fromkeys(re.findall(r"[^\W_]+", text))
        telling = [f'"{word}"' for word in words if word not in _COMMON][:_MAX_SEARCH_WORDS]
        if not telling:
            return []
        search = f"{self._database.note_search} LIMIT ?"
        return await self._notes(search, " OR ".join(telling), limit)

    async def _with_pairs(self, text: str, limit: int) -> list[Note]:
        """Where no spaces mark the words, the index is no help. Pairs of letters stand in."""
        runs = _WITHOUT_SPACES.findall(text)
        every = (run[at : at + 2] for run in runs for at in range(max(len(run) - 1, 1)))
        pairs = list(dict.fromkeys(every))[:_MAX_SEARCH_WORDS]
        if not pairs:
            return []
        shared = " + ".join("CAST(instr(text, ?) > 0 AS INTEGER)" for _ in pairs)
        search = f"WHERE {shared} > 0 ORDER BY {shared} DESC LIMIT ?"
        return await self._notes(search, *pairs, *pairs, limit)

    async def _notes(self, condition: str, *parameters: Any) -> list[Note]:
        rows = await self._database.read(f"SELECT {_COLUMNS} FROM notes {condition}", *parameters)
        return [Note(id_, text, datetime.fromisoformat(at), job) for id_, text, at, job in rows]
