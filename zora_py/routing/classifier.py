"""A guess at what a task calls for, from its words. It only ever expresses a preference."""

import re
from dataclasses import dataclass

from zora_py.core.task import Complexity, ResourceType

_VOCABULARY = {
    ResourceType.CODING: (
        "coding",
        "code coding bug bugs debug refactor implement function compile compiler lint traceback "
        "python javascript typescript rust golang java pytest git repo repository codebase",
    ),
    ResourceType.DATA: (
        "structured-data",
        "csv json xml yaml sql spreadsheet dataset schema tabulate",
    ),
    ResourceType.CREATIVE: (
        "creative",
        "poem poems story stories haiku lyrics slogan essay blog brainstorm fiction",
    ),
    ResourceType.SEARCH: ("search", "search research news browse online web"),
    ResourceType.REASONING: (
        "reasoning",
        "analyze analyse prove proof deduce evaluate compare tradeoffs strategy",
    ),
}
_WORDS = {kind: frozenset(words.split()) for kind, (_, words) in _VOCABULARY.items()}
_DEMANDING = frozenset({"architecture", "audit", "migrate", "redesign", "refactor", "security"})

# A long task is mostly pasted material, whose words say little about the work.
_CHARS_READ = 2000
_LARGE_CONTEXT_CHARS = 200_000
_SHORT_TASK_WORDS = 25
_LONG_TASK_WORDS = 200


@dataclass(frozen=True, slots=True)
class TaskProfile:
    capabilities: frozenset[str]
    complexity: Complexity
    resource_type: ResourceType


def classify_task(task: str) -> TaskProfile:
    words = re.findall(r"\w+", task[:_CHARS_READ].lower())
    kinds = [kind for kind, known in _WORDS.items() if not known.isdisjoint(words)]
    capabilities = {_VOCABULARY[kind][0] for kind in kinds}
    if len(task) > _LARGE_CONTEXT_CHARS:
        capabilities.add("large-context")
    return TaskProfile(frozenset(capabilities), _complexity(words, kinds), _resource_type(kinds))


def _complexity(words: list[str], kinds: list[ResourceType]) -> Complexity:
    if len(words) > _LONG_TASK_WORDS or len(kinds) > 2 or not _DEMANDING.isdisjoint(words):
        return Complexity.COMPLEX
    if len(words) > _SHORT_TASK_WORDS or len(kinds) > 1:
        return Complexity.MODERATE
    return Complexity.SIMPLE


def _resource_type(kinds: list[ResourceType]) -> ResourceType:
    if len(kinds) > 1:
        return ResourceType.MIXED
    return kinds[0] if kinds else ResourceType.REASONING
