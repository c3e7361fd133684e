"""Starting a command in the sandbox, with the way out that the policy gives it."""

import json
import os
import socket
from collections.abc import AsyncIterable, AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, suppress
from typing import Protocol

import anyio.to_thread

from zora_py.core.errors import ZoraError
from zora_py.system.light_processes import chunks_of, started
from zora_py.system.processes import supervised
from zora_py.workspace.access import Access
from zora_py.workspace.environment import with_git_settings
from zora_py.workspace.network.listeners import NamespaceListeners, NoWayIn
from zora_py.workspace.network.proxy import Proxy
from zora_py.workspace.sandbox.bubblewrap import CACHES, bubblewrap_options
from zora_py.workspace.sandbox.caches import prepare_caches, with_caches
from zora_py.workspace.sandbox.git import git_access
from zora_py.workspace.sandbox.seatbelt import seatbelt_profile

# Inside the sandbox's own network, where it can clash only with a server that the command starts.
_PROXY_PORT = 61_128
# bubblewrap takes 9,000 arguments, and a few are not among the options.
_MAX_OPTIONS = 8980


class Running(Protocol):
    @property
    def stdout(self) -> AsyncIterable[bytes] | None: ...

    async def wait(self) -> int: ...


@asynccontextmanager
async def in_bubblewrap(
    program: str,
    command: Sequence[str],
    access: Access,
    environment: Mapping[str, str],
    proxy: Proxy | None,
    listeners: NamespaceListeners,
) -> AsyncIterator[Running]:
    """The command is held back until the proxy listens in its network, which has no other exit."""
    git = await git_access(access)
    caches = prepare_caches(access.resolve(access.home.caches), environment, access.user_home)
    environment = with_git_settings(with_caches(environment, CACHES), git.settings)
    if proxy:
        environment = proxy.environment(environment, _PROXY_PORT)
    options = await anyio.to_thread.run_sync(bubblewrap_options, access, git, caches)
    # Not bubblewrap's own environment, where LD_PRELOAD would act outside the sandbox.
    for name, value in (environment | {"TMPDIR": "/tmp"}).items():
        options += ["--setenv", name, value]
    if len(options) > _MAX_OPTIONS:
        raise ZoraError(
            f"It was not run: the sandbox cannot take {len(access.denied):,} denied paths, "
            f"{len(access.protected):,} read-only ones and {len(environment):,} variables at once. "
            "In deny rules, name folders, and not patterns that fit many files."
        )

    async with AsyncExitStack() as stack:
        with ExitStack() as childs_ends:
            info, info_end = _pipe(stack, childs_ends)
            gate_end, _ = _pipe(childs_ends, opening := stack.enter_context(ExitStack()))
            arguments = _in_a_file(options, childs_ends)
            passed = {"--args": arguments, "--info-fd": info_end, "--block-fd": gate_end}
            words = [word for option, fd in passed.items() for word in (option, str(fd))]
            process = await stack.enter_async_context(
                started([program, *words, "--", *command], env={}, pass_fds=[*passed.values()])
            )
        if proxy and (pid := await _child_pid(info)):
            ports = [_PROXY_PORT, *proxy.local_ports]
            try:
                await stack.enter_async_context(proxy.serving(await listeners.open(pid, ports)))
            except NoWayIn as error:  # the command runs, with no network at all
                proxy.problem = str(error)
        opening.close()
        yield process


@asynccontextmanager
async def in_seatbelt(
    program: str,
    command: Sequence[str],
    access: Access,
    environment: Mapping[str, str],
    proxy: Proxy | None,
) -> AsyncIterator[Running]:
    """It shares this machine's loopback, so the profile names the ports that it may use."""
    git, root = await git_access(access), access.resolve(access.home.caches)
    caches = prepare_caches(root, environment, access.user_home)
    environment = with_git_settings(with_caches(environment, root), git.settings)
    async with AsyncExitStack() as stack:
        ports = []
        if proxy:
            listener = socket.create_server(("127.0.0.1", 0))
            ports = [listener.getsockname()[1], *proxy.local_ports]
            environment = proxy.environment(environment, ports[0])
            await stack.enter_async_context(proxy.serving([listener]))
        profile = seatbelt_profile(access, git, caches, ports)
        env = environment | {"TMPDIR": str(access.scratch)}
        confined = [program, "-p", profile, *command]
        launch = supervised(confined, cwd=access.cwd, env=env, is_the_jobs_own=True)
        yield await stack.enter_async_context(launch)


def _pipe(readers: AsyncExitStack | ExitStack, writers: ExitStack) -> tuple[int, int]:
    """Each end is closed with its stack."""
    reading, writing = os.pipe()
    readers.callback(os.close, reading)
    writers.callback(os.close, writing)
    return reading, writing


def _in_a_file(options: Sequence[str], owner: ExitStack) -> int:
    """On a command line, anyone could read the environment."""
    file = owner.enter_context(os.fdopen(os.memfd_create("options"), "w+b"))
    file.write(os.fsencode("\0".join(options) + "\0"))
    file.seek(0)
    return file.fileno()


async def _child_pid(info: int) -> int | None:
    """None if bubblewrap failed first, and then its output says why."""
    os.set_blocking(info, False)
    said = b""
    async for chunk in chunks_of(info):
        said += chunk
        with suppress(ValueError):
            return int(json.loads(said)["child-pid"])
    return None
