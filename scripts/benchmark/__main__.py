"""Measures Zora and its peers in one run, and prints the ratios."""

import argparse
import asyncio
import fcntl
import resource
import socket
import struct
import tempfile
from pathlib import Path

from benchmark import fleet, growth, inputs, peers, report, scale, smg, workspace
from support.sandbox import Sandbox
from zora_py.testing import FakeVendor

PARTS = {
    "peers": peers,
    "smg": smg,
    "scale": scale,
    "growth": growth,
    "workspace": workspace,
    "fleet": fleet,
    "inputs": inputs,
}
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1


def bring_up_loopback():
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))


async def main(parts):
    with (
        tempfile.TemporaryDirectory() as folder,
        FakeVendor("openai-chat") as first,
        FakeVendor("openai-chat") as second,
    ):

        def new_sandbox():
            return Sandbox(Path(tempfile.mkdtemp(dir=folder)))

        rows = [row for part in parts for row in await PARTS[part].rows(new_sandbox, first, second)]
    print(report.table(rows))


parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
parser.add_argument("--only", choices=PARTS, help="one part of the benchmark")
only = parser.parse_args().only
bring_up_loopback()
resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
asyncio.run(main([only] if only else list(PARTS)))
