"""A sweep from start to end: streaming its rows, less those already written."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TextIO

from prodform._files import write_text
from prodform._host.registry import default_host
from prodform._sweep import workers
from prodform._sweep.file import SweepFile
from prodform._sweep.grid import Grid, Point
from prodform._sweep.point import Job, Row
from prodform._sweep.sheets import Csv, JsonLines
from prodform.errors import InputError, ProdformError
from prodform.ir import Model

_PROBED_POINTS = 200


@dataclass
class Tally:
    """The rows of the output: in all, those with an error, and those of an earlier run."""

    points: int = 0
    failed: int = 0
    resumed: int = 0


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
) -> Tally:
    """Write a row for each point that the output does not hold yet."""
    if not grid.values:
        raise InputError("a sweep needs values: add, say, --const N=10:10:100")
    default_host().chosen(tuple(filter(None, job.settings.get("solvers", "").split(","))))
    grid = grid.distinct()
    model = _first_model(job, grid)
    sheet = JsonLines() if as_json else Csv(grid.values, (m[:2] for m in model.measures))
    done: set[tuple] = set()
    kept: list[Row] = []
    tally = Tally()

    def note(row: Row) -> None:
        tally.points += 1
        tally.failed += "error" in row
        if report:
            kept.append(row)

    with ExitStack() as stack:
        if isinstance(output, str):
            file = stack.enter_context(closing(SweepFile(output, sheet)))
            for row in file.resume(job.fingerprint, grid.values.keys()):
                done.add(_key(row["constants"]))
                note(row)
            write: Callable[[str], None] = file.write
        else:
            write = partial(print, end="", file=output, flush=True)
            write(sheet.header)
        tally.resumed = tally.points
        points = (point for point in grid if _key(point) not in done)
        count = sum(_key(point) not in done for point in grid) if done else len(grid)
        for row in stack.enter_context(closing(workers.rows(job, points, count, jobs, scheduler))):
            write(sheet.line(row))
            note(row)
            if progress is not None:
                progress(f"point {tally.points - tally.resumed:,} of {count:,}")
    if report:
        from prodform._report import sweep_page

        write_text(report, sweep_page(model.name, kept))
    return tally


def _key(point: Point) -> tuple:
    return tuple(sorted(point.items()))


def _first_model(job: Job, grid: Grid) -> Model:
    """A model that gives the columns. If no point of a fair sample loads, the call is at fault."""
    failures = []
    for point in islice(grid, 0, None, 1 + len(grid) // _PROBED_POINTS):
        try:
            return job.model(point)
        except ProdformError as error:
            failures.append(error)
    raise failures[0]
