"""Running one command line in a job's directory, environment and sandbox."""

import shutil
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass

import anyio

from zora_py.core.timing import format_duration
from zora_py.system.processes import supervised
from zora_py.workspace.access import Access
from zora_py.workspace.environment import unattended
from zora_py.workspace.limits import limit_met
from zora_py.workspace.machine import Machine
from zora_py.workspace.network.proxy import Proxy
from zora_py.workspace.output import Output
from zora_py.workspace.sandbox.git import absent_controls, set_aside
from zora_py.workspace.sandbox.launch import Running, in_bubblewrap, in_seatbelt

_SHELL = shutil.which("bash", path="/bin:/usr/bin:/usr/local/bin") or "/bin/sh"


@dataclass(frozen=True, slots=True)
class CommandResult:
    """`status` is None if it timed out. `text` is its output, then how it ended, then any limit
    that it met. `warnings` are those of the limits that only the user can lift.
    """

    status: int | None
    text: str
    warnings: tuple[str, ...] = ()


async def run_command(
    line: str,
    access: Access,
    machine: Machine,
    *,
    time_limit: float,
    on_output: Callable[[str], None],
    confined: bool = True,
) -> CommandResult:
    sandbox = await machine.sandbox() if confined and access.policy.shell.sandbox != "off" else None
    program = sandbox.program if sandbox else None
    is_proxied = program and not access.policy.commands_have_network
    proxy = Proxy(access.policy, machine.proxies) if is_proxied else None
    command, environment = [_SHELL, "-c", "--", line], unattended(access.environment)

    launch: AbstractAsyncContextManager[Running]
    if not (sandbox and program):
        launch = supervised(command, cwd=access.cwd, env=environment, is_the_jobs_own=True)
    elif sandbox.is_bubblewrap:
        launch = in_bubblewrap(program, command, access, environment, proxy, machine.listeners)
    else:
        launch = in_seatbelt(program, command, access, environment, proxy)

    access.scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
    absent, status = absent_controls(access) if program else [], None
    try:
        with Output(access, on_output) as output:
            async with launch as process:
                assert process.stdout
                with anyio.move_on_after(time_limit):
                    async for chunk in process.stdout:
                        output.add(chunk)
                    status = await process.wait()
    finally:
        planted = set_aside(absent)

    text, notes = output.text(), list[str]()
    warnings = _network_warnings(proxy, access) if proxy else []
    if status is None:
        notes.append(f"Timed out after {format_duration(time_limit)}, and was stopped.")
    elif status:
        notes.append(f"Exit status {status}.")
        if program and not warnings and (limit := limit_met(text, access)):
            notes.append(limit)
    for path in planted:
        warnings.append(f"{path} appeared during a command and was renamed, as git would obey it.")
    notes += warnings
    if notes:
        text = "\n".join([text.rstrip(), *(f"[{note}]" for note in notes)]).lstrip("\n")
    return CommandResult(status, text, tuple(warnings))


def _network_warnings(proxy: Proxy, access: Access) -> list[str]:
    if proxy.problem and access.policy.shell.destinations:
        return [f"The hosts in shell.network are out of reach on this machine: {proxy.problem}."]
    return proxy.refusals[:]
