"""The promises of docs/writing-a-provider.md and docs/plugins.md that their examples leave out."""

import anyio
import pytest

from support.sandbox import attempts
from zora_py import BaseProvider, Done, Failure, FailureKind, Plugin, Refusal, ToolCall, plugins
from zora_py.core.plugin import Origin


class Slips(BaseProvider):
    async def execute(self, task):
        if len(task.history) == 1:
            yield Failure(FailureKind.BAD_REPLY, "It was in Klingon.")
        else:
            yield Done(task.history[-1].text)


class Guard(Plugin):
    def before_request(self, origin, request):
        raise Refusal("no requests")

    def before_tool(self, origin, call):
        raise Refusal(f"not {call.arguments['command']}")


class Hangs(Plugin):
    async def before_tool(self, origin, call):
        await anyio.sleep_forever()


def test_a_bad_reply_is_told_to_the_class_whose_requests_no_hook_sees(zora):
    zora.start({"name": "a", "type": f"{__name__}:Slips"}, agent={"plugins": [f"{__name__}:Guard"]})

    job = zora.run()

    assert attempts(job) == [("a", None)]
    assert "It was in Klingon." in job.result
    assert "not ./prepare" in zora.run(setup="./prepare").error


async def test_a_guard_that_hangs_refuses(monkeypatch):
    monkeypatch.setattr(plugins, "HOOK_TIMEOUT", 0.01)

    with pytest.raises(Refusal, match="TimeoutError"):
        await plugins.Hooks([Hangs()]).before(
            "before_tool", Origin("j", "a"), ToolCall("c", "t", {})
        )
