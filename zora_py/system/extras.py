"""The heavy libraries that only some users need."""

from importlib.util import find_spec

_MODULES = {
    "aws": ("botocore",),
    "google": ("google.auth", "requests"),
    "pdf": ("pypdf",),
    "acp": ("acp",),
    "mcp": ("mcp",),
    "fleet": ("dbos", "psycopg"),
    "notify": ("apprise",),
}
_found: set[str] = set()


def missing_extra(extra: str) -> str | None:
    """How to install the extra, unless it is there. Nothing heavy is imported to find out."""
    if extra in _found or all(map(_exists, _MODULES[extra])):
        _found.add(extra)
        return None
    return f"the {extra} extra is not installed. In Zora's clone, run: pip install '.[{extra}]'"


def _exists(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ModuleNotFoundError:  # nor is the package that it would be in
        return False
