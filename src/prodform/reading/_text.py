"""The one place where bytes become text."""

from __future__ import annotations

import codecs
import os
import re
import sys
import unicodedata
from contextlib import suppress
from itertools import islice
from pathlib import Path

from prodform.errors import InputError, Position, suggest

MAX_FILE_BYTES = 64 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([-\w]+)["']""")
_ODD_SPACE = re.compile("[\x85\xa0\u2000-\u200a\u202f\u205f\u3000\f\v]")
_INVISIBLE = re.compile("[\xad\ufeff\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069]")
_LINE_END = re.compile("\r\r?\n|[\r\u2028\u2029]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_FENCED = re.compile(r"(\s*+)```[-\w ]*+(\n.*\n) *```\s*+", re.DOTALL)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an office document",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich-text document",
    b"<!DOCTYPE html": "a web page",
}
# The five bytes that Windows-1252 lacks become distinct letters, so that names stay distinct.
_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte)
    for byte in range(0x80, 0x100)
}


def read_text(path: str | Path) -> tuple[str, str | None]:
    """Read a file, or standard input for "-". Returns the text and a warning, if one is due."""
    name = str(path)
    try:
        if name == "-":
            name = "<stdin>"
            if sys.stdin is None:
                raise ValueError("standard input is closed")
            data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"no such file{_near_file(name)}: check the path", Position(name)
        ) from None
    except IsADirectoryError:
        raise InputError("this is a folder: name a file in it", Position(name)) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the file: {cause}", Position(name)) from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB: check that it is "
            "the model, and count identical parts rather than list them",
            Position(name),
        )
    return decode(data, name)


def _near_file(path: str) -> str:
    folder, name = os.path.split(path)
    try:
        with os.scandir(folder or ".") as entries:
            return suggest(name, [entry.name for entry in islice(entries, 2000)])
    except OSError:
        return ""


def decode(data: bytes, file: str | None = None) -> tuple[str, str | None]:
    """Text with "\\n" line ends and plain spaces, and a warning if the encoding was a guess."""
    for signature, what in _NOT_TEXT.items():
        if data[:100].lstrip().startswith(signature):
            raise InputError(f"this is {what}: save the model as plain text", Position(file))
    text, warning = _characters(data)
    text = tidy(text.rstrip("\x1a"))
    if control := _CONTROL.search(text):
        raise _not_text(control, file)
    return text, warning


def tidy(text: str) -> str:
    """Normalise line ends, accents, and what word processors and web pages leave behind."""
    if not text.isascii() or "\r" in text or "\f" in text or "\v" in text:
        text = _ODD_SPACE.sub(" ", _INVISIBLE.sub("", _LINE_END.sub("\n", text)))
        text = unicodedata.normalize("NFC", text)
    fenced = _FENCED.fullmatch(text)
    return fenced[1] + fenced[2] if fenced else text


def _characters(data: bytes) -> tuple[str, str | None]:
    for encoding in _encodings(data):
        with suppress(ValueError, LookupError):
            return data.decode(encoding), None
    # Only the bytes that are not UTF-8 are guessed at, so one stray letter spoils no other.
    escaped = data.decode(errors="surrogateescape")
    before = re.split("[\udc80-\udcff]", escaped, maxsplit=1)[0]
    return escaped.translate(_WINDOWS), (
        f"line {position_after(tidy(before), None).line} is not UTF-8, so such bytes were read as "
        "Windows-1252: if a name looks wrong, save the file as UTF-8"
    )


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    head = data[:400]
    if head.count(0) > len(head) // 4:
        return ["utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"]
    # Editors save as UTF-8 and leave the declaration, and other text is not valid UTF-8 by chance.
    declared = _DECLARED.match(head)
    # A declaration that is readable as ASCII cannot be right about being UTF-16.
    if declared and not declared[1].lower().startswith((b"utf", b"ucs")):
        return ["utf-8", declared[1].decode()]
    return ["utf-8"]


def _not_text(control: re.Match[str], file: str | None) -> InputError:
    sample = control.string[control.start() : control.start() + 400]
    if len(_CONTROL.findall(sample)) > 8:
        message = "this is a binary or damaged file, not text: save it as plain text in UTF-8"
        return InputError(message, Position(file))
    names = {"\0": "a NUL", "\x1b": "a terminal's colour code"}
    what = names.get(control[0], f"the control character U+{ord(control[0]):04X}")
    before = control.string[: control.start()]
    message = f"{what} stands here, as in a binary or damaged file: remove it"
    error = InputError(message, position_after(before, file))
    error.quoted = (before.rpartition("\n")[2] + sample.partition("\n")[0])[:2000]
    return error


def position_after(before: str, file: str | None) -> Position:
    """The position that follows this text."""
    return Position(file, before.count("\n") + 1, len(before) - before.rfind("\n"))
