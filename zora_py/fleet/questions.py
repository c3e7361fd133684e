"""Asking another node for what only it can do. Nodes talk only through the database."""

import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import anyio
import msgspec
import structlog
from anyio.abc import TaskGroup

from zora_py.core.errors import Conflict, RequestError, StorageFailed
from zora_py.core.redaction import Redactor
from zora_py.fleet.membership import Membership
from zora_py.fleet.news import POLL_INTERVAL, News, Topic
from zora_py.store.postgres.questions import Question, QuestionStore
from zora_py.store.retry import patiently

log = structlog.get_logger(__name__)

A = TypeVar("A")
R = TypeVar("R")

MAX_ANSWER_BYTES = 100 * 1024 * 1024
_TO_BE_TAKEN = 10.0
_TO_BE_ANSWERED = 600.0


@dataclass(frozen=True)
class Operation(Generic[A, R]):
    name: str
    argument: type[A]
    result: type[R]


@dataclass(frozen=True, slots=True)
class _Answer:
    """With an `error` it is a refusal, and `code` and `status` are that of the API."""

    result: bytes = b""
    error: str | None = None
    code: str = "internal"
    status: int = 500


class Questions:
    def __init__(
        self,
        store: QuestionStore,
        members: Membership,
        news: News,
        redactor: Redactor,
        tasks: TaskGroup,
    ) -> None:
        self._store = store
        self._members = members
        self._news = news
        self._redactor = redactor
        self._tasks = tasks
        self._handlers: dict[str, tuple[Any, Callable[[Any], Awaitable[Any]]]] = {}

    def serve(self, operation: Operation[A, R], handler: Callable[[A], Awaitable[R]]) -> None:
        self._handlers[operation.name] = (operation.argument, handler)

    async def ask(self, node: str, operation: Operation[A, R], argument: A) -> R:
        question = Question(secrets.token_hex(8), operation.name, msgspec.json.encode(argument))
        try:
            await self._store.ask(node, question)
            self._news.tell(Topic.QUESTIONS)
            answer = msgspec.msgpack.decode(await self._answer_to(question, node), type=_Answer)
        finally:
            with anyio.CancelScope(shield=True), suppress(StorageFailed):
                await self._store.remove(question.id)
        if answer.error is not None:
            message = f"On node {node}: {answer.error}"
            raise RequestError(message, code=answer.code, status=answer.status)
        return msgspec.json.decode(answer.result, type=operation.result)

    async def take_them_up(self) -> None:
        for question in await self._store.take(self._members.name, within=_TO_BE_TAKEN):
            self._tasks.start_soon(self._answer, question)

    async def _answer_to(self, question: Question, node: str) -> bytes:
        asked_at = anyio.current_time()
        while True:
            news, waited = self._news.next_on(Topic.ANSWERS), anyio.current_time() - asked_at
            is_taken, answer = await self._store.state_of(question.id)
            if answer is not None:
                return answer
            if not is_taken and waited > _TO_BE_TAKEN:
                raise Conflict(f"Node {node} did not answer, so nothing was done. Try again.")
            if is_taken and (waited > _TO_BE_ANSWERED or not self._members.is_up(node)):
                raise Conflict(f"Node {node} began this, and then fell silent. Look there.")
            with anyio.move_on_after(POLL_INTERVAL):
                await news.wait()

    async def _answer(self, question: Question) -> None:
        try:
            answer = _Answer(await self._result_of(question))
        except RequestError as error:
            answer = _Answer(b"", self._redactor.scrub(str(error)), error.code, error.status)
        except Exception:
            log.exception("question crashed", operation=question.operation)
            answer = _Answer(error="Zora hit a bug. Its log has the details.")
        await patiently(partial(self._store.answer, question.id, msgspec.msgpack.encode(answer)))
        self._news.tell(Topic.ANSWERS)

    async def _result_of(self, question: Question) -> bytes:
        if question.operation not in self._handlers:
            raise Conflict("its release of Zora cannot do that. Upgrade it.")
        argument, handler = self._handlers[question.operation]
        result = await handler(msgspec.json.decode(question.argument, type=argument))
        if len(encoded := msgspec.json.encode(result)) > MAX_ANSWER_BYTES:
            raise Conflict(f"the answer is over {MAX_ANSWER_BYTES >> 20} MB. Ask there.")
        return encoded
