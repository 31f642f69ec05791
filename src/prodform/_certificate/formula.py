"""A product form written out in the model's own names."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from prodform._certificate.factors import Certificate, Factor, Floats, GroupFactor
from prodform.expr import evaluate, quote
from prodform.ir import Model, sum_expr

_SHOWN = 6


class Formula(NamedTuple):
    """`terms` multiply to the form. A term with no closed form is `g(x)`, listed in `legend`."""

    terms: list[str]
    legend: dict[str, str]

    def text(self, most: int | None = None) -> str:
        hidden = 0 if most is None else len(self.terms) - most
        terms = [*self.terms[:most], f"… ({hidden:,} more)"] if hidden > 1 else self.terms
        return "π ∝ " + (" · ".join(terms) or "1")


def formula(model: Model, certificate: Certificate) -> Formula:
    result = Formula([], {})
    for factor in certificate.factors:
        term = _closed_form(model, factor) if isinstance(factor, Factor) else None
        if term is None:
            argument = ", ".join(map(quote, factor.names))
            term = f"g({sum_expr(factor.over) if isinstance(factor, Factor) else argument})"
            result.legend[term] = _values(model, factor)
        if term:
            result.terms.append(term)
    return result


def _closed_form(model: Model, factor: Factor) -> str | None:
    """The factor of a queue with one, several or endless servers, or `c^n·n!`; "" if constant."""
    automaton = model[factor.names[0]]
    values = np.arange(factor.start, factor.last)
    with np.errstate(all="ignore"):
        steps = np.diff(factor.logs)
        if factor.ratio is not None:
            more = factor.last + np.concatenate((np.arange(200), 10 ** np.arange(3, 8)))
            if len(factor.over) == 1 and automaton.high is not None:
                more = more[more < automaton.high]
            ratios = np.broadcast_to(evaluate(factor.ratio, {"n": more}), more.shape)
            values, steps = np.append(values, more), np.append(steps, np.log(ratios))
        servers = int(values[np.abs(steps - steps[-1:]) > 1e-9].max(initial=-1)) + 2
        shapes = {
            "": steps,
            "/{}!": steps + np.log(values + 1),
            "·{}!": steps - np.log(values + 1),
            f"/∏(k≤{{}}) min(k,{servers})": steps + np.log(np.minimum(values + 1, servers)),
        }
    if _is_level(np.append(steps, 0)):
        return ""
    if len(factor.over) == 1 and len(automaton.states) > 2 and factor.ratio is None:
        return None
    argument = str(sum_expr(factor.over))
    argument = argument if sum_expr(factor.over).op == "var" else f"({argument})"
    for suffix, scaled in shapes.items():
        if _is_level(scaled):
            base = math.exp(min(scaled[0], 700))
            power = "1" if abs(base - 1) < 1e-12 else f"{base:.6g}^{argument}"
            return (power + suffix.format(argument)).removeprefix("1·")
    return None


def _is_level(steps: Floats) -> bool:
    return bool(np.isfinite(steps).all() and np.ptp(steps) < 1e-9)


def _values(model: Model, factor: Factor | GroupFactor) -> str:
    logs = factor.logs[:_SHOWN]
    if isinstance(factor, GroupFactor):
        labels = [str(tuple(row)) for row in factor.rows[:_SHOWN].tolist()]
    else:
        values = factor.start + np.arange(logs.size)
        automaton = model[factor.names[0]]
        names = dict(enumerate(automaton.states, automaton.low or 0))
        labels = [
            names.get(v, str(v)) if len(factor.over) == 1 else str(v) for v in values.tolist()
        ]
    finite = logs[logs > -np.inf]
    with np.errstate(over="ignore"):
        weights = np.exp(logs - (finite[0] if finite.size else 0))
    more = f", … ({factor.logs.size:,} values)" if factor.logs.size > _SHOWN else ""
    words = [f"{', '.join(f'{weight:.4g}' for weight in weights)} at {', '.join(labels)}{more}"]
    if isinstance(factor, Factor) and factor.ratio is not None:
        ratio = f"{factor.ratio.value:.6g}" if factor.ratio.is_constant else str(factor.ratio)
        words.append(f"then g(n + 1) / g(n) = {ratio if len(ratio) < 70 else ratio[:67] + '…'}")
    return "; ".join(words)
