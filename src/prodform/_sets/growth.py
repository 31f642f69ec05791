"""How fast a product form grows along its unbounded counters, and so whether it can be summed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from math import inf

from prodform._sets.polytope import Polytope
from prodform._sets.weights import UNIFORM, Weight
from prodform._terms import N, coordinate_of, interval
from prodform._terms.tails import rational, settle
from prodform.errors import LimitError, NoSteadyState
from prodform.expr import ONE, Expr, evaluate
from prodform.ir import Model, Sum

_CRITICAL = 1e-12
"""A load this near 1 cannot be told from 1 in doubles."""


def limit(ratio: Expr) -> tuple[float, float]:
    """Bounds on a ratio as `n` grows without end."""
    tail = settle(ratio)[1]
    if tail.is_constant:
        return tail.value, tail.value
    function = rational(tail)
    return (function.limit,) * 2 if function else interval(tail, {"n": (1e15, inf)})


def ceiling(ratio: Expr, start: int) -> float:
    """An upper bound on a ratio from `start` onwards; infinite if `start` is too early to tell."""
    threshold, tail = settle(ratio)
    function = rational(tail)
    if start < max(threshold, function.monotone_from if function else 0):
        return inf
    if function is None:
        return interval(tail, {"n": (start, inf)})[1]
    return max(float(evaluate(tail, {"n": start})), function.limit)


def scaling(members: Sequence[Weight]) -> Expr:
    """`n + 1` if every member falls like 1/n!, as the classes at one station do; else 1."""
    like_poisson = all(limit(member.ratio * (N + 1))[1] < inf for member in members)
    return N + 1 if like_poisson else ONE


def _load(top: Weight, members: Sequence[Weight]) -> tuple[float, float, bool]:
    """Bounds on the growth of top(s) · Σ Π members over a total s, and whether it is geometric."""
    scale = scaling(members) if top.factors else ONE
    ratios = [top.ratio / scale, *(member.ratio * scale for member in members)]
    own, *rest = map(limit, ratios)
    combine = max if scale is ONE else math.fsum
    low, high = (own[side] * combine(ends[side] for ends in rest) for side in (0, 1))
    functions = [rational(settle(ratio)[1]) for ratio in ratios]
    return low, high, all(function and not function.slope for function in functions)


def require_summable(model: Model, polytope: Polytope, weights: Mapping[Sum, Weight]) -> float:
    """The highest load, which is the rate at which the weights fall far out.

    Raises `NoSteadyState` if they have no finite sum, or `LimitError` if that is unclear.
    A positive stationary measure with no finite sum rules out any steady state on its class.
    """
    unbounded = {name: None for name, (_, high) in polytope.ranges.items() if high == inf}
    if tied := [name for name in unbounded if name in polytope.limiting]:
        raise LimitError(f"the unbounded counters {', '.join(tied[:4])} are tied to each other")
    clusters: list[tuple[Weight, list[str]]] = []
    lone = dict(unbounded)
    for key, weight in weights.items():
        inside = [(name, times) for name, times in key if name in unbounded and len(key) > 1]
        if any(name not in lone or times != 1 for name, times in inside):
            raise LimitError("its unbounded counters share factors in a way that cannot be summed")
        if inside:
            clusters.append((weight, [name for name, _ in inside]))
            for name, _ in inside:
                del lone[name]
    overloaded, highest = [], 0.0
    for top, names in clusters + [(UNIFORM, [name]) for name in lone]:
        members = [weights.get(coordinate_of(name), UNIFORM) for name in names]
        low, high, geometric = _load(top, members)
        highest = max(highest, high)
        if low > 1 + _CRITICAL or (geometric and low >= 1 - _CRITICAL):
            overloaded.append((_title(model, names), low))
        elif not high < 1 - _CRITICAL:
            raise LimitError(f"the series over {_title(model, names)} is not shown to converge")
    if overloaded:
        raise NoSteadyState.overloaded(overloaded)
    return highest


def _title(model: Model, names: list[str]) -> str:
    group = model[names[0]].group
    if len(names) > 1 and group is not None and all(model[name].group == group for name in names):
        return group
    return " + ".join(names if len(names) <= 6 else [*names[:5], "..."])
