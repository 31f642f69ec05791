"""The page for a sweep: curves along the constant with the most values."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice, zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from markupsafe import Markup

from prodform import _summary
from prodform._report.curves import COLOURS, Curve, draw_curves
from prodform._report.markup import plot, render
from prodform._result import Result
from prodform.ir import Model

if TYPE_CHECKING:
    from prodform._sweep.point import Row

T = TypeVar("T")
Series = dict[str, list[tuple[float, Result | None]]]
"""The points along the axis, for each setting of the other constants."""

_PANELS, _COLUMNS, _ROWS, _NOTES = 12, 12, 1000, 50


class Panel(NamedTuple):
    title: str
    plot: Markup
    legend: list[tuple[str, str]]
    is_exact: bool


def page(name: str, rows: list[Row]) -> str:
    # Rows arrive in any order from several workers, or from a resumed file.
    rows = sorted(rows, key=lambda row: tuple(row["constants"].values()))
    results = [_result(row) for row in rows]
    solved = [result for result in results if result is not None]
    keys = rows[0]["constants"] if rows else ()
    values = {key: sorted({row["constants"][key] for row in rows}) for key in keys}
    axis = max(values, key=lambda key: len(values[key]), default="")
    others = [key for key in values if key != axis and len(values[key]) > 1]
    series: Series = {}
    for row, result in zip(rows, results, strict=True):
        series.setdefault(_setting(row, others), []).append((row["constants"][axis], result))
    ranked = _ranked(solved)
    measures = list(_in_turn(ranked))
    return render(
        "sweep.html",
        name=name,
        points=len(rows),
        constants={key: _span(own) for key, own in values.items()},
        verdicts=Counter(result.product_form for result in solved),
        standings=Counter((r.accuracy, _summary.standing(r)) for r in solved),
        failures=[(_setting(r, list(values)), r["error"]["message"]) for r in rows if "error" in r],
        warnings=Counter(w for row in rows for w in row.get("warnings", ())).most_common(_NOTES),
        most=_NOTES,
        panels=list(_panels(axis, series, ranked)),
        settings=(len(series), len(COLOURS)),
        measures=len(measures),
        table=_table(rows, results, measures[:_COLUMNS]),
    )


def _result(row: Row) -> Result | None:
    if "error" in row:
        return None
    facts = ("product_form", "accuracy", "solver", "measures", "bounds", "bounds_of")
    given: dict[str, Any] = {key: row.get(key) for key in facts}
    return Result(model=Model((), ()), **given)


def _setting(row: Row, keys: list[str]) -> str:
    return ", ".join(f"{key}={json.dumps(row['constants'][key])}" for key in keys)


def _span(values: list[Any]) -> str:
    if len(values) <= 4:
        return ", ".join(map(json.dumps, values))
    return f"{values[0]} … {values[-1]} ({len(values):,} values)"


def _ranked(results: list[Result]) -> dict[str, list[str]]:
    """The names of each kind of measure, by the largest value that they reach."""
    peaks: dict[str, dict[str, float]] = {}
    for result in results:
        for kind, values in result.measures.items():
            own = peaks.setdefault(kind, {})
            for name, value in values.items():
                own[name] = max(own.get(name, 0), abs(value))
    return {kind: sorted(own, key=own.__getitem__, reverse=True) for kind, own in peaks.items()}


def _in_turn(ranked: dict[str, list[str]]) -> Iterator[tuple[str, str]]:
    """The largest measure of each kind, then the second largest, and so on."""
    for names in zip_longest(*ranked.values()):
        yield from (pair for pair in zip(ranked, names, strict=True) if pair[1] is not None)


def _spread(items: list[T], most: int) -> list[T]:
    """At most so many items, evenly spaced from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[place] for place in places]


def _panels(axis: str, series: Series, ranked: dict[str, list[str]]) -> Iterator[Panel]:
    """A panel for each kind of measure; on a grid, one for each measure."""
    groups: dict[str, list[Curve]] = {}
    if len(series) == 1:
        # The same name has the same colour in every panel, as far as the panels share names.
        order = dict.fromkeys(name for names in ranked.values() for name in names[: len(COLOURS)])
        for kind, names in islice(ranked.items(), _PANELS):
            shown = [name for name in order if name in names[: len(COLOURS)]]
            cut = f": the {len(shown)} largest of {len(names):,}" if names[len(shown) :] else ""
            groups[kind + cut] = [Curve(name, kind, name, *series.values()) for name in shown]
    else:
        settings = _spread(list(series), len(COLOURS))
        for kind, name in islice(_in_turn(ranked), _PANELS):
            groups[f"{kind}.{name}"] = [Curve(s, kind, name, series[s]) for s in settings]
    for number, (title, curves) in enumerate(groups.items()):
        draw = partial(draw_curves, axis, curves)
        legend = [(curve.label, colour) for curve, colour in zip(curves, COLOURS, strict=False)]
        drawing = plot(f"c{number}", f"{title} against {axis}", (4.7, 2.7), draw)
        results = (result for curve in curves for _, result in curve.points if result)
        yield Panel(title, drawing, legend, all(r.accuracy == "exact" for r in results))


def _table(
    rows: list[Row], results: list[Result | None], measures: list[tuple[str, str]]
) -> _summary.Table:
    lines = []
    for row, result in _spread(list(zip(rows, results, strict=True)), _ROWS):
        line = [json.dumps(value) for value in row["constants"].values()]
        if result is None:
            lines.append([*line, "", "failed", "", *[""] * len(measures)])
            continue
        form = {True: "yes", False: "no", None: "undecided"}[result.product_form]
        cells = (
            _summary.cell(result, kind, name) if name in result.measures.get(kind, ()) else ""
            for kind, name in measures
        )
        lines.append([*line, form, result.accuracy or "", result.solver or "", *cells])
    header = [*(rows[0]["constants"] if rows else ()), "product form", "figures", "solver"]
    return _summary.Table([*header, *map(".".join, measures)], lines, len(rows) - len(lines))
