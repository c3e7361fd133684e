"""Changing a user's file without losing their comments, its encoding or a working state."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit import TOMLDocument

from zora_py.config.files import KEEP_BYTES, parse_toml, read_text
from zora_py.config.home import Home
from zora_py.config.settings import load_config
from zora_py.core.errors import ConfigError, no_such
from zora_py.core.text import Encoding


def edit(path: Path, change: Callable[[str], str], check: Callable[[Path], object]) -> None:
    """Replaces the file only if `check` accepts the result."""
    original = b""
    if path.exists():
        parse_toml(path)
        original = path.read_bytes()
    encoding, text = Encoding.of(original), change(read_text(path, KEEP_BYTES) if original else "")
    if "\r\n" in encoding.decode(original, KEEP_BYTES):
        text = text.replace("\n", "\r\n")
    # Beside the file, so that relative paths in it mean the same.
    draft = path.with_name(f".{path.stem}.{os.getpid()}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(encoding.encode(text, KEEP_BYTES))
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


def edit_config(home: Home, change: Callable[[str], str]) -> None:
    home.create()
    edit(home.config, change, check=lambda draft: load_config(replace(home, config=draft)))


def with_provider(text: str, entry: Mapping[str, object]) -> str:
    """It goes last, or else before the provider whose rank it takes."""
    tables = tomlkit.parse(text).get("providers", [])
    ranks = [table.get("rank", position) for position, table in enumerate(tables, 1)]
    highest = max((rank for rank in ranks if isinstance(rank, int)), default=0)
    if highest > len(tables) and "rank" not in entry:  # its place in the file would not be last
        entry = {**entry, "rank": highest + 1}
    written = tomlkit.dumps({"providers": [entry]})
    if entry.get("rank") not in ranks:
        return f"{text.rstrip()}\n\n{written}".lstrip()
    start = _find(text, tables[ranks.index(entry["rank"])]).start()
    its_comments = re.search(r"(?m)(^[ \t]*#.*\n)*\Z", text[:start])
    if its_comments and its_comments.start():  # those that open the file are about all of it
        start = its_comments.start()
    return f"{text[:start]}{written}\n{text[start:]}"


def with_provider_enabled(text: str, name: str, *, enabled: bool) -> str:
    document = tomlkit.parse(text)
    return _with_enabled(text, document, _provider(document, name), enabled)


def without_provider(text: str, name: str) -> str:
    """Comments after its last key introduce whatever follows, so they stay."""
    entry = _find(text, _provider(tomlkit.parse(text), name))
    trailing = re.search(r"(?m)(^[ \t]*(#.*)?\n)*\Z", entry[0])
    kept = trailing[0].lstrip("\n") if trailing else ""
    return text[: entry.start()] + kept + text[entry.end() :]


def with_routine_enabled(text: str, *, enabled: bool) -> str:
    document = tomlkit.parse(text)
    return _with_enabled(text, document, document["routine"], enabled)


def with_destinations(text: str, destinations: Sequence[str]) -> str:
    """A policy in which commands may reach these too."""
    document = tomlkit.parse(text)
    shell = document.setdefault("shell", tomlkit.table())
    if isinstance(shell.get("network"), list):
        shell["network"].extend(destinations)
    else:
        shell["network"] = list(destinations)
    return tomlkit.dumps(document)


def with_fleet(text: str, node: str) -> str:
    """The node's name is written down, since a host's may change."""
    document = tomlkit.parse(text)
    if "fleet" not in document:
        return f"{text.rstrip()}\n\n{tomlkit.dumps({'fleet': {'node': node}})}"
    fleet: Any = document["fleet"]
    fleet["node"] = node
    return tomlkit.dumps(document)


def _with_enabled(text: str, document: TOMLDocument, table: Any, enabled: bool) -> str:
    if "enabled" in table or not (found := _search(text, table)):
        table["enabled"] = enabled
        return tomlkit.dumps(document)
    # Under the header: at the table's end it would follow the comments that are about the next.
    split = found.end("header")
    return f"{text[:split]}{tomlkit.dumps({'enabled': enabled})}{text[split:]}"


def _search(text: str, table: Any) -> re.Match[str] | None:
    return re.search(rf"(?m)(?P<header>^[ \t]*\[.*\n){re.escape(table.as_string())}", text)


def _find(text: str, provider: Any) -> re.Match[str]:
    if found := _search(text, provider):
        return found
    name = provider.get("name")
    raise ConfigError(f'"{name}" is not written as one [[providers]] table. Edit the file by hand.')


def _provider(document: TOMLDocument, name: str) -> Any:
    tables = document.get("providers", [])
    names = [str(table.get("name")) for table in tables]
    if name not in names:
        raise ConfigError(no_such("provider", name, names))
    return tables[names.index(name)]


def append_variable(path: Path, variable: str, value: str) -> None:
    """In the file's own encoding. It is only added to, so a failure cannot lose another key."""
    path.touch(mode=0o600)
    original = path.read_bytes()
    encoding = Encoding.of(original)
    text = encoding.decode(original, KEEP_BYTES)
    quoted = value.replace("\\", "\\\\").replace("'", "\\'")
    opening = "\n" if text and not text.endswith("\n") else ""
    longer = encoding.encode(f"{text}{opening}{variable}='{quoted}'\n", KEEP_BYTES)
    with path.open("ab") as file:
        file.write(longer[len(original) :])
