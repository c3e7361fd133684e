"""Small operations on text that came from a user, a model or a tool."""

import codecs
import json
import re
from contextlib import suppress
from dataclasses import dataclass

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def shorten(text: str, limit: int) -> str:
    """The start and the end of `text` in about `limit` characters, saying what was left out."""
    if len(text) <= limit:
        return text
    keep = max(limit - len(omission(len(text))), 0)
    head, tail = keep - keep // 3, keep // 3
    return text[:head] + omission(len(text) - keep) + text[len(text) - tail :]


def omission(count: int, unit: str = "characters") -> str:
    return f"\n[... {count} {unit} left out ...]\n"


def one_line(text: str, limit: int) -> str:
    line = " ".join(text[: limit * 20].split())
    return line if len(line) <= limit else line[: limit - 1] + "…"


def quoted(value: object) -> str:
    """As JSON, so that in a prompt it cannot pass for the words around it."""
    return json.dumps(value, ensure_ascii=False)


def ends_in_code(markdown: str) -> bool:
    """Whether what follows it would be inside a fence or backticks."""
    fences = re.findall(r"^ {0,3}(?:```|~~~)", markdown, re.M)
    return len(fences) % 2 == 1 or markdown.rpartition("\n")[2].count("`") % 2 == 1


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def well_formed(text: str) -> str:
    """Joins surrogate pairs and replaces lone halves, which JSON allows and UTF-8 does not."""
    if text.isascii():
        return text
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


@dataclass(frozen=True, slots=True)
class Encoding:
    """How a file is encoded, as its first bytes show."""

    codec: str = "utf-8"
    mark: bytes = b""

    @classmethod
    def of(cls, data: bytes) -> "Encoding":
        for mark, codec in _BYTE_ORDER_MARKS.items():
            if data.startswith(mark):
                return cls(codec, mark)
        # Unmarked UTF-16 shows as a NUL beside nearly every character.
        even, odd = data[0:64:2], data[1:64:2]
        if odd and odd.count(0) > len(odd) * 0.7 and 0 not in even:
            return cls("utf-16-le")
        if odd and even.count(0) > len(even) * 0.7 and 0 not in odd:
            return cls("utf-16-be")
        return cls()

    def decode(self, data: bytes, errors: str = "strict") -> str:
        return data[len(self.mark) :].decode(self.codec, errors)

    def encode(self, text: str, errors: str = "strict") -> bytes:
        return self.mark + text.encode(self.codec, errors)


def decode_any(data: bytes) -> tuple[str, Encoding]:
    """Text that encodes back to the same bytes. A stray byte in UTF-8 becomes a lone surrogate."""
    declared = Encoding.of(data)
    with suppress(UnicodeDecodeError):
        return declared.decode(data), declared
    if declared.codec == "utf-8":
        text = declared.decode(data, "surrogateescape")
        stray = len(re.findall("[\udc80-\udcff]", text))
        if declared.mark or len(re.findall("[^\0-\x7f]", text)) >= 2 * stray:
            return text, declared
    with suppress(UnicodeDecodeError):
        return data.decode("cp1252"), Encoding("cp1252")
    # Whatever the code page really is, this one gives back the bytes it was given.
    return data.decode("latin-1"), Encoding("latin-1")


def decode_text(data: bytes, errors: str = "strict") -> str:
    """Text with LF line ends. A code page is never guessed: it raises ValueError."""
    try:
        return Encoding.of(data).decode(data, errors).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ValueError(
            f"line {line} is not UTF-8 text (byte 0x{error.object[error.start]:02x}); it may be "
            "in a Windows code page. Save it as UTF-8."
        ) from None
