"""What a person sees: the summary, errors and progress."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO

from prodform.errors import ProdformError

if TYPE_CHECKING:
    from prodform._result import Result

Line = tuple[str, str]
"""Text and its style."""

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


def columns(header: list[str], rows: list[list[str]], *, numbers: bool = True) -> Iterator[Line]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = [
            text.rjust(width) if numbers and place else text.ljust(width)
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


def failure(error: ProdformError) -> Iterator[Line]:
    """The error, the line that it is about, and the solvers that came close."""
    yield f"error: {error}", "bold red"
    if error.quoted and error.quoted.strip():
        column = (error.position.column or 1) - 1
        start = max(0, column - 60)
        if start < len(error.quoted):
            margin = f"  {error.position.line} | "
            yield margin + error.quoted[start : start + 100], ""
            if error.position.column:
                yield "| ".rjust(len(margin)) + " " * (column - start) + "^", "red"
    for attempt in error.attempts:
        if attempt.get("close") and attempt["reason"] not in error.message:
            yield f"  {attempt['solver']}: {attempt['reason']}", ""


@contextmanager
def progress() -> Iterator[Callable[[str], None] | None]:
    """A status line on standard error, on a terminal only, once the work has proved long."""
    if not sys.stderr.isatty():
        yield None
        return
    started = time.monotonic()
    shown: list[Any] = []

    def update(doing: str) -> None:
        if time.monotonic() - started < _QUIET_SECONDS:
            return
        from rich.console import Console
        from rich.text import Text

        if not shown:
            shown.append(Console(stderr=True).status(""))
            shown[0].start()
        shown[0].update(Text(_CONTROL.sub(" ", doing)))

    try:
        yield update
    finally:
        for status in shown:
            status.stop()
