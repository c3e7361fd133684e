"""What requests may hold, and how one is read."""

import base64
import json
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, Field, ValidationError, model_validator
from starlette.requests import Request

from zora_py.config.attachments import read_attachment
from zora_py.config.fields import (
    AnyCase,
    Command,
    Count,
    Dollars,
    Duration,
    ModelName,
    PositiveDuration,
    Section,
    Tier,
    Word,
)
from zora_py.config.fleet import NodeName
from zora_py.config.home import absolute
from zora_py.config.problems import describe
from zora_py.core.attachments import MAX_ATTACHMENTS, attachment, check_size
from zora_py.core.errors import InvalidRequest, RequestError
from zora_py.core.events import JobStatus
from zora_py.core.job import MAX_TASK_CHARS, JobOptions, JobRequest
from zora_py.core.messages import Attachment
from zora_py.core.text import well_formed
from zora_py.core.validation import MAX_NESTING, nests_too_deeply
from zora_py.store.notes import MAX_NOTE_CHARS
from zora_py.system.inbound_http import MAX_BODY_BYTES

MAX_VARIABLES = 2000
MAX_ENV_BYTES = 1_000_000
_MAX_VARIABLE_BYTES = 128_000  # Linux starts no program with a longer one
_TOO_DEEP = f"The body is nested too deeply. The limit is {MAX_NESTING} levels."

Model = TypeVar("Model", bound=BaseModel)


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("is empty. Give it some text.")
    return text


def _can_be_an_environment(variables: dict[str, str]) -> dict[str, str]:
    """It names no value, and no name that is not one, since either may be a secret."""
    if any(not name or "=" in name or "\0" in name + value for name, value in variables.items()):
        raise ValueError('a name is empty or has "=" in it, or there is a null byte.')
    sizes = [len(f"{name}={value}".encode(errors="replace")) for name, value in variables.items()]
    if sum(sizes) > MAX_ENV_BYTES or max(sizes, default=0) > _MAX_VARIABLE_BYTES:
        raise ValueError("is over 1 MB in all, or has a variable of over 128 kB. Unset some.")
    return {well_formed(name): well_formed(value) for name, value in variables.items()}


Environment = Annotated[
    dict[str, str], Field(max_length=MAX_VARIABLES), AfterValidator(_can_be_an_environment)
]
Prose = Annotated[str, Field(max_length=MAX_TASK_CHARS), AfterValidator(_not_blank)]
Name = Annotated[str, Field(min_length=1, max_length=4096)]
Position = Annotated[int, Field(ge=0, lt=2**63)]


class AttachmentBody(Section):
    """A file on the daemon's machine, or a name with its content in base64."""

    path: Name | None = None
    name: Name | None = None
    data: str | None = None
    media_type: str | None = None  # accepted, but the content decides

    @model_validator(mode="before")
    @classmethod
    def _a_string_is_a_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    def load(self, cwd: str | None) -> Attachment:
        if (self.path is None) == (self.data is None):
            raise InvalidRequest("attachments: give each one either a path or data, in base64.")
        if self.path:
            return read_attachment(self.path, base=absolute(cwd) if cwd else None)
        name = self.name or "attachment"
        try:
            return attachment(
                name, base64.b64decode("".join((self.data or "").split()), validate=True)
            )
        except ValueError:
            raise InvalidRequest(f"attachments: the data of {name} is not base64.") from None


class JobBody(Section):
    task: Prose
    cwd: Name | None = None
    provider: Name | None = None
    capabilities: tuple[Word, ...] | None = None
    max_cost_tier: Tier | None = None
    max_cost: Dollars | None = None
    max_turns: Count | None = None
    timeout: PositiveDuration | None = None
    max_wait: Duration | None = None
    continue_from: Name | None = None
    answer_schema: dict[str, Any] | None = Field(default=None, alias="schema")
    vars: dict[str, str | int | float] | None = None
    attachments: tuple[AttachmentBody, ...] | None = Field(default=None, max_length=MAX_ATTACHMENTS)
    env: Environment | None = Field(default=None, repr=False)
    model: ModelName | None = None
    check: Command | None = None
    setup: Command | None = None
    worktree: bool | None = Field(default=None, strict=True)
    after: Name | None = None
    session: Name | None = None
    on: NodeName | None = None

    def to_request(self, person: str | None) -> JobRequest:
        options = JobOptions(
            provider=self.provider,
            capabilities=self.capabilities or (),
            max_cost_tier=self.max_cost_tier,
            max_cost=self.max_cost,
            max_turns=self.max_turns,
            timeout=self.timeout,
            max_wait=self.max_wait,
            continue_from=self.continue_from,
            schema=self.answer_schema,
            model=self.model,
            check=self.check,
            setup=self.setup or None,
            worktree=bool(self.worktree),
            after=self.after,
            submitted_by=person,
            session=self.session,
            on=self.on,
        )
        values = {name: str(value) for name, value in (self.vars or {}).items()}
        attachments: list[Attachment] = []
        for each in self.attachments or ():
            attachments.append(each.load(self.cwd))
            check_size(sum(len(loaded.data) for loaded in attachments))
        return JobRequest(self.task, self.cwd, options, values, tuple(attachments), self.env)


class SteerBody(Section):
    text: Prose


class HandoffBody(Section):
    provider: Name | None = None


class DecisionBody(Section):
    approve: bool = Field(strict=True)
    reason: Name | None = None


class NoteBody(Section):
    text: Annotated[str, Field(max_length=MAX_NOTE_CHARS), AfterValidator(_not_blank)]


class NotesQuery(Section):
    search: str = ""
    limit: int = Field(default=1000, ge=1, le=100_000)


class UsageQuery(Section):
    days: int = Field(default=30, ge=1, le=3650)


class JobsQuery(Section):
    status: Annotated[JobStatus, AnyCase] | None = None
    limit: int = Field(default=50, ge=1, le=1000)
    cursor: Position | None = None
    search: str = Field(default="", max_length=1000)


class JobQuery(Section):
    wait: Duration = 0


class EventsQuery(Section):
    after: Position = 0
    follow: bool = True


async def read_body(request: Request, model: type[Model]) -> Model:
    data = await _bounded_body(request)
    try:
        parsed = json.loads(data.strip() or b"{}")
    except ValueError as error:
        raise InvalidRequest(f"The body is not valid JSON: {error}.") from None
    except RecursionError:
        raise InvalidRequest(_TOO_DEEP) from None
    if nests_too_deeply(parsed):
        raise InvalidRequest(_TOO_DEEP)
    if not isinstance(parsed, dict):
        raise InvalidRequest('The body must be a JSON object, like {"task": "..."}.')
    return validate(parsed, model)


def read_query(request: Request, model: type[Model]) -> Model:
    return validate(dict(request.query_params), model)


def validate(data: dict[str, Any], model: type[Model]) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InvalidRequest("\n".join(describe(error, model, data))) from None


async def _bounded_body(request: Request) -> bytes:
    too_large = RequestError(
        f"The request is over {MAX_BODY_BYTES >> 20} MB. Put the material in a file in the job's "
        "directory, and name it in the task.",
        code="too_large",
        status=413,
    )
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise too_large
    return bytes(body)
