"""Writing a first `config.toml`."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import tomli_w

from zora_py.core.errors import ConfigError

_HEADER = """\
# Zora's providers, in the order they are tried. When one runs out, the next carries on.
# Keys go in the environment or in .env, never here. `zora doctor` checks this file.
"""


def write_new_config(path: Path, providers: Sequence[Mapping[str, object]]) -> bool:
    """Writes the file whole or not at all. False if there is one already."""
    entries = (f"\n[[providers]]\n{tomli_w.dumps(provider)}" for provider in providers)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent, encoding="utf-8") as draft:
            draft.write(_HEADER + "".join(entries))
            draft.flush()
            os.link(draft.name, path)  # unlike a rename, this never replaces a file
    except FileExistsError:
        return False
    except OSError as error:
        raise ConfigError(f"Cannot write {path}: {error.strerror}.") from error
    return True
