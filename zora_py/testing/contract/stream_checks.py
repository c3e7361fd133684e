"""Checks of how `execute` streams, ends and is aborted."""

import threading
from collections.abc import AsyncIterator

import anyio

from zora_py.adapters.base import BaseProvider
from zora_py.core.events import AgentEvent, TextDelta, ToolStart
from zora_py.core.failure import Failure, FailureKind
from zora_py.core.messages import Text, ToolCall, ToolResult
from zora_py.testing.contract.bench import (
    ANSWER,
    Bench,
    ending_of,
    events_of,
    expect,
    expect_answer,
    of_type,
)
from zora_py.testing.script import Received, Refuse, Say

_FIRST_PIECE_WITHIN = 5.0


async def one_final_event_comes_last(bench: Bench) -> None:
    provider = await bench.provider()
    expect_answer(await events_of(provider.execute(bench.task())))
    bench.answer_with(Refuse("bad_request"))
    ending = ending_of(await events_of(provider.execute(bench.task())))
    expect(isinstance(ending, Failure), f"a refusal ends in an error, not in {ending!r}")


async def text_arrives_in_pieces(bench: Bench) -> None:
    gate = threading.Event()

    def hold_back_the_ending(_request: Received) -> Say:
        patience = threading.Timer(_FIRST_PIECE_WITHIN, gate.set)
        patience.daemon = True
        patience.start()
        return Say(ANSWER, gate=gate)

    bench.backend.script = hold_back_the_ending
    events: list[AgentEvent] = []
    came_early = False
    async for event in (await bench.provider()).execute(bench.task()):
        events.append(event)
        if isinstance(event, TextDelta) and not gate.is_set():
            came_early = True
            gate.set()
    pieces = [delta.text for delta in of_type(TextDelta, events)]
    expect("".join(pieces) == ANSWER, f"the text streams, not as {pieces}")
    expect(came_early, "text is passed on before the reply has ended")
    whole = [text.text for text in of_type(Text, events)]
    expect(whole == [ANSWER], f"the text is also given once and whole, not as {whole}")


async def abort_before_the_reply_ends_it(bench: Bench) -> None:
    bench.answer_with(Say(gate=threading.Event()))
    provider = await bench.provider()
    events: list[AgentEvent] = []
    async with anyio.create_task_group() as group:
        group.start_soon(_collect, provider.execute(bench.task()), events)
        # The backend is on another thread, so it is polled.
        while not bench.backend.requests and not of_type(Failure, events):  # noqa: ASYNC110
            await anyio.sleep(0.002)
        await provider.abort("job")
        group.cancel_scope.deadline = anyio.current_time() + bench.subject.abort_within
    _expect_aborted(events)


async def abort_during_the_reply_fires_no_call(bench: Bench) -> None:
    gate = threading.Event()
    bench.call_then_answer(Say(ANSWER, bench.writes("never.txt"), gate=gate))
    provider = await bench.provider()
    stream = provider.execute(bench.task())
    async for event in stream:
        if isinstance(event, TextDelta | Text | ToolStart):
            break
    events: list[AgentEvent] = []
    with anyio.move_on_after(bench.subject.abort_within):
        await provider.abort("job")
        gate.set()
        await _collect(stream, events)
    _expect_aborted(events)
    expect(not bench.files() and not of_type(ToolResult, events), "no pending call is run")


async def abort_of_an_unknown_job_is_harmless(bench: Bench) -> None:
    provider = await bench.provider()
    await provider.abort("unknown")
    events = []
    async for event in provider.execute(bench.task()):
        events.append(event)
        await provider.abort("unknown")
    expect_answer(events)


async def empty_input_is_refused(bench: Bench) -> None:
    ending = ending_of(await events_of((await bench.provider()).execute(bench.task(" \n"))))
    is_refused = isinstance(ending, Failure) and ending.kind is FailureKind.BAD_REQUEST
    expect(is_refused, f"an empty task is a bad request, not {ending!r}")
    expect(not bench.backend.requests, "an empty task is not sent")


async def network_faults_become_error_events(bench: Bench) -> None:
    provider = await bench.provider()
    # What an agent does with a call that arrived whole before the fault is its own affair.
    calls = [] if provider.is_agent else bench.writes("never.txt")
    for fault in bench.subject.faults:
        bench.answer_with(Say("Half an ans", calls, fault=fault))
        events = await events_of(provider.execute(bench.task()))
        ending = ending_of(events)
        is_overload = isinstance(ending, Failure) and ending.kind is FailureKind.OVERLOADED
        expect(is_overload, f"the fault {fault} is an overload, not {ending!r}")
        expect(not bench.files() and not of_type(ToolCall, events), "half a turn runs nothing")


async def concurrent_jobs_share_nothing(bench: Bench) -> None:
    names = ("job-amber", "job-birch", "job-coral")

    def echo(request: Received) -> Say:
        heard = [name for name in names if name in " ".join(request.user_texts)]
        return Say(f"I heard {' and '.join(heard)}.", seconds_between_pieces=0.002)

    bench.backend.script = echo
    provider = await bench.provider()
    outcomes: dict[str, list[AgentEvent]] = {name: [] for name in names}
    async with anyio.create_task_group() as group:
        for name in names:
            group.start_soon(_run_named, bench, provider, name, outcomes[name])
    for name, events in outcomes.items():
        expect_answer(events, f"I heard {name}.")


async def _run_named(
    bench: Bench, provider: BaseProvider, name: str, events: list[AgentEvent]
) -> None:
    await _collect(provider.execute(bench.task(f"You are {name}.", job_id=name)), events)


async def _collect(stream: AsyncIterator[AgentEvent], events: list[AgentEvent]) -> None:
    async for event in stream:
        events.append(event)


def _expect_aborted(events: list[AgentEvent]) -> None:
    expect(of_type(Failure, events), f"an abort ends the job in time, in an error, not {events}")
    ending = ending_of(events)
    is_aborted = isinstance(ending, Failure) and ending.kind is FailureKind.ABORTED
    expect(is_aborted, f"the error says that it was aborted, not {ending!r}")


CHECKS = (
    one_final_event_comes_last,
    text_arrives_in_pieces,
    abort_before_the_reply_ends_it,
    abort_during_the_reply_fires_no_call,
    abort_of_an_unknown_job_is_harmless,
    empty_input_is_refused,
    network_faults_become_error_events,
    concurrent_jobs_share_nothing,
)
