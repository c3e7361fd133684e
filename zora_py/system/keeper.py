"""Runs one command, and makes sure that nothing it started is left behind.

Usage: keeper.py LIFELINE_FD COMMAND [ARGUMENT ...]

The daemon holds the other end of the lifeline, a pipe. It closes when the daemon is finished
with the command or dies, even by SIGKILL, and either way the keeper ends every descendant. It does
the same at a deadline, if the daemon writes one there: a line with a Unix time. The last counts.

This is a script, not a module. It starts once per command, so it imports very little.
"""

import os
import select
import signal
import sys
import time

GRACE_SECONDS = 0.4
_PR_SET_CHILD_SUBREAPER = 36


def adopt_orphans() -> None:
    """On Linux a process that detaches becomes our child, not init's, and so stays findable."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def parents() -> dict[int, int]:
    """The parent of every process."""
    if sys.platform != "linux":
        with os.popen("exec /bin/ps -A -o pid= -o ppid=") as table:
            return {int(pid): int(parent) for pid, parent in map(str.split, table)}
    found = {}
    for pid in filter(str.isdigit, os.listdir("/proc")):
        try:
            with open(f"/proc/{pid}/stat", "rb") as stat:
                found[int(pid)] = int(stat.read().rpartition(b")")[2].split()[1])
        except (OSError, IndexError):
            continue
    return found


def descendants() -> list[int]:
    children: dict[int, list[int]] = {}
    for pid, parent in parents().items():
        children.setdefault(parent, []).append(pid)
    family = [os.getpid()]
    for pid in family:
        family += children.get(pid, [])
    return family[1:]


def send(number: int, pids: list[int]) -> bool:
    """Whether any of them could be signalled. A negative pid is a process group."""
    reached = False
    for pid in pids:
        try:
            os.kill(pid, number)
            reached = True
        except OSError:
            continue
    return reached


def reap(statuses: dict[int, int]) -> bool:
    """Collects the children that have ended, and says whether any are left."""
    try:
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            statuses[ended[0]] = ended[1]
    except ChildProcessError:
        return False
    return True


def end_family(leader: int, statuses: dict[int, int]) -> None:
    def anyone_left() -> bool:
        return reap(statuses) or send(0, [-leader])

    if not anyone_left():
        return
    send(signal.SIGTERM, [*descendants(), -leader])
    patience = time.monotonic() + GRACE_SECONDS
    while anyone_left() and time.monotonic() < patience:
        time.sleep(0.01)
    # In rounds, because a process may fork between being listed and being killed.
    while anyone_left() and send(signal.SIGKILL, [*descendants(), -leader]):
        time.sleep(0.01)


class Lifeline:
    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.deadline: float | None = None

    def holds(self) -> bool:
        while select.select([self.descriptor], [], [], 0)[0]:
            if not (said := os.read(self.descriptor, 65536)):
                return False
            self.deadline = float(said.split()[-1])
        if self.deadline is None or time.time() < self.deadline:
            return True
        os.set_blocking(2, False)  # nobody may be reading
        try:
            os.write(2, b"\nZora stopped this, as its node lost touch with the fleet's database.\n")
        except OSError:
            pass
        return False

    def nap(self) -> float | None:
        """Never long, since a timer stops while the machine sleeps."""
        return None if self.deadline is None else min(max(self.deadline - time.time(), 0), 1)


def main(lifeline: Lifeline, command: list[str]) -> int:
    os.set_inheritable(lifeline.descriptor, False)
    adopt_orphans()
    signalled, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)

    if not lifeline.holds():
        return 128 + signal.SIGTERM
    try:
        leader = os.posix_spawnp(
            command[0], command, os.environ, setpgroup=0, setsigdef=(signal.SIGPIPE, signal.SIGXFSZ)
        )
    except OSError as error:
        print(f"Cannot run {command[0]}: {error.strerror}.", file=sys.stderr)
        return 127
    os.close(0)  # or a writer would not notice that the command has stopped reading

    statuses: dict[int, int] = {}
    while leader not in statuses:
        ready, _, _ = select.select([lifeline.descriptor, signalled], [], [], lifeline.nap())
        if signalled in ready and set(os.read(signalled, 256)) != {signal.SIGCHLD}:
            break
        reap(statuses)
        if leader not in statuses and not lifeline.holds():
            break
    end_family(leader, statuses)
    code = os.waitstatus_to_exitcode(statuses.get(leader, signal.SIGKILL))
    return code if code >= 0 else 128 - code


if __name__ == "__main__":
    # select() cannot watch a descriptor above 1023, and a busy daemon has many.
    inherited = int(sys.argv[1])
    lowest = os.dup(inherited)
    os.close(inherited)
    sys.exit(main(Lifeline(lowest), sys.argv[2:]))
