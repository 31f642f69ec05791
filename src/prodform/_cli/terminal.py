"""What a person sees: the summary, errors and progress."""

from __future__ import annotations

import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TextIO
from unicodedata import east_asian_width

from prodform.errors import ProdformError

if TYPE_CHECKING:
    from prodform._result import Result

Line = tuple[str, str]
"""Text and its style."""

CLEAR_LINE = "\r\x1b[K"
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")
_ROWS, _TERMS, _LEGENDS = 24, 8, 4
_QUIET_SECONDS = 1.0


def show(lines: Iterable[Line], stream: TextIO) -> None:
    """Print, in colour only on a terminal. A name from a file never steers the terminal."""
    safe = [(_CONTROL.sub(" ", text), style) for text, style in lines]
    if stream.isatty():
        from rich.console import Console
        from rich.text import Text

        console = Console(file=stream, soft_wrap=True)
        for text, style in safe:
            console.print(Text(text, style))
    else:
        stream.write("".join(f"{text}\n" for text, _ in safe))


def _width(text: str) -> int:
    """The cells that text takes on a terminal."""
    return len(text) + sum(east_asian_width(character) in "WF" for character in text)


def columns(header: list[str], rows: list[list[str]], *, numbers: bool = True) -> Iterator[Line]:
    widths = [max(map(_width, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = [
            (str.rjust if numbers and place else str.ljust)(text, width + len(text) - _width(text))
            for place, (text, width) in enumerate(zip(row, widths, strict=True))
        ]
        yield "  ".join(cells).rstrip(), "bold" if row is header else ""


def summary(result: Result, *, whole: bool = False) -> Iterator[Line]:
    """The verdict, the form or the reasons, then the figures. Shortened unless `whole`."""
    from prodform import _summary

    colour = {True: "green", False: "red", None: "yellow"}[result.product_form]
    yield _summary.verdict(result), f"bold {colour}"
    if (form := _summary.form(result)) is not None:
        yield f"  {form.text(None if whole else _TERMS)}", "cyan"
        for term, values in list(form.legend.items())[: None if whole else _LEGENDS]:
            yield f"  {term} = {values}", "dim"
    yield from ((f"  {reason}", "") for reason in _summary.reasons(result))
    if result.states is not None:
        yield f"States: {_summary.count_in_words(result.states)}", ""
    if (standing := _summary.standing(result)) is not None:
        yield standing, "" if result.accuracy == "exact" else "bold reverse yellow"
    for header, rows, hidden in _summary.tables(result, None if whole else _ROWS):
        yield "", ""
        yield from columns(header, rows)
        if hidden:
            yield f"… and {hidden:,} with a smaller {header[1]} (see --all or --json)", "dim"
    if result.warnings:
        yield "", ""
    yield from ((f"warning: {warning}", "yellow") for warning in result.warnings)


def _failure(error: ProdformError) -> Iterator[Line]:
    """The error, the line that it is about, and the solvers that came close."""
    yield f"error: {error}", "bold red"
    if error.quoted and error.quoted.strip():
        column = (error.position.column or 1) - 1
        start = max(0, column - 60)
        if column <= len(error.quoted):
            margin = f"  {error.position.line} | "
            yield margin + error.quoted[start : start + 100], ""
            if error.position.column:
                yield (
                    "| ".rjust(len(margin)) + " " * _width(error.quoted[start:column]) + "^",
                    "red",
                )
    for attempt in error.attempts:
        if attempt.get("close") and attempt["reason"] not in error.message:
            yield f"  {attempt['solver']}: {attempt['reason']}", ""


def report(error: ProdformError, out: TextIO, *, as_json: bool) -> None:
    if as_json:
        import json

        print(json.dumps(error.to_dict()), file=out)
    else:
        show(_failure(error), sys.stderr)


@contextmanager
def progress(doing: str) -> Iterator[Callable[[str], None] | None]:
    """A status line on standard error, on a terminal only, once the work has proved long."""
    if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield None
        return
    status = _Status(doing)
    status.start()
    try:
        yield status.update
    finally:
        status.finished.set()
        status.join()


class _Status(threading.Thread):
    """It draws by the clock, since much long work never reports.

    It takes none of the locks of `sys.stderr` or of an import, which a forked worker would
    inherit, and it leaves the cursor visible, so that a killed run spoils no terminal.
    """

    def __init__(self, doing: str) -> None:
        super().__init__(daemon=True)
        self.doing, self.finished = doing, threading.Event()

    def update(self, doing: str) -> None:
        self.doing = doing

    def run(self) -> None:
        started = time.monotonic()
        if self.finished.wait(_QUIET_SECONDS):
            return
        with suppress(OSError):
            terminal = sys.stderr.fileno()
            while not self.finished.is_set():
                room = (os.get_terminal_size(terminal).columns or 80) - 1
                text = _CONTROL.sub(" ", f"{time.monotonic() - started:.0f} s: {self.doing}")
                line = CLEAR_LINE + text[: room * len(text) // _width(text)]
                os.write(terminal, line.encode(sys.stderr.encoding, "replace"))
                self.finished.wait(0.2)
            os.write(terminal, CLEAR_LINE.encode())
