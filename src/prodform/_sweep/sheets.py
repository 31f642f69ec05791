"""Rows as lines of CSV or JSON, and back."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable
from typing import Any

from prodform._sweep.point import Row

_STANDING = ("product_form", "accuracy", "solver", "states")
_NOTES = ("bounds", "warnings", "error", "sweep")


class JsonLines:
    header = ""

    def line(self, row: Row) -> str:
        return json.dumps(row, allow_nan=False) + "\n"

    def row(self, line: str) -> Row:
        return json.loads(line)


class Csv:
    """One column for each constant and each `kind.name`. A row is always a single line."""

    def __init__(self, constants: Iterable[str], measures: Iterable[tuple[str, str]]) -> None:
        self._constants, self._measures = list(constants), dict.fromkeys(measures)
        titles = [f"{kind}.{name}" for kind, name in self._measures]
        self.header = _line([*self._constants, *_STANDING, *titles, *_NOTES])

    def line(self, row: Row) -> str:
        measures = row.get("measures", {})
        warnings = list(row.get("warnings", ()))
        if any((kind, name) not in self._measures for kind in measures for name in measures[kind]):
            warnings.append("this point has measures with no column: use --json to see them")
        return _line(
            [
                *(row["constants"][name] for name in self._constants),
                *(row.get(key) for key in _STANDING),
                *(measures.get(kind, {}).get(name) for kind, name in self._measures),
                json.dumps({"of": row["bounds_of"], **row["bounds"]}) if "bounds" in row else None,
                "; ".join(warnings),
                _failure(row["error"]) if "error" in row else None,
                row["sweep"],
            ]
        )

    def row(self, line: str) -> Row:
        """As much of a row as resuming and reporting need."""
        csv.field_size_limit(2**31 - 1)
        cells = iter(next(csv.reader([line])))
        row: Row = {"constants": {name: json.loads(next(cells)) for name in self._constants}}
        row |= {key: next(cells) or None for key in _STANDING}
        row["product_form"] = json.loads(row["product_form"] or "null")
        row["measures"] = {}
        for kind, name in self._measures:
            if cell := next(cells):
                row["measures"].setdefault(kind, {})[name] = float(cell)
        bounds, _, error, row["sweep"] = cells
        if bounds:
            row["bounds"] = json.loads(bounds)
            row["bounds_of"] = row["bounds"].pop("of")
        return row | ({"error": {"message": error}} if error else {})


def _failure(error: dict[str, Any]) -> str:
    return f"line {error['line']}: {error['message']}" if error["line"] else error["message"]


def _line(cells: list[Any]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(map(_cell, cells))
    return buffer.getvalue()


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else json.dumps(value)
    text = " ".join(value.split())
    # A spreadsheet would run these as formulas.
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
