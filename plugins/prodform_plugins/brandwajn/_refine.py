"""The iteration: solve the inner network where that matters most, until the bounds are tight."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from prodform.expr import var
from prodform.ir import Region, Station, Sum
from prodform.plugin import Answer, Context, Declined, Measures
from prodform.views.counters import counters
from prodform_plugins.brandwajn._envelope import Floats
from prodform_plugins.brandwajn._inner import Inner
from prodform_plugins.brandwajn._measures import Enclosure, Figure, figures, split_measures
from prodform_plugins.brandwajn._outer import Outer
from prodform_plugins.brandwajn._split import Split, Unfit

TOLERANCE = 0.01
_FIRST_POINTS = 6
_NEIGHBOUR = 3


def bound(region: Region, context: Context) -> Answer | Declined:
    model, tolerance = context.model, context.options.get("tolerance", TOLERANCE)
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) < math.inf):
        return Declined(f"the tolerance must be a number of at least 0, not {tolerance!r}", True)
    ordered = any(isinstance(hint, Station) and hint.discipline != "ps" for hint in model.hints)
    if model.abstraction is not None and ordered:
        return Declined(model.abstraction)
    view = context.once(counters)
    if isinstance(view, Declined):
        return view
    try:
        return _refine(Split(view, region), float(tolerance), context)
    except Unfit as fault:
        return fault.declined


def _refine(split: Split, tolerance: float, context: Context) -> Answer:
    outer, terms = Outer(split, context), split_measures(split)
    wanted = list(dict.fromkeys(term for each in terms.values() for term in each.inner))
    inner = Inner(split, wanted, context)
    spread = np.linspace(1, split.most, _FIRST_POINTS).round().astype(int).tolist()
    # The fullest network comes first: if any is out of reach, that one is.
    points = sorted({*spread, *(end for run in inner.runs for end in run)}, reverse=True)
    iterations = 0
    while points:
        iterations += 1
        for point in points:
            inner.solve(point)
        (low, high), shares = inner.throughput(), _shares(split, inner)
        enclosure = Enclosure(split, outer.solve(high, shares), outer.solve(low, shares))
        mean, flow = enclosure.outer([var(outer.name)]), enclosure.outer(outer.inflows)
        gap = max(mean.gap, flow.gap, mean.over(flow).gap)
        points = _next_points(low, high, enclosure.chances[outer.name]) if gap > tolerance else []
    exact = len(split.inside) == 1 or (
        inner.is_jackson and outer.is_jackson and not split.region.waiting
    )
    details = {"evaluations": len(inner.samples), "iterations": iterations, "gap": gap}
    found = figures(context.model, terms, enclosure, inner, flow)
    return _answer(found, exact and context.model.abstraction is None, details, context)


def _shares(split: Split, inner: Inner) -> Mapping[Sum, float]:
    """Where customers go from the region, which must not depend on how many are in it."""
    first, *others = (sample.shares for sample in inner.samples.values())
    for other in others:
        if not np.allclose(list(other.values()), list(first.values()), rtol=1e-10, atol=0):
            raise Unfit(f"where customers go from '{split.region.name}' depends on its load")
    return first


def _next_points(low: Floats, high: Floats, chances: Floats) -> list[int]:
    """The open population where the two bounds give the most different flows, and two near it."""
    unsettled = high > low
    if not unsettled.any():
        return []
    fast, slow = np.pad(chances, ((0, 0), (0, len(low))))[:, : len(low)]
    best = int(np.where(unsettled, np.abs(high * fast - low * slow), -1).argmax())
    near = (best - _NEIGHBOUR, best, best + _NEIGHBOUR)
    return [point for point in near if 0 < point < len(low) and unsettled[point]]


def _answer(
    found: Mapping[tuple[str, str], Figure],
    of_model: bool,
    details: Mapping[str, float],
    context: Context,
) -> Answer:
    measures: Measures = {}
    bounds: dict[str, dict[str, tuple[float, float]]] = {}
    for (kind, name), (low, estimate, high) in found.items():
        measures.setdefault(kind, {})[name] = estimate
        bounds.setdefault(kind, {})[name] = low, high
    missing = [f"{k}.{name}" for k, name, *_ in context.model.measures if (k, name) not in found]
    return Answer(
        "bounds",
        measures,
        bounds=bounds,
        bounds_of="model" if of_model else "decomposition",
        details=details,
        warnings=[f"no bounds are known for {', '.join(missing[:10])}"] * bool(missing),
    )
