"""What an agent is told when the user opens a job in it. No I/O."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from zora_py.core.context_window import fit
from zora_py.core.handoff_prompt import brief
from zora_py.core.messages import Message, Session, Turn, numbered
from zora_py.core.text import shorten

_BRIEF_TOKENS = 20_000
_MAX_BYTES = 120_000  # Linux takes no longer argument
_OPENING = "The user has come back to this work, which Zora was running, and is at the terminal."
_CLOSING = (
    'Zora\'s tools (the MCP server "zora", read_journal) are gone: use your own. Before anything '
    "else, say in a few lines where the work stands, and wait for the user."
)


@dataclass(frozen=True, slots=True)
class Reopening:
    """`session` is the agent's own last one, and `news` all that it has not heard."""

    session: Session | None
    news: tuple[Message, ...]

    @property
    def session_id(self) -> str | None:
        return (self.session.id or self.session.adopted) if self.session else None

    @property
    def message(self) -> str:
        told = brief(fit(self.news, _BRIEF_TOKENS), None, closing="Every result above is real.")
        # A CLI would put the content of that file in place of `@name`.
        told = re.sub(r"(?<![\w\\])@", r"\\@", told).replace("\0", "")
        while len(told.encode()) > _MAX_BYTES:
            told = shorten(told, len(told) * 3 // 4)
        return "\n\n".join(filter(None, [_OPENING, told, _CLOSING]))


def reopening(history: Sequence[Message], provider: str | None) -> Reopening:
    """With no `provider`, for a new session."""
    history = numbered(history)
    for position, turn in reversed(list(enumerate(history))):
        if isinstance(turn, Turn) and turn.provider == provider and (session := turn.session):
            # Zora may have stopped it before it heard the results of its last calls.
            known = position if turn.results and session.id else position + 1
            if session.id or session.adopted:
                return Reopening(session, history[known:])
    return Reopening(None, history)
