"""Claude Code's `--output-format stream-json`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from zora_py.adapters.agents.claude.limits import windows_in, with_its_scope
from zora_py.adapters.agents.mcp_server import SERVER_NAME, VIEW_IMAGES
from zora_py.adapters.agents.output import OutputReader, count, text_in
from zora_py.adapters.agents.subscription import Subscription, epoch
from zora_py.core.events import AgentEvent, TextDelta
from zora_py.core.failure import Failure, FailureKind, turn_limit_reached
from zora_py.core.messages import Json, Session, Text, Thinking, ToolCall
from zora_py.core.timing import Clock
from zora_py.core.usage import Usage

_LENT = f"mcp__{SERVER_NAME}__"
_WRITING_TOOLS = {"Write", "Edit", "MultiEdit", "NotebookEdit"}
_KINDS = {
    "authentication_failed": FailureKind.AUTH,
    "oauth_org_not_allowed": FailureKind.AUTH,
    "billing_error": FailureKind.QUOTA,
    "usage_limit_reached": FailureKind.QUOTA,
    "rate_limit": FailureKind.RATE_LIMIT,
    "model_not_found": FailureKind.MODEL_UNAVAILABLE,
    "overloaded": FailureKind.OVERLOADED,
    "server_error": FailureKind.OVERLOADED,
}
# Its own first back-off is under this, so a longer delay is one that the vendor stated.
_SHORTEST_STATED_DELAY = 1.0
# A call can reach Zora before the reply that made it is printed, and the limits come after that.
_TO_PRINT_ITS_REPLY = 5.0
_TO_TELL_OF_LIMITS = 0.25  # it may have none to tell of
_TO_CATCH_UP = 0.05


class ClaudeOutput(OutputReader):
    def __init__(self, cwd: Path, clock: Clock, subscription: Subscription | None = None) -> None:
        super().__init__(cwd, clock)
        self._subscription = subscription or Subscription(clock)
        self._may_refresh_login = True
        self._has_a_login = True  # until it says otherwise, which may be after its first call
        self._unprinted_calls = 0
        self._has_told_its_limits = False
        self._limit_met: Json = {}
        self._error: Failure | None = None
        self._message_id: str | None = None
        self._usage_by_message: dict[str | None, Json] = {}
        self._reported = Usage()

    def read_event(self, event: Json) -> Iterator[AgentEvent]:
        match event:
            case {"type": "system", "subtype": "init"}:
                self._may_refresh_login = event.get("apiKeySource") in (None, "none")
                self._has_a_login = self._may_refresh_login
                yield Session(event["session_id"], model=event.get("model"))
            case {"type": "system", "subtype": "api_retry"}:
                self._read_retry(event)
            case {"type": "rate_limit_event", "rate_limit_info": limit}:
                was_billed = self._subscription.overage_until
                self._read_limit(limit)
                if self._subscription.overage_until and not was_billed:
                    yield self._unreported()
            case {"type": "stream_event", "event": streamed}:
                yield from self._read_streamed(streamed)
            case {"type": "assistant", "is_api_error_message": True}:
                message = text_in(event["message"]["content"])
                self._error = self._failure_of(event, message, event.get("api_error_status"))
            case {"type": "assistant", "message": message} if not event.get("aborted"):
                yield from self._read_message(message)
            case {"type": "user", "message": {"content": list(blocks)}}:
                for block in blocks:
                    output, failed = text_in(block.get("content")), bool(block.get("is_error"))
                    yield from self.end_tool(block.get("tool_use_id"), output, is_error=failed)
            case {"type": "result"}:
                self._read_result(event)

    @property
    def awaits_its_limits(self) -> bool:
        subscription = self._subscription
        return self._has_a_login and subscription.may_run_out and not subscription.overage_until

    @property
    def patience_for_limits(self) -> float:
        if self._unprinted_calls > 0:
            return _TO_PRINT_ITS_REPLY
        return _TO_CATCH_UP if self._has_told_its_limits else _TO_TELL_OF_LIMITS

    def before_lent_call(self) -> Iterator[AgentEvent]:
        self._unprinted_calls += 1
        yield from ()  # each message has already been reported as a turn

    def conclude(self, exit_code: int | None) -> Iterator[AgentEvent]:
        if (usage := self._unreported()) != Usage():
            yield usage
        yield self.ending or self._error or self.unexplained(exit_code)

    def _read_limit(self, limit: Json) -> None:
        self._has_told_its_limits = True
        self._limit_met = limit if limit["status"] == "rejected" else {}
        self._subscription.note_windows(windows_in(limit))
        is_billed = bool(limit.get("isUsingOverage"))
        self._subscription.note_overage(is_billed, epoch(limit.get("resetsAt")))

    def _read_retry(self, event: Json) -> None:
        status = event.get("error_status")
        if status == 401 and self._may_refresh_login:
            self._may_refresh_login = False  # this retry is the one that renews an expired token
            return
        cause = f"{event.get('error')}" + (f" (HTTP {status})" if status else "")
        failure = self._failure_of(event, f"Its request failed: {cause}.", status)
        delay = count(event.get("retry_delay_ms")) / 1000
        if failure.is_quota_error and not failure.retry_after and delay > _SHORTEST_STATED_DELAY:
            failure = replace(failure, retry_after=delay)
        self.ending, self.is_retrying = failure, True

    def _failure_of(self, event: Json, message: str, status: int | None) -> Failure:
        kind = _KINDS.get(event.get("api_error", "")) or _KINDS.get(event.get("error", ""))
        failure = self.failure(message, status=status, kind=kind)
        if failure.is_quota_error and (resets_at := count(self._limit_met.get("resetsAt"))):
            wait = resets_at - self.clock().timestamp()
            message = with_its_scope(failure.message, self._limit_met)
            return Failure(FailureKind.QUOTA, message, wait if wait > 0 else None, failure.is_daily)
        return failure

    def _read_streamed(self, event: Json) -> Iterator[AgentEvent]:
        match event:
            case {"type": "message_start", "message": message}:
                self.is_mid_reply, self._has_told_its_limits = True, False
                yield from self._begin_turn(message)
            case {"type": "message_stop"}:
                self.is_mid_reply = False
            case {"type": "content_block_delta", "delta": {"type": "text_delta", "text": text}}:
                yield TextDelta(text)
            case {"type": "message_delta", "usage": usage}:
                stated = {name: value for name, value in usage.items() if value}
                self._usage_by_message[self._message_id] |= stated

    def _begin_turn(self, message: Json) -> Iterator[AgentEvent]:
        if message.get("id") not in self._usage_by_message:
            # Whether this turn is billed is told only after it, so its tokens wait for that.
            earlier = self._unreported() if self.awaits_its_limits else None
            self._message_id = message.get("id")
            self._usage_by_message[self._message_id] = dict(message.get("usage") or {})
            yield earlier or self._unreported()

    def _read_message(self, message: Json) -> Iterator[AgentEvent]:
        yield from self._begin_turn(message)
        for block in message["content"]:
            match block:
                case {"type": "text", "text": str(text)} if text.strip():
                    yield Text(text)
                case {"type": "thinking", "thinking": str(text)} if text:
                    yield Thinking(text)
                case {"type": "tool_use", "name": str(name)} if not name.startswith(_LENT):
                    arguments = dict(block["input"])
                    writes = files_written(name, arguments)
                    yield self.begin_tool(ToolCall(block["id"], name, arguments), writes)
                case {"type": "tool_use", "name": name} if name != _LENT + VIEW_IMAGES.name:
                    self._unprinted_calls -= 1

    def _read_result(self, event: Json) -> None:
        if event.get("usage"):
            self._usage_by_message = {"the whole run": dict(event["usage"])}
        # `subtype` stays "success" after an API error.
        if not event.get("is_error"):
            self.ending = self.answer(event.get("result") or "")
        elif event.get("subtype") == "error_max_turns":
            self.ending = turn_limit_reached()
        else:
            message = event.get("result") or " ".join(event.get("errors") or ["It failed."])
            self.ending = self._error or self._failure_of(
                event, message, event.get("api_error_status")
            )

    def _unreported(self) -> Usage:
        """A turn's output is counted only as it ends, so it is reported with the next."""
        unreported = sum(map(_usage, self._usage_by_message.values()), Usage()) - self._reported
        self._reported += unreported
        return unreported


def files_written(tool: str, arguments: Json) -> list[str]:
    path = arguments.get("file_path") or arguments.get("notebook_path")
    return [path] if path and tool in _WRITING_TOOLS else []


def _usage(usage: Json) -> Usage:
    cached = count(usage.get("cache_read_input_tokens"))
    written = count(usage.get("cache_creation_input_tokens"))
    return Usage(
        input_tokens=count(usage.get("input_tokens")) + cached + written,
        output_tokens=count(usage.get("output_tokens")),
        cached_tokens=cached,
        cache_write_tokens=written,
    )
