import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from support.sandbox import MCP_SERVER, eventually, free_port, provider
from zora_py.testing import Call, Say

pytestmark = pytest.mark.heavy

SERVER = """
import sys, anyio
from mcp_test_server import server

@server.tool()
async def hang() -> str:
    await anyio.sleep_forever()

server.run("sse", port=int(sys.argv[1]))
"""


def is_up(url):
    try:
        return httpx.get(url, trust_env=False, verify=False).status_code == 404
    except httpx.ConnectError:
        return False


def test_a_server_on_the_older_transport_is_called_and_held_to_its_timeout(zora, vendor):
    port = free_port()
    url, command = f"http://127.0.0.1:{port}", [sys.executable, "-c", SERVER, str(port)]
    model = vendor(Say(calls=[Call("old__add", {"a": 4, "b": 4}), Call("old__hang")]), Say("Done."))
    with subprocess.Popen(command, env=zora.env, cwd=Path(MCP_SERVER).parent) as server:
        try:
            eventually(lambda: is_up(url), timeout=60)
            servers = {"old": {"type": "sse", "url": f"{url}/sse", "timeout": 2}}
            zora.start(provider("a", model), mcp={"servers": servers})

            total, hung = zora.events(zora.run(), "tool_result")

            assert (total.output, hung.is_error) == ("8", True)
            zora.stop()
        finally:
            server.kill()
