"""Finding skills: folders with a SKILL.md, whose header says when to read the rest."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from zora_py.core.errors import ZoraError
from zora_py.core.events import Skill
from zora_py.core.text import one_line
from zora_py.workspace.access import Access
from zora_py.workspace.rules.sources import Source, cli_folder, project_folders, read_prose

MAX_SKILLS = 100
MAX_LISTING_CHARS = 16_000
_MAX_NAME_CHARS = 64
_MAX_DESCRIPTION_CHARS = 1024
_MAX_HEADER_CHARS = 16_000
_HEADER = re.compile(rf"\s*---[ \t]*\n(.{{0,{_MAX_HEADER_CHARS}}}?)\n---[ \t]*(?:\n|$)", re.S)


def find_skills(access: Access) -> tuple[tuple[Skill, ...], list[str]]:
    """The skills, and warnings of those left out. Of two with one name, the nearer wins."""
    skills: dict[str, Skill] = {}
    warnings, room = list[str](), MAX_LISTING_CHARS
    for source, path in _skill_files(access):
        try:
            real = source.admit(path)
            # Its whole folder is opened, so that must be a skill's and not wherever a link leads.
            if real.name != path.name or real.parent == source.own_folder:
                raise ZoraError("it is a link to a file outside any skill's folder.")
            name, description = read_header(read_prose(real, warnings), path.parent.name)
        except ZoraError as error:
            warnings.append(f"The skill {path} was not listed: {error}")
            continue
        if name in skills:
            continue
        room -= len(name) + len(description)
        if len(skills) == MAX_SKILLS or room < 0:
            warnings.append(
                f"There are too many skills. Only the nearest {len(skills)} are listed. "
                "Remove some, or shorten their descriptions."
            )
            break
        skills[name] = Skill(name, description, str(real))
    return tuple(skills.values()), warnings


def read_header(text: str, folder_name: str) -> tuple[str, str]:
    """Its name and description. Many headers are not quite YAML, as with a colon in a sentence."""
    import yaml

    if not (found := _HEADER.match(text)):
        raise ZoraError(
            "it has no description. Begin it with a header between two lines of ---, "
            f"of up to {_MAX_HEADER_CHARS:,} characters."
        )
    header = found[1]
    fields = dict(re.findall(r"^(name|description):[ \t]*(.*)", header, re.M))
    with suppress(yaml.YAMLError, RecursionError, ValueError):
        if isinstance(parsed := yaml.load(header, yaml.BaseLoader), dict):
            fields = {key: value for key, value in parsed.items() if isinstance(value, str)}
    description = one_line(fields.get("description", ""), _MAX_DESCRIPTION_CHARS)
    if not description:
        raise ZoraError("its header has no description. Add a line `description: ...`.")
    return one_line(fields.get("name", "").strip() or folder_name, _MAX_NAME_CHARS), description


def places_of_skills(access: Access) -> Iterator[tuple[str, bool]]:
    """Each folder that may have a `skills`, the nearest first, and whether it is the user's own."""
    for folder in reversed(project_folders(access, access.cwd)):
        yield from ((f"{folder}/{name}", False) for name in (".agents", ".claude"))
    yield access.expanded("~/.agents"), True
    yield cli_folder(access, "CLAUDE_CONFIG_DIR", "~/.claude"), True


def _skill_files(access: Access) -> Iterator[tuple[Source, Path]]:
    for folder, is_own in places_of_skills(access):
        place = (access.resolve(folder) if is_own else Path(folder)) / "skills"
        if os.path.isdir(place) and (is_own or not access.is_closed(place)):
            source = Source(access, place if is_own else None)
            yield from ((source, path) for path in sorted(place.glob("*/SKILL.md")))
