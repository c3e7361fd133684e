"""Fitting a request to a model: what it lacks is degraded, or refused if its spec says so."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from zora_py.core.events import Degraded
from zora_py.core.failure import Failure, FailureKind, ProviderFailed, bad_request
from zora_py.core.messages import attachments_in, turns_in
from zora_py.core.sizes import BYTES_PER_TOKEN, estimate_tokens, size_of_text, size_of_tools
from zora_py.core.structured import schema_instruction
from zora_py.wire.encoding import PDF, THINKING_BUDGETS
from zora_py.wire.quirks import Quirk
from zora_py.wire.request import AUTO, Effort, ModelRequest, ResponseFormat, ToolChoice, ToolMode
from zora_py.wire.vendors import legal, schemas
from zora_py.wire.vendors.facts import SWITCHES, Format, ModelFacts, Parameter

_UNSET = ModelRequest(history=())
_SAMPLERS = frozenset({Parameter.TEMPERATURE, Parameter.TOP_P})
_ANY_OBJECT = "Your final answer must be one JSON object, with no other text around it."


@dataclass(frozen=True, slots=True)
class Fitted:
    request: ModelRequest
    degraded: tuple[Degraded, ...]


@dataclass(frozen=True, slots=True)
class _Change:
    """`instruction` goes into the system prompt, in place of what the parameter would have done."""

    parameter: Parameter
    value: Any
    lack: str
    instead: str = "it was left out"
    instruction: str = ""


def fit_to_model(request: ModelRequest, facts: ModelFacts, origin: str = "") -> Fitted:
    """Raises `ProviderFailed` for a request that must not be sent."""
    request = replace(
        request,
        origin=origin or request.origin,
        max_output_tokens=request.max_output_tokens or facts.max_output_tokens,
        context_window=facts.context_window,
        quirks=facts.quirks,
    )
    _refuse_the_impossible(request, facts)
    degraded: dict[Parameter, Degraded] = {}
    # In this order, since each rule reads what those before it have settled.
    for rule in (_output_cap, _tool_choice, _effort, _thinking, _switches, _sampling, _format):
        for change in list(rule(request, facts)):
            if change.parameter in facts.refuse:
                raise bad_request(f"{change.parameter} cannot be honoured: {change.lack}.")
            system = "\n\n".join(filter(None, [request.system, change.instruction]))
            request = replace(request, system=system, **{change.parameter.value: change.value})
            detail = f"{change.lack}, so {change.instead}"
            degraded[change.parameter] = Degraded(change.parameter.value, detail)
    if request.tool_choice.mode is ToolMode.NONE and ToolMode.NONE not in facts.tool_choices:
        request = replace(request, tools=(), tool_choice=AUTO)  # which comes to the same
    return Fitted(request, tuple(degraded.values()))


def prompt_tokens(request: ModelRequest) -> int:
    """An estimate of what is sent. It errs on the high side for text, and leaves files out."""
    overhead = size_of_text(request.system) + size_of_tools(request.tools)
    return estimate_tokens(legal.legal_history(request)) + overhead // BYTES_PER_TOKEN


def _refuse_the_impossible(request: ModelRequest, facts: ModelFacts) -> None:
    model, history = request.model, request.history
    if not any(map(legal.says_something, history)):
        raise bad_request("There is nothing to ask: the task is empty.")
    if not facts.tools and (request.tools or any(turn.calls for turn in turns_in(history))):
        raise bad_request(f"{model} cannot call tools. Use a model that can.")
    for file in attachments_in(history):
        if not (facts.pdf if file.media_type == PDF else facts.vision):
            raise bad_request(f"{model} cannot read {file.name}. Use a model with vision.")
    if Quirk.TRUNCATES_SILENTLY in facts.quirks and (window := facts.context_window):
        size = prompt_tokens(request)
        if size > window:
            message = f"The prompt is about {size} tokens, and context_window is {window}."
            raise ProviderFailed(Failure(FailureKind.CONTEXT_LENGTH, message))


def _output_cap(request: ModelRequest, facts: ModelFacts) -> Iterator[_Change]:
    if (cap := facts.output_cap) and (request.max_output_tokens or 0) > cap:
        lack = f"{request.model} writes at most {cap} tokens"
        yield _Change(Parameter.MAX_OUTPUT_TOKENS, cap, lack, "that was asked for")
    if 0 < (request.max_output_tokens or 0) < (floor := facts.output_floor):
        lack = f"{request.model} takes no limit under {floor} tokens"
        yield _Change(Parameter.MAX_OUTPUT_TOKENS, floor, lack, "that was asked for")


def _tool_choice(request: ModelRequest, facts: ModelFacts) -> Iterator[_Change]:
    choice = request.tool_choice
    if request.tools and choice.forces_a_call and choice.mode not in facts.tool_choices:
        can_require = ToolMode.REQUIRED in facts.tool_choices
        yield _Change(
            Parameter.TOOL_CHOICE,
            ToolChoice(ToolMode.REQUIRED) if can_require else AUTO,
            f'{request.model} has no tool choice "{choice.mode}"',
            "the prompt asks for the call",
            f"You must reply by calling {choice.tool or 'one of the tools'}.",
        )


def _effort(request: ModelRequest, facts: ModelFacts) -> Iterator[_Change]:
    wanted, model, scale = request.reasoning_effort, request.model, list(Effort)
    if wanted is None:
        return
    if Quirk.NO_REASONING in facts.quirks:
        yield _Change(Parameter.REASONING_EFFORT, None, f"{model} takes no reasoning effort")
    elif request.tools and Quirk.TOOLS_WITHOUT_REASONING in facts.quirks:
        if request.thinks:
            lack = f"{model} cannot reason and call tools over this protocol"
            yield _Change(Parameter.REASONING_EFFORT, Effort.NONE, lack, "it does not reason")
    elif wanted not in facts.reasoning:
        # Some reasoning is never rounded down to none.
        offered = [effort for effort in scale[1:] if effort in facts.reasoning]
        nearest = min(
            offered, key=lambda effort: abs(scale.index(effort) - scale.index(wanted)), default=None
        )
        change = _Change(Parameter.REASONING_EFFORT, nearest, f'{model} has no effort "{wanted}"')
        yield replace(change, instead=f'"{nearest}" was used') if nearest else change


def _thinking(request: ModelRequest, facts: ModelFacts) -> Iterator[_Change]:
    if not (request.thinks and {Quirk.EXCLUSIVE_THINKING, Quirk.THINKING_BUDGET} <= facts.quirks):
        return
    if request.tool_choice.forces_a_call:
        obstacle = "when a call is forced"
    elif 0 < (request.max_output_tokens or 0) <= THINKING_BUDGETS[Effort.MINIMAL]:
        obstacle = "within so few output tokens"
    elif legal.open_loop_began_without_thinking(request):
        obstacle = "in a tool loop that began without its thinking"
    else:
        return
    lack = f"{request.model} cannot think {obstacle}"
    yield _Change(Parameter.REASONING_EFFORT, Effort.NONE, lack, "thinking is off")


def _switches(request: ModelRequest, facts: ModelFacts) -> Iterator[_Change]:
    lacking = SWITCHES - facts.parameters
    is_exclusive = request.thinks and Quirk.EXCLUSIVE_THINKING in facts.quirks
    if is_exclusive or Quirk.NO_SAMPLING in facts.quirks:
        lacking |= _SAMPLERS
    for parameter in sorted(lacking):
        unset = getattr(_UNSET, parameter)
        if getattr(request, parameter) not in (unset, []):
            when = " while it thinks" if is_exclusive and parameter in _SAMPLERS else ""
            yield _Change(parameter, unset, f"{request.model} takes no {parameter}{when}")


def _sampling(request: ModelRequest, facts: ModelFacts) -> Iterator[_Change]:
    if Quirk.ONE_SAMPLER not in facts.quirks or request.temperature is None:
        return
    if request.top_p is not None:
        yield _Change(Parameter.TOP_P, None, f"{request.model} takes no top_p with a temperature")
    if request.temperature > 1:
        lack = f"{request.model} takes no temperature above 1"
        yield _Change(Parameter.TEMPERATURE, 1.0, lack, "1 was used")


def _format(request: ModelRequest, facts: ModelFacts) -> Iterator[_Change]:
    wanted = request.response_format
    if wanted is None:
        return
    schema, quirks = wanted.schema, facts.quirks
    formats, lack = facts.response_formats, "has no native mode for this kind of JSON answer"
    if Quirk.NO_RESPONSE_FORMAT in quirks:
        formats = frozenset()
    elif request.tools and Format.WITH_TOOLS not in formats:
        formats, lack = frozenset(), "cannot be held to JSON while it has tools"
    is_object = schema is None or schema.get("type") == "object"
    if schema is None:
        is_native = Format.JSON_OBJECT in formats
    else:
        is_native = (
            Format.JSON_SCHEMA in formats
            and (is_object or Quirk.OBJECT_SCHEMAS not in quirks)
            and (Quirk.CLOSED_SCHEMAS not in quirks or schemas.suits_claude(schema))
        )
    if not is_native:
        yield _Change(
            Parameter.RESPONSE_FORMAT,
            ResponseFormat() if is_object and Format.JSON_OBJECT in formats else None,
            f"{request.model} {lack}",
            "the prompt asks for it",
            _ANY_OBJECT if schema is None else schema_instruction(schema),
        )
