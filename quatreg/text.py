"""The one place where text files are decoded."""

import codecs
from pathlib import Path

from quatreg.errors import InputError

# UTF-32 comes first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(file: Path) -> str:
    with file.open("rb") as stream:
        head = stream.read(4096)
        encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
        if encoding is None and b"\0" in head:
            encoding = _unmarked_utf16(head)
        raw = head + stream.read()
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        # Every code page agrees on digits and separators, so the guess can only affect names.
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _unmarked_utf16(head: bytes) -> str:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
        raise InputError("It is a binary file, not text. Export it as CSV.")
    return "utf-16-be" if even > odd else "utf-16-le"
