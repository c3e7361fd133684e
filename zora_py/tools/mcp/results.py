"""What an MCP tool gave back, as text and images for a model. No I/O."""

import base64
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from zora_py.core.messages import Attachment
from zora_py.core.text import quoted
from zora_py.tools.images import image_for_a_model
from zora_py.tools.tool import Outcome, ToolError

MAX_IMAGES = 5


def outcome_of(result: Any) -> Outcome:
    texts, images = list[str](), list[Attachment]()
    for block in result.content:
        shown = _read(block, f"image {len(images) + 1}")
        if isinstance(shown, str):
            texts.append(shown)
        elif len(images) < MAX_IMAGES:
            texts.append(f"[{shown.name}]")
            images.append(shown)
        else:
            texts.append("[An image was left out: there are too many.]")
    structured = result.structured_content
    if structured is not None and not _is_told_by(texts, structured):
        texts.append(quoted(structured))
    return Outcome("\n".join(texts), is_error=bool(result.is_error), images=tuple(images))


def _read(block: Any, name: str) -> str | Attachment:
    match block.type:
        case "text":
            return str(block.text)
        case "resource_link":
            about = " ".join(filter(None, [block.title or block.name, block.description]))
            return f"[Link: {block.uri} {about}]"
        case "resource" if hasattr(block.resource, "text"):
            return f"[{block.resource.uri}]\n{block.resource.text}"
        case "resource":
            return _image(str(block.resource.uri), block.resource.blob)
        case "image":
            return _image(name, block.data)
        case other:
            return f"[{other} content was left out]"


def _image(name: str, encoded: str) -> str | Attachment:
    try:
        return image_for_a_model(name, base64.b64decode(encoded))
    except (ToolError, ValueError) as error:
        return f"[Left out: {error}]"


def _is_told_by(texts: Sequence[str], structured: object) -> bool:
    """A server should repeat it as text. The Python SDK wraps a plain value as its "result"."""
    values: list[object] = []
    for text in texts:
        values.append(text)
        with suppress(ValueError, RecursionError):
            values.append(json.loads(text))
    return any(structured in (value, {"result": value}) for value in [*values, list(texts)])
