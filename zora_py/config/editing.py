"""Changing a user's TOML file without losing their comments, its encoding or a working state."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomlkit

from zora_py.config.files import parse_toml, read_text
from zora_py.core.errors import ConfigError, suggest
from zora_py.core.text import Encoding


def edit(path: Path, change: Callable[[str], str], check: Callable[[Path], object]) -> None:
    """Replaces the file only if `check` accepts the result."""
    original = b""
    if path.exists():
        parse_toml(path)
        original = path.read_bytes()
    encoding, text = Encoding.of(original), change(read_text(path) if original else "")
    if "\r\n" in encoding.decode(original):
        text = text.replace("\n", "\r\n")
    # Beside the file, so that relative paths in it mean the same.
    draft = path.with_name(f".{path.stem}.{os.getpid()}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(encoding.encode(text))
        check(draft)
        draft.chmod(path.stat().st_mode if original else 0o600)
        draft.replace(path.resolve())  # through a link into a dotfiles repository
    except ConfigError as error:
        raise ConfigError(
            f"{str(error).replace(str(draft), str(path))}\nNothing was changed."
        ) from None
    except OSError as error:
        raise ConfigError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        draft.unlink(missing_ok=True)


def with_provider(text: str, entry: Mapping[str, object]) -> str:
    entries = tomlkit.parse(text).get("providers", [])
    highest = max((e["rank"] for e in entries if isinstance(e.get("rank"), int)), default=0)
    if highest > len(entries) and "rank" not in entry:  # its place in the file would not be last
        entry = {**entry, "rank": highest + 1}
    return f"{text.rstrip()}\n\n{tomlkit.dumps({'providers': [entry]})}".lstrip()


def with_provider_enabled(text: str, name: str, *, enabled: bool) -> str:
    document: Any = tomlkit.parse(text)
    document["providers"][_position(document, name)]["enabled"] = enabled
    return tomlkit.dumps(document)


def without_provider(text: str, name: str) -> str:
    """Comments after its last key introduce whatever follows, so they stay."""
    document: Any = tomlkit.parse(text)
    body = document["providers"][_position(document, name)].as_string()
    entry = re.search(rf"(?m)^[ \t]*\[\[.*\n{re.escape(body)}", text)
    if not entry:
        raise ConfigError(f'"{name}" is not written as one [[providers]] table. Remove it by hand.')
    trailing = re.search(r"(?m)(^[ \t]*(#.*)?\n)*\Z", entry[0])
    kept = trailing[0].lstrip("\n") if trailing else ""
    return text[: entry.start()] + kept + text[entry.end() :]


def with_routine_enabled(text: str, *, enabled: bool) -> str:
    document: Any = tomlkit.parse(text)
    document["routine"]["enabled"] = enabled
    return tomlkit.dumps(document)


def _position(document: Any, name: str) -> int:
    names = [str(entry.get("name")) for entry in document.get("providers", [])]
    if name not in names:
        raise ConfigError(f'There is no provider "{name}". {suggest(name, names)}')
    return names.index(name)
