"""Leaving out what Python and some libraries would do at each start, and Zora has no use for."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def start_and_exit_quickly() -> None:
    # Imports make many objects and no garbage, and nothing need be collected on the way out.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # httpx loads its own command line if it can.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]


@contextmanager
def hidden(module: str) -> Iterator[None]:
    """From libraries that import it only if it is there. Afterwards it can be imported as usual."""
    if module in sys.modules:
        yield
        return
    sys.modules[module] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules[module]
