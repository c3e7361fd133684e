"""What one node has asked of another, until the answer has been read."""

from dataclasses import dataclass

from zora_py.store.database import Database


@dataclass(frozen=True, slots=True)
class Question:
    id: str
    operation: str
    argument: bytes


class QuestionStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def ask(self, node: str, question: Question) -> None:
        insert = "INSERT INTO questions (id, node, operation, argument) VALUES (?, ?, ?, ?)"
        await self._database.write(
            (insert, (question.id, node, question.operation, question.argument))
        )

    async def take(self, node: str, within: float) -> list[Question]:
        """Each only once, and none that is older: its asker has been told that it was not done."""
        rows = await self._database.read(
            "UPDATE questions SET is_taken = true WHERE node = ? AND NOT is_taken "
            "AND asked_at > clock_timestamp() - make_interval(secs => ?) "
            "RETURNING id, operation, argument",
            node,
            within,
        )
        return [Question(*row) for row in rows]

    async def answer(self, question_id: str, answer: bytes) -> None:
        update = "UPDATE questions SET answer = ? WHERE id = ?"
        await self._database.write((update, (answer, question_id)))

    async def state_of(self, question_id: str) -> tuple[bool, bytes | None]:
        """Whether it has been taken, and its answer."""
        query = "SELECT is_taken, answer FROM questions WHERE id = ?"
        rows = await self._database.read(query, question_id)
        return (rows[0][0], rows[0][1]) if rows else (True, None)

    async def remove(self, question_id: str) -> None:
        """And any that an asker who died has left."""
        delete = "DELETE FROM questions WHERE id = ? OR asked_at < now() - interval '1 day'"
        await self._database.write((delete, (question_id,)))
