"""All that a job is given as it begins."""

from zora_py.core.events import Rules
from zora_py.workspace.access import Access
from zora_py.workspace.paths import exists
from zora_py.workspace.rules.files import RuleLoader, places_of_rules
from zora_py.workspace.rules.skills import find_skills, places_of_skills


def may_have_rules(access: Access) -> bool:
    """It opens nothing, so it is quick enough for the event loop."""
    skills = (f"{folder}/skills" for folder, _ in places_of_skills(access))
    return any(map(exists, places_of_rules(access))) or any(map(exists, skills))


def find_rules(access: Access) -> tuple[Rules, list[str]]:
    """With warnings of what was left out."""
    loader = RuleLoader(access)
    files, (skills, warnings) = loader.at_the_start(), find_skills(access)
    return Rules(files, skills), [*loader.warnings, *warnings]
