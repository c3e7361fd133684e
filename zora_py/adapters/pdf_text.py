"""Giving the text of a PDF to a provider that cannot take the file."""

import io
import json
from collections.abc import Sequence
from functools import lru_cache

import anyio.to_thread

from zora_py.core.failure import ProviderFailed, bad_request
from zora_py.core.messages import Attachment, Message, UserMessage
from zora_py.system.extras import missing_extra
from zora_py.wire.encoding import PDF


def pdfs_in(message: Message) -> list[Attachment]:
    files = message.attachments if isinstance(message, UserMessage) else ()
    return [file for file in files if file.media_type == PDF]


async def with_pdfs_as_text(history: Sequence[Message]) -> tuple[Message, ...]:
    """Raises `ProviderFailed` where there is no text to give."""
    return await anyio.to_thread.run_sync(
        lambda: tuple(map(_with_text, history)), abandon_on_cancel=True
    )


def _with_text(message: Message) -> Message:
    pdfs = pdfs_in(message)
    if not pdfs or not isinstance(message, UserMessage):
        return message
    texts = [f"The text of {json.dumps(pdf.name)}:\n{_text_of(pdf)}" for pdf in pdfs]
    images = tuple(file for file in message.attachments if file not in pdfs)
    return UserMessage("\n\n".join([*texts, message.text]), images)


@lru_cache(maxsize=8)  # each turn of a job asks again
def _text_of(pdf: Attachment) -> str:
    if problem := missing_extra("pdf"):
        raise _unreadable(pdf, problem)
    from pypdf import PdfReader

    try:
        text = "\n\n".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf.data)).pages)
    except Exception as error:  # a damaged file can raise nearly anything
        raise _unreadable(pdf, f"{error}.") from error
    if not text.strip():
        raise _unreadable(pdf, "it has none, and may be a scan.")
    return text


def _unreadable(pdf: Attachment, why: str) -> ProviderFailed:
    return bad_request(
        f"This provider takes no PDF, and the text of {pdf.name} cannot be read: {why}"
    )
