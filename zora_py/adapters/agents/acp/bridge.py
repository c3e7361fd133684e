"""A program that is the client of one ACP agent for one prompt, and prints what happens.

    bridge TOOLS_ADDRESS PROGRAM [ARGUMENT...] < prompt

It is a process of its own because the SDK is slow to import, and large to keep.
"""

import asyncio
import json
import os
import sys
from asyncio.subprocess import PIPE, Process
from collections import defaultdict
from pathlib import Path
from typing import Any, cast

import acp
from acp import schema
from pydantic import BaseModel

from zora_py.adapters.agents.acp.calls import OwnCall, error_event
from zora_py.adapters.agents.mcp_server import ASK_PERMISSION, RELAY, SERVER_NAME
from zora_py.core.messages import Json
from zora_py.core.version import VERSION

MAX_MESSAGE_BYTES = 64 * 1024 * 1024
_MAX_REFUSALS = 5
_AFTER_A_REFUSAL = (
    "That call of a tool of your own was refused: {}\nCarry on with the task, using the tools of "
    f'the MCP server "{SERVER_NAME}".'
)
_ENDINGS = {
    "refusal": ("content_filter", "It refused to go on."),
    "max_turn_requests": ("bad_request", "It reached its own limit on turns."),
    "max_tokens": ("bad_request", "It reached its own limit on tokens."),
    "cancelled": ("bad_request", "It gave the task up."),
}


class Client:
    """`answer` is what the agent has said since its last call, and `refusal` why that failed."""

    def __init__(self, tools_address: str) -> None:
        self.refusal = ""
        self._address = tools_address
        self._answer: list[str] = []
        self._unprinted: dict[str, list[str]] = {"text": [], "thinking": []}
        self._calls: dict[str, OwnCall] = defaultdict(OwnCall)

    @property
    def answer(self) -> str:
        return "".join(self._answer)

    async def session_update(self, update: BaseModel, **_: object) -> None:
        fields = _fields(update)
        match fields:
            case {"sessionUpdate": "agent_message_chunk", "content": {"text": text}}:
                self._unprinted["text"].append(text)
                self._answer.append(text)
                _print({"type": "text_delta", "text": text})
            case {"sessionUpdate": "agent_thought_chunk", "content": {"text": text}}:
                self._unprinted["thinking"].append(text)
                _print({"type": "alive"})
            case {"sessionUpdate": "tool_call" | "tool_call_update", "toolCallId": call_id}:
                if call_id not in self._calls:
                    self.flush()
                    self._answer, self.refusal = [], ""
                self._calls[call_id].update(fields)
                if fields.get("status") in ("completed", "failed"):
                    self._finish(call_id, is_error=fields["status"] == "failed")

    async def request_permission(
        self, tool_call: schema.ToolCallUpdate, options: list[schema.PermissionOption], **_: object
    ) -> schema.RequestPermissionResponse:
        """Never for always, since each call must be judged."""
        call = self._calls[tool_call.tool_call_id]
        call.update(_fields(tool_call))
        objection = None if call.is_lent else await self._objection_to(tool_call.tool_call_id, call)
        if objection:
            self._answer, self.refusal = [], objection
        wanted = "reject_once" if objection else "allow_once"
        for option in (each for each in options if each.kind == wanted):
            chosen = schema.AllowedOutcome(option_id=option.option_id, outcome="selected")
            return schema.RequestPermissionResponse(outcome=chosen)
        return schema.RequestPermissionResponse(outcome=schema.DeniedOutcome(outcome="cancelled"))

    def flush(self) -> None:
        for kind in ("thinking", "text"):
            if (text := "".join(self._unprinted[kind])).strip():
                _print({"type": kind, "text": text})
            self._unprinted[kind] = []

    async def _objection_to(self, call_id: str, call: OwnCall) -> str | None:
        call.is_journaled = True
        params = {"id": call_id, "name": call.tool, "arguments": call.arguments}
        reader, writer = await asyncio.open_unix_connection(self._address)
        request = {"id": 1, "method": ASK_PERMISSION, "params": params}
        writer.write(json.dumps(request).encode() + b"\n")
        result = json.loads(await reader.readline())["result"]
        writer.close()
        return result["content"][0]["text"] if result["isError"] else None

    def _finish(self, call_id: str, *, is_error: bool) -> None:
        call = self._calls[call_id]
        self._calls[call_id] = OwnCall(is_journaled=True)  # its content may be large
        if call.is_lent:
            return
        if not call.is_journaled:  # it did not ask
            _print({"type": "usage"})
            _print(
                {"type": "tool_call", "id": call_id, "tool": call.tool, "arguments": call.arguments}
            )
        _print({"type": "tool_result", "id": call_id, "output": call.output, "is_error": is_error})


