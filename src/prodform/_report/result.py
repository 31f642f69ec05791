"""The page for one result."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, NamedTuple

from prodform import _summary
from prodform._report.graph import graph_view
from prodform._report.marginals import marginal_view
from prodform._report.markup import render
from prodform.expr import linear
from prodform.ir import Model

if TYPE_CHECKING:
    from prodform._result import Result

_ROWS, _BARS, _DETAIL_LENGTH = 15, 8, 400


class Bar(NamedTuple):
    """A figure's bar. It is solid up to `low` and hatched up to `high`, as shares of the track."""

    name: str
    text: str
    low: float
    high: float


class Bottleneck(NamedTuple):
    """The parts that rank highest by one kind of measure. `ties` are level with the first."""

    kind: str
    bars: list[Bar]
    total: int
    ties: int


def page(result: Result) -> str:
    names = _by_load(result)
    return render(
        "result.html",
        result=result,
        model=result.model,
        verdict=_summary.verdict(result),
        standing=_summary.standing(result),
        states=None if result.states is None else _summary.count_in_words(result.states),
        form=_summary.form(result),
        reasons=_summary.reasons(result),
        bottleneck=_bottleneck(result),
        tables=list(zip(_summary.tables(result, _ROWS), _summary.tables(result), strict=True)),
        marginals=marginal_view(result, names),
        graph=graph_view(result.model, names),
        details={key: _brief(value) for key, value in result.details.items() if key != "why_not"},
    )


def _by_load(result: Result) -> list[str]:
    """The automata, the most loaded first."""
    use, mean = (result.measures.get(kind, {}) for kind in ("utilisation", "mean"))
    return sorted(
        result.model.index, key=lambda name: (-_rounded(use, name), -_rounded(mean, name))
    )


def _rounded(values: dict[str, float], name: str) -> float:
    """Rounding noise must not rank parts that are alike."""
    return float(f"{values.get(name, 0):.8g}")


def _bottleneck(result: Result) -> Bottleneck | None:
    """By utilisation where the model measures it, and otherwise by mean."""
    for kind in ("utilisation", "mean"):
        values = result.measures.get(kind, {})
        # One class's share of a station, "station/class", is no rival to the station.
        names = [name for name in values if name.rpartition("/")[0] not in values]
        delays = _delays(result.model) if kind == "mean" else set()
        names = [name for name in names if values[name] > 0 and name not in delays]
        names.sort(key=lambda name: -_rounded(values, name))
        if not names:
            continue
        bounds = (result.bounds or {}).get(kind, {})
        solid = result.accuracy == "exact"
        spans = {n: bounds.get(n, (values[n] * solid, values[n])) for n in names[:_BARS]}
        track = max(float(kind == "utilisation"), *(high for _, high in spans.values())) or 1
        bars = [
            Bar(name, _summary.cell(result, kind, name), max(low, 0) / track, max(high, 0) / track)
            for name, (low, high) in spans.items()
        ]
        ties = sum(_rounded(values, name) == _rounded(values, names[0]) for name in names[1:])
        return Bottleneck(kind, bars, len(names), ties)
    return None


def _delays(model: Model) -> set[str]:
    """Counters that drain in proportion to their size: however many are there, nobody waits."""
    rules = (rule for event in model.events for part in event.parts for rule in part)
    return {
        name
        for rule in rules
        for name, value in rule.updates
        if rule.weight.variables == (name,)
        and linear(value) == ({name: 1}, -1)
        and (linear(rule.weight) or (None, 1))[1] == 0
    }


def _brief(value: object) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _DETAIL_LENGTH else f"{text[:_DETAIL_LENGTH]}… (see --json)"
