"""A sweep's output file, which is also the record that it resumes from."""

from __future__ import annotations

import csv
import os
import sys
from collections.abc import Iterator, Set
from contextlib import suppress

from prodform._files import unwritable
from prodform._sweep.point import Row
from prodform._sweep.sheets import Csv, JsonLines
from prodform.errors import InputError, Position


class SweepFile:
    """Only whole lines count, so a run may be cut off at any byte."""

    def __init__(self, path: str, sheet: Csv | JsonLines) -> None:
        self._path, self._sheet = path, sheet
        try:
            self._file = open(path, "ab")  # noqa: SIM115
        except OSError as error:
            raise unwritable(path, error) from None

    def resume(self, fingerprint: str, constants: Set[str]) -> Iterator[Row]:
        """The rows of an earlier run of this sweep. After the last, the file is ready to write."""
        whole = 0
        try:
            if os.path.isfile(self._path):
                self._lock()
                for line, row in self._lines():
                    whole += len(line)
                    if row is None:
                        continue
                    if row["sweep"] != fingerprint or row["constants"].keys() != constants:
                        raise ValueError
                    yield row
                self._file.truncate(whole)
        except OSError as error:
            raise unwritable(self._path, error) from None
        except (ValueError, LookupError, TypeError, AttributeError, RuntimeError, csv.Error):
            raise InputError(
                "this file holds something other than this sweep (another model, other options or "
                "other constants): name a new file, or remove this one",
                Position(self._path),
            ) from None
        if not whole:
            self.write(self._sheet.header)

    def _lines(self) -> Iterator[tuple[bytes, Row | None]]:
        """Each whole line, with its row unless it is the header or blank."""
        header = _encoded(self._sheet.header)
        start = header or b'{"format": 1, "constants"'
        with open(self._path, "rb") as file:
            head = file.read(len(start))
            if not start.startswith(head):
                raise ValueError
            if head == header:
                yield head, None
            else:
                file.seek(0)
            while (line := file.readline()).endswith(b"\n"):
                yield line, self._sheet.row(line.decode()) if line.strip() else None

    def _lock(self) -> None:
        """Two runs on one file would each write every row."""
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise unwritable(self._path, "another sweep is writing it") from None
        except OSError:
            pass  # Some network file systems have no locks.

    def write(self, line: str) -> None:
        try:
            self._file.write(_encoded(line))
            self._file.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise unwritable(self._path, error) from None

    def close(self) -> None:
        with suppress(OSError):  # A write that failed has been reported.
            self._file.close()


def _encoded(line: str) -> bytes:
    return line.encode(errors="replace")
