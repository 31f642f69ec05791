"""A result in words and tables, for a person. The terminal, notebooks and reports share these."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from prodform._certificate.formula import Formula, formula

if TYPE_CHECKING:
    from prodform._result import Result


class Table(NamedTuple):
    """Measures that share their names. `hidden` rows were left out, the smallest by `header[1]`."""

    header: list[str]
    rows: list[list[str]]
    hidden: int = 0


def count_in_words(states: int | float) -> str:
    if states == math.inf:
        return "infinitely many"
    if states < 10**12:
        return f"{states:,}"
    exponent = math.floor(math.log10(states))
    return f"about {states / 10**exponent:.2f}e{exponent}"


def verdict(result: Result) -> str:
    if result.product_form:
        trivial = ", trivially" if result.details.get("trivial") else ""
        return f"Product form: yes{trivial} (found by {result.solver}, {result.check} check)"
    return (
        "Product form: no (proved)" if result.product_form is False else "Product form: undecided"
    )


def form(result: Result) -> Formula | None:
    return None if result.certificate is None else formula(result.model, result.certificate)


def standing(result: Result) -> str | None:
    """What the figures are worth, and whose they are."""
    author = result.details.get("figures_by")
    by = f", by {author}" if author else ""
    if result.accuracy == "bounds":
        enclosed = "the model" if result.bounds_of == "model" else "a decomposition, not the model"
        return f"BOUNDS, NOT EXACT VALUES{by}: they enclose {enclosed}"
    if result.accuracy == "approximate":
        residual = result.details.get("residual")
        guide = f" (balance residual {residual:.2g})" if isinstance(residual, float) else ""
        return f"APPROXIMATE FIGURES{by}: their error is not bounded{guide}"
    return f"Exact figures{by}" if result.accuracy else None


def reasons(result: Result) -> list[str]:
    """With no form: why not, then each solver that came close."""
    if result.product_form:
        trivial = (
            "With one factor, or a free value for each state, any distribution fits this form."
        )
        return [trivial] if result.details.get("trivial") else []
    lines = []
    if "why_not" in result.details:
        lines.append(f"Why not: {result.details['why_not']['reason']}.")
    if result.product_form is False and isinstance(result.details.get("distance"), float):
        lines.append(
            f"The nearest form found is {result.details['distance']:.2g} away in total variation."
        )
    refusals = [a for a in result.attempts if a["outcome"] not in ("refuted", "solved")]
    close = [a for a in refusals if a.get("close") or a["outcome"] == "failed"]
    if result.product_form is None and refusals:
        # The last solver to be tested is the most general one, so its reason says why undecided.
        tested = {a["solver"]: a for a in reversed(refusals)}
        last = max(tested.values(), key=refusals.index)
        close += [last] * (last not in close)
    return lines + [f"{attempt['solver']}: {attempt['reason']}" for attempt in close]


def cell(result: Result, kind: str, name: str) -> str:
    """One figure, marked so that it cannot pass for exact unless it is."""
    pair = (result.bounds or {}).get(kind, {}).get(name)
    if pair is not None:
        return f"[{_outwards(pair[0], -1)}, {_outwards(pair[1], 1)}]"
    value = result.measures[kind][name]
    return f"{value:.6g}" if result.accuracy == "exact" else f"~{value:.4g}"


def _outwards(value: float, side: int) -> str:
    """Six digits, rounded so that a printed interval still encloses."""
    shown = float(f"{value:.6g}")
    if (shown - value) * side < -1e-12 * abs(value):
        shown += side * 10.0 ** (math.floor(math.log10(abs(value))) - 5)
    return f"{shown:.6g}"


def tables(result: Result, most: int | None = None) -> list[Table]:
    """The measures, with kinds side by side where one's names include another's."""
    groups: list[list[str]] = []
    for kind, values in result.measures.items():
        for group in groups:
            names = result.measures[group[0]].keys()
            if values.keys() <= names and 2 * len(values) >= len(names):
                group.append(kind)
                break
        else:
            groups.append([kind])
    return [_table(result, kinds, most) for kinds in groups]


def _table(result: Result, kinds: list[str], most: int | None) -> Table:
    first = result.measures[kinds[0]]
    names = list(first)
    if most is not None and len(names) > most + 2:
        names = sorted(names, key=lambda name: -abs(first[name]))[:most]
    rows = [
        [name, *(cell(result, k, name) if name in result.measures[k] else "" for k in kinds)]
        for name in names
    ]
    return Table(["", *kinds], rows, len(first) - len(names))
