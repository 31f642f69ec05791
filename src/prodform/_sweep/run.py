"""A sweep from start to end: streaming its rows, and resuming from those already written."""

from __future__ import annotations

import csv
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import islice
from typing import TextIO

from prodform._files import unwritable, write_text
from prodform._host.registry import default_host
from prodform._sweep import workers
from prodform._sweep.grid import Grid, Point
from prodform._sweep.point import Job, Row
from prodform._sweep.sheets import Csv, JsonLines
from prodform.errors import InputError, Position, ProdformError
from prodform.ir import Model

_PROBED_POINTS = 200


def run_sweep(
    job: Job,
    grid: Grid,
    output: str | TextIO,
    *,
    as_json: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    report: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> None:
    """Write a row for each point that the output does not hold yet."""
    if not grid.values:
        raise InputError("a sweep needs values: add, say, --const N=10:10:100")
    default_host().chosen(tuple(filter(None, job.settings.get("solvers", "").split(","))))
    model = _first_model(job, grid)
    sheet = JsonLines() if as_json else Csv(grid.values, (m[:2] for m in model.measures))
    done: set[tuple] = set()
    kept: list[Row] = []
    with ExitStack() as stack:
        if isinstance(output, str):
            for row in _stored(output, sheet, job, grid):
                done.add(_key(row["constants"]))
                kept += [row] if report else []
            output = stack.enter_context(_appending(output))
            output.write("" if output.seekable() and output.tell() else sheet.header)
        else:
            output.write(sheet.header)
        points = (point for point in grid if _key(point) not in done)
        count = sum(_key(point) not in done for point in grid) if done else len(grid)
        for place, row in enumerate(workers.rows(job, points, count, jobs, scheduler), 1):
            output.write(sheet.line(row))
            output.flush()
            kept += [row] if report else []
            if progress is not None:
                progress(f"point {place:,} of {count:,}")
    if report:
        from prodform._report import sweep_page

        write_text(report, sweep_page(model.name, kept))


def _key(point: Point) -> tuple:
    return tuple(sorted(point.items()))


def _first_model(job: Job, grid: Grid) -> Model:
    """A model that gives the columns. If no point of a fair sample loads, the call is at fault."""
    failures = []
    for point in islice(grid, 0, None, 1 + len(grid) // _PROBED_POINTS):
        try:
            return job.template.build(point)
        except ProdformError as error:
            failures.append(error)
    raise failures[0]


def _appending(path: str) -> TextIO:
    try:
        return open(path, "a", encoding="utf-8", errors="replace", newline="")
    except OSError as error:
        raise unwritable(path, error) from None


def _stored(path: str, sheet: Csv | JsonLines, job: Job, grid: Grid) -> Iterator[Row]:
    """The rows of an earlier run of this sweep. A last line that was cut short is then removed."""
    if not os.path.isfile(path):
        return
    foreign = InputError(
        "this file holds something other than this sweep (another model, other options or other "
        "constants): name a new file, or remove this one",
        Position(path),
    )
    start = (sheet.header or '{"format": 1, "constants"').encode()
    try:
        with open(path, "r+b") as file:
            head = file.read(len(start))
            if not start.startswith(head):
                raise foreign
            whole = file.seek(len(head) if sheet.header and head == start else 0)
            while (line := file.readline()).endswith(b"\n"):
                row = sheet.row(line.decode())
                if row["sweep"] != job.fingerprint or row["constants"].keys() != grid.values.keys():
                    raise foreign
                whole += len(line)
                yield row
            file.truncate(whole)
    except OSError as error:
        raise unwritable(path, error) from None
    except (ValueError, KeyError, TypeError, AttributeError, StopIteration, csv.Error):
        raise foreign from None
