"""Plugins: code of the user's that is told what happens, and may change or refuse some of it."""

import inspect
from collections.abc import Sequence
from typing import Any, TypeVar

import anyio
import structlog

from zora_py.config.home import Home
from zora_py.config.importing import load_class
from zora_py.core.errors import ConfigError
from zora_py.core.plugin import Origin, Plugin, Refusal

log = structlog.get_logger(__name__)

HOOK_TIMEOUT = 60.0

T = TypeVar("T")


class Hooks:
    """Calls each plugin that defines a hook, in the order of the config."""

    def __init__(self, plugins: Sequence[Plugin] = ()) -> None:
        self.use(plugins)

    def use(self, plugins: Sequence[Plugin]) -> None:
        self._listeners = {
            hook: [getattr(p, hook) for p in plugins if getattr(type(p), hook) is not default]
            for hook, default in vars(Plugin).items()
            if not hook.startswith("_")
        }

    def wants(self, hook: str) -> bool:
        return bool(self._listeners[hook])

    async def before(self, hook: str, origin: Origin, value: T) -> T:
        """Raises `Refusal`, also when a plugin crashes: a guard that is broken must not pass."""
        for listener in self._listeners[hook]:
            try:
                changed = await _call(listener, origin, value)
                if changed is not None and not isinstance(changed, type(value)):
                    raise TypeError(f"it returned a {type(changed).__name__}")
            except Refusal:
                raise
            except Exception as error:
                log.exception("plugin crashed", hook=hook)
                raise Refusal(f"{listener.__qualname__} crashed: {error!r}") from error
            value = value if changed is None else changed
        return value

    async def tell(self, hook: str, origin: Origin, *values: object) -> None:
        for listener in self._listeners[hook]:
            try:
                await _call(listener, origin, *values)
            except Exception:
                log.exception("plugin crashed", hook=hook)


async def _call(listener: Any, *arguments: object) -> Any:
    try:
        result = listener(*arguments)
        if not inspect.isawaitable(result):
            return result
        with anyio.fail_after(HOOK_TIMEOUT):
            return await result
    except SystemExit as error:
        raise RuntimeError("it tried to exit") from error


def load_plugins(names: Sequence[str], home: Home) -> list[Plugin]:
    plugins = []
    for name in names:
        try:
            plugins.append(load_class(name, Plugin, home)())
        except Exception as error:
            raise ConfigError(f'agent.plugins: cannot load "{name}": {error}') from error
    return plugins
