"""Finding a class that a config names as `module:Class`."""

import pkgutil
from typing import TypeVar

T = TypeVar("T")


def load_class(name: str, base: type[T]) -> type[T]:
    """Raises `ValueError`, saying what to do."""
    try:
        found = pkgutil.resolve_name(name)
    except ImportError as error:
        raise ValueError(f"{error}. Install it beside Zora, or add it to PYTHONPATH.") from error
    except (Exception, SystemExit) as error:
        raise ValueError(f'{error!r}. The name should be like "my_module:MyClass".') from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise ValueError(f"it must be a subclass of zora_py.{base.__name__}.")
    return found
