"""The one place where a user's bytes become text."""

import codecs
import re
from pathlib import Path

from olf_nest.errors import InputError

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has its accents one or two at a time; other scripts fill whole words.
_OTHER_SCRIPT = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_UTF8_LETTER = re.compile(rb"[\xc2-\xd1][\x80-\xbf]|[\xe2-\xe9][\x80-\xbf]{2}")


def read_bytes(path: str | Path, limit_bytes: int) -> bytes:
    """The contents of a file or pipe, refused if they are longer than `limit_bytes`."""
    try:
        with Path(path).expanduser().open("rb") as file:
            if not file.seekable() or Path(file.name).stat().st_size <= limit_bytes:
                content = file.read(limit_bytes + 1)
                if len(content) <= limit_bytes:
                    return content
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    raise InputError(
        f"{path} is larger than the limit of {limit_bytes / 1e6:,.0f} MB. Check the path, or "
        "split the file."
    )


def decode(content: bytes, path: str | Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text with Unix line ends, and a note if its encoding had to be assumed."""
    notes = []
    chosen = _marked_encoding(content) or encoding or "utf-8"
    try:
        text = content.decode(chosen)
    except LookupError:
        raise InputError(f"Unknown encoding '{encoding}'. Name one such as cp1250.") from None
    except UnicodeDecodeError as error:
        foreign = _OTHER_SCRIPT.search(content) or _UTF8_LETTER.search(content)
        line = content[: error.start].decode(chosen, "replace").count("\n") + 1
        if encoding or chosen != "utf-8" or foreign:
            raise InputError(
                f"{path}, line {line}: the text is not {chosen.removesuffix('-sig').upper()}, and "
                "its encoding cannot be told. Save the file as UTF-8."
            ) from None
        text = content.decode("cp1252")
        word = re.search(r"\w*[^\x00-\x7f]\w*", text)
        notes.append(
            f"{Path(path).name} is not UTF-8 and was read as Windows-1252, which gives "
            f"'{word[0] if word else ''}' in line {line}. If that is wrong, save it as UTF-8."
        )
    text = text.rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a NUL byte, so this is not text. Save it as text.")
    return text.lstrip("\ufeff"), notes


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 4 > 10 * start[low::2].count(0):
            return encoding
    return None
