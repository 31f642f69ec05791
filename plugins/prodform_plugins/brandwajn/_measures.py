"""Bounds on measures, from the bounds on the outer network's distributions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from prodform.expr import Expr, add, call, evaluate, rebuild, substitute, var
from prodform.ir import Measure, Model, Quotient
from prodform.views.counters import in_one_sum
from prodform_plugins.brandwajn._envelope import Floats
from prodform_plugins.brandwajn._inner import Inner
from prodform_plugins.brandwajn._split import Split

# What the solves behind a bound may be off by.
_ROUNDING = 1e-9


class Figure(NamedTuple):
    low: float
    estimate: float
    high: float

    def plus(self, other: Figure) -> Figure:
        return Figure(*(a + b for a, b in zip(self, other, strict=True)))

    def times(self, scale: float) -> Figure:
        return Figure(*sorted(scale * value for value in self))

    def over(self, other: Figure) -> Figure:
        if other.high == 0 == other.low:
            return _ZERO
        if not other.low > 0:
            return _UNKNOWN
        corners = [a / b for a in (self.low, self.high) for b in (other.low, other.high)]
        return Figure(min(corners), self.estimate / other.estimate, max(corners))

    @property
    def gap(self) -> float:
        """The width, relative to the lower end."""
        return (self.high - self.low) / self.low if self.low > 0 else float(self.high > self.low)


_ZERO, _UNKNOWN = Figure(0, 0, 0), Figure(-math.inf, 0, math.inf)


class Terms(NamedTuple):
    """A measure as a sum: functions of the inner network, and functions of the outer one."""

    inner: list[Expr]
    outer: list[Expr]


def split_measures(split: Split) -> dict[Measure, Terms]:
    model = split.view.model
    fixed = {name: value for name, value in model.initial.items() if name not in split.view.ranges}
    return {
        measure: _terms(substitute(model.integrand(measure), fixed), split)
        for measure in model.measures
        if isinstance(measure, Measure)
    }


def _terms(integrand: Expr, split: Split) -> Terms:
    name, queue = split.region.name, var(split.region.name)
    summands = integrand.args if integrand.op == "+" else (integrand,)
    inside = [term for term in summands if set(term.variables) <= split.inside.keys()]
    rest = [term for term in summands if term not in inside]
    together = _with_total(add(*inside), split)
    pieces = [together] if together.variables == (name,) else inside
    terms = Terms([], [])
    outer_values = {name: call("min", queue, split.most)}
    outer_values |= dict.fromkeys(split.region.waiting, call("max", queue - split.most, 0))
    for term in (_with_total(term, split) for term in (*pieces, *rest)):
        if split.inside.keys().isdisjoint(term.variables):
            terms.outer.append(substitute(term, outer_values))
        elif set(term.variables) <= {*split.inside, name}:
            terms.inner.append(term)
        else:
            terms.outer.append(term)
    return terms


def _with_total(expr: Expr, split: Split) -> Expr:
    """The expression with the region's name in place of the sum of its counters."""
    if not split.inside.keys() <= set(expr.variables):
        return expr
    found = in_one_sum(expr)
    if found is not None and found[0] == split.total:
        return substitute(found[1], {"n": var(split.region.name)})
    return rebuild(expr, [_with_total(arg, split) for arg in expr.args])


class Enclosure:
    """All that lies between the outer network with the fastest u, and with the slowest."""

    def __init__(self, split: Split, fast: Mapping[str, Floats], slow: Mapping[str, Floats]):
        self._split = split
        self.chances: dict[str, Floats] = {}
        for name in fast:
            pair = fast[name], slow[name]
            size = max(map(len, pair))
            self.chances[name] = np.array([np.pad(each, (0, size - len(each))) for each in pair])

    def outer(self, terms: Iterable[Expr]) -> Figure:
        """The mean of a sum of functions, each of one outer counter."""
        split, region = self._split, self._split.region.name
        by_counter: dict[tuple[str, ...], list[Expr]] = {}
        for term in terms:
            if split.is_birth_death and split.population is not None:
                term = substitute(
                    term, dict.fromkeys(split.outside, split.population - var(region))
                )
            by_counter.setdefault(term.variables or (region,), []).append(term)
        figure = _ZERO
        for (name, *others), group in by_counter.items():
            if others or name not in self.chances:
                return _UNKNOWN
            counts = np.arange(self.chances[name].shape[1])
            values = np.broadcast_to(evaluate(add(*group), {name: counts}), counts.shape) + 0.0
            figure = figure.plus(self._mean(name, values, values, values))
        return figure

    def inner(self, term: Expr, inner: Inner, throughput: Figure) -> Figure:
        if (visits := inner.visits(term)) is not None:
            return throughput.times(visits)
        region, (low, high) = self._split.region.name, inner.mean(term)
        if not np.isfinite(high - low).all():
            return _UNKNOWN
        held = np.minimum(np.arange(self.chances[region].shape[1]), self._split.most)
        return self._mean(region, low[held], inner.estimate(term)[held], high[held])

    def _mean(self, name: str, low: Floats, estimate: Floats, high: Floats) -> Figure:
        """A mean is a sum of steps times tail probabilities, and each of those is enclosed."""
        fast, slow = self.chances[name]
        excess = np.cumsum((slow - fast)[::-1])[::-1][1:]
        return Figure(
            float(fast @ low + np.minimum(np.diff(low) * excess, 0).sum()),
            float((fast + slow) @ estimate / 2),
            float(fast @ high + np.maximum(np.diff(high) * excess, 0).sum()),
        )


def figures(
    model: Model, terms: Mapping[Measure, Terms], enclosure: Enclosure, inner: Inner, flow: Figure
) -> dict[tuple[str, str], Figure]:
    """Every measure that has finite bounds. `flow` is the region's throughput."""
    found: dict[tuple[str, str], Figure] = {}
    for measure in model.measures:
        if isinstance(measure, Quotient):
            above, below = (
                found.get(k, _UNKNOWN) for k in (measure.numerator, measure.denominator)
            )
            figure = above.over(below)
        else:
            figure = enclosure.outer(terms[measure].outer)
            for term in terms[measure].inner:
                figure = figure.plus(enclosure.inner(term, inner, flow))
        if math.isfinite(figure.high - figure.low):
            low = figure.low - _ROUNDING * abs(figure.low)
            high = figure.high + _ROUNDING * abs(figure.high)
            found[measure.kind, measure.name] = Figure(
                low, min(max(figure.estimate, low), high), high
            )
    return found
