"""Writing files so that an interruption never leaves half of one."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from prodform.errors import InputError, Position


def unwritable(path: str | os.PathLike[str], cause: object) -> InputError:
    reason = getattr(cause, "strerror", None) or cause
    return InputError(f"cannot write this file: {reason}", Position(os.fspath(path)))


def require_writable(path: str | os.PathLike[str], *inputs: str | None) -> None:
    """Fail before the work rather than after it, and never overwrite an input."""
    target = Path(path)
    try:
        if os.fspath(path) in ("", "-"):
            raise unwritable(path, "it needs a name")
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise unwritable(path, "it is a folder")
        if not target.parent.is_dir():
            raise unwritable(path, "its folder does not exist")
        if not os.access(target if target.exists() else target.parent, os.W_OK):
            raise unwritable(path, "permission denied")
        for name in filter(None, inputs):
            if target.is_file() and Path(name).exists() and target.samefile(name):
                raise unwritable(path, "it is an input of this run, so choose another name")
    except (OSError, ValueError) as error:
        raise unwritable(path, error) from None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Replace the file with this text, in UTF-8, all at once."""
    target = Path(path)
    data = text.encode("utf-8", "backslashreplace")
    partial = None
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # A pipe or a device cannot be replaced.
            return
        target = target.resolve()
        partial = target.with_name(f".prodform-{os.getpid()}.part")
        with partial.open("wb") as file:
            file.write(data)
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        if partial is not None:
            with suppress(OSError):
                partial.unlink(missing_ok=True)
