"""The one place where bytes become text."""

from __future__ import annotations

import codecs
import re
import sys
from pathlib import Path

from prodform.errors import InputError, Position

MAX_FILE_BYTES = 64 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([-\w]+)["']""")
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000\f\v]")
_INVISIBLE = re.compile("[\ufeff\u200b\u2060]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def read_text(path: str | Path) -> tuple[str, str | None]:
    """Read a file, or standard input for "-". Returns the text and a warning, if one is due."""
    name = str(path)
    try:
        if name == "-":
            name, data = "<stdin>", sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError("no such file: check the path", Position(name)) from None
    except IsADirectoryError:
        raise InputError("this is a folder: name a file in it", Position(name)) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the file: {cause}", Position(name)) from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB", Position(name)
        )
    return decode(data, name)


def decode(data: bytes, file: str | None = None) -> tuple[str, str | None]:
    """Text with "\\n" line ends and plain spaces, and a warning if the encoding was a guess."""
    warning = None
    try:
        text = data.decode(_encoding(data))
    except (UnicodeError, LookupError):
        try:
            text, guess = data.decode("cp1252"), "Windows-1252"
        except UnicodeDecodeError:
            text, guess = data.decode("latin-1"), "Latin-1"
        warning = f"the file is not UTF-8 and was read as {guess}: check any accented names"
    text = text.rstrip("\x1a")
    if _CONTROL.search(text):
        raise InputError(
            "this is a binary or damaged file, not text: save it as plain text in UTF-8",
            Position(file),
        )
    return tidy(text), warning


def tidy(text: str) -> str:
    """Normalise line ends and the spaces that word processors leave."""
    text = re.sub("\r\r?\n|\r", "\n", text) if "\r" in text else text
    return text if text.isascii() else _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    declared = _DECLARED.match(head)
    # A declaration that is readable as ASCII cannot be right about being UTF-16.
    if declared and not declared[1].lower().startswith((b"utf", b"ucs")):
        return declared[1].decode()
    return "utf-8"
