"""A made-up ACP agent. It answers a prompt with the updates in a JSON Lines file."""

import json
import sys
from pathlib import Path

RESULTS = {
    "initialize": {"protocolVersion": 1},
    "session/new": {"sessionId": "one"},
    "session/prompt": {"stopReason": "end_turn"},
}


def send(**message):
    print(json.dumps({"jsonrpc": "2.0", **message}), flush=True)


for request in map(json.loads, sys.stdin):
    if request.get("method") == "session/prompt":
        with Path(sys.argv[1]).open() as updates:
            for update in map(json.loads, updates):
                send(method="session/update", params={"sessionId": "one", "update": update})
    if request.get("method") in RESULTS:
        send(id=request["id"], result=RESULTS[request["method"]])