async def converse(agent: Any, client: Client, tools_address: str, prompt: str) -> Json:
    """Gives the last event."""
    about = schema.Implementation(name=SERVER_NAME, version=VERSION)
    await agent.initialize(protocol_version=acp.PROTOCOL_VERSION, client_info=about)
    program, *arguments = (*RELAY, tools_address)
    server = schema.McpServerStdio(name=SERVER_NAME, command=program, args=arguments, env=[])
    session = await agent.new_session(cwd=str(Path.cwd()), mcp_servers=[server])
    if (model := os.environ.get("ZORA_MODEL")) and not await _set_model(agent, session, model):
        message = f'It cannot be set to "{model}". Choose the model in its own settings instead.'
        return {"type": "error", "message": message, "kind": "model_unavailable"}
    for _ in range(_MAX_REFUSALS):
        block = schema.TextContentBlock(type="text", text=prompt)
        reply = await agent.prompt(session_id=session.session_id, prompt=[block])
        client.flush()
        if usage := reply.usage:
            cached = (usage.cached_read_tokens or 0) + (usage.cached_write_tokens or 0)
            counts = {"input_tokens": usage.input_tokens + cached}
            _print({"type": "usage", **counts, "output_tokens": usage.output_tokens})
        # Some agents end their turn at a refusal.
        if client.refusal and not client.answer.strip():
            prompt, client.refusal = _AFTER_A_REFUSAL.format(client.refusal), ""
        elif reply.stop_reason in _ENDINGS:
            kind, message = _ENDINGS[reply.stop_reason]
            return {"type": "error", "message": message, "kind": kind}
        else:
            return {"type": "done", "text": client.answer}
    message = "It kept asking for tools of its own that the policy refuses."
    return {"type": "error", "message": message, "kind": "bad_request"}


async def _set_model(agent: Any, session: schema.NewSessionResponse, model: str) -> bool:
    for option in _fields(session).get("configOptions", ()):
        if "model" in (option.get("category"), option["id"]):
            try:
                await agent.set_config_option(
                    config_id=option["id"], session_id=session.session_id, value=model
                )
            except acp.RequestError:
                return False
            return True
    return False


async def run_agent(process: Process, tools_address: str, prompt: str) -> Json:
    """Gives the last event. Raises `ConnectionError` or `ValueError` if the protocol breaks."""
    assert process.stdin
    assert process.stdout
    client, messages = Client(tools_address), asyncio.StreamReader(MAX_MESSAGE_BYTES)
    passing_on = asyncio.create_task(_pass_on(process.stdout, messages))
    agent = acp.connect_to_agent(cast("acp.Client", client), process.stdin, messages)
    try:
        return await converse(agent, client, tools_address, prompt)
    except acp.RequestError as error:
        client.flush()
        return error_event(error.code, str(error), error.data)
    except ConnectionError:
        if passing_on.done():
            passing_on.result()  # a message that is too long is the better reason
        raise


async def _pass_on(output: asyncio.StreamReader, messages: asyncio.StreamReader) -> None:
    """The SDK would read on past the limit, for as long as a line lasts."""
    try:
        while line := await output.readline():
            messages.feed_data(line)
    except ValueError:
        raise ValueError(
            f"it sent a message of over {MAX_MESSAGE_BYTES >> 20} MB. "
            "Have it use Zora's tools, which cut long output."
        ) from None
    finally:
        messages.feed_eof()


async def main(tools_address: str, *command: str) -> None:
    prompt = sys.stdin.buffer.read().decode()
    process = await asyncio.create_subprocess_exec(
        *command, stdin=PIPE, stdout=PIPE, limit=MAX_MESSAGE_BYTES
    )
    try:
        _print(await run_agent(process, tools_address, prompt))
    except (ConnectionError, ValueError) as error:
        print(
            f"It stopped speaking the Agent Client Protocol: {error}", file=sys.stderr, flush=True
        )
        os._exit(1)
    os._exit(0)  # its keeper ends the agent


def _fields(model: BaseModel) -> Json:
    return model.model_dump(mode="json", by_alias=True, exclude_none=True)


def _print(event: Json) -> None:
    print(json.dumps(event), flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
