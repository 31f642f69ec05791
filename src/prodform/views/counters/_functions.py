"""Reading tests as intervals, and expressions as functions of one sum."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from prodform.expr import ZERO, Expr, add, call, conjuncts, linear, rebuild, substitute, var
from prodform.ir import Sum, primitive, sums_in

ARGUMENT = var("n")
"""The value of the coordinate, in a function of one coordinate."""

_COMPARISONS = ("<", "<=", "==", "!=")


class Interval(NamedTuple):
    """The whole numbers from `low` to `high`. Either may be infinite."""

    low: float = -math.inf
    high: float = math.inf

    def meet(self, other: Interval) -> Interval:
        return Interval(max(self.low, other.low), min(self.high, other.high))

    def shifted(self, by: int) -> Interval:
        return Interval(self.low + by, self.high + by)

    @property
    def is_empty(self) -> bool:
        return self.low > self.high


def as_interval(test: Expr) -> tuple[Sum, Interval] | None:
    """The coordinate that a linear test confines, and to what."""
    if test.op not in ("<", "<=", "=="):
        return None
    left, right = map(linear, test.args)
    if left is None or right is None:
        return None
    weights = dict(left[0])
    for name, weight in right[0].items():
        weights[name] = weights.get(name, 0) - weight
    limit = right[1] - left[1]
    whole = all(float(weight).is_integer() for weight in weights.values())
    if not (whole and any(weights.values()) and math.isfinite(limit)):
        return None
    coordinate, scale = primitive({name: int(weight) for name, weight in weights.items()})
    if test.op == "==":
        return coordinate, Interval(math.ceil(limit / scale), math.floor(limit / scale))
    most = (math.ceil(limit) - 1 if test.op == "<" else math.floor(limit)) // abs(scale)
    return coordinate, Interval(high=most) if scale > 0 else Interval(low=-most)


def split_product(*weights: Expr) -> tuple[list[Expr], list[Expr]]:
    """The tests outside which a product of weights is 0, and its other factors."""
    tests: list[Expr] = []
    return tests, [term for weight in weights for term in _terms(weight, tests)]


def _terms(weight: Expr, tests: list[Expr]) -> Iterator[Expr]:
    """The factors of a weight. Those that are tests go to `tests` instead."""
    if weight.op == "*":
        for arg in weight.args:
            yield from _terms(arg, tests)
    elif weight.op == "/":
        yield from _terms(weight.args[0], tests)
        divisor = weight.args[1]
        yield from (1 / arg for arg in (divisor.args if divisor.op == "*" else (divisor,)))
    elif weight.op == "if" and ZERO in weight.args[1:]:
        test, then, otherwise = weight.args
        tests += conjuncts(test if otherwise is ZERO else ~test)
        yield from _terms(then if otherwise is ZERO else otherwise, tests)
    elif weight.is_test:
        tests += conjuncts(weight)
    else:
        yield weight


def in_one_sum(expr: Expr) -> tuple[Sum, Expr] | None:
    """The one coordinate that a non-constant expression reads, and the function of `ARGUMENT`."""
    if len(expr.variables) == 1:
        return ((expr.variables[0], 1),), substitute(expr, {expr.variables[0]: ARGUMENT})
    for coordinate in sums_in([expr]):
        if len(coordinate) == len(expr.variables):
            function = _rewrite(expr, dict(coordinate), {})
            if function is not None:
                return coordinate, function
    return None


def _rewrite(expr: Expr, weights: Mapping[str, int], memo: dict[Expr, Expr | None]) -> Expr | None:
    if not expr.args:
        return expr if expr.is_constant else None
    if expr not in memo:
        args = [_rewrite(arg, weights, memo) for arg in expr.args]
        known = [arg for arg in args if arg is not None]
        if len(known) == len(args):
            memo[expr] = rebuild(expr, known)
        elif expr.op in _COMPARISONS:
            difference = _multiple(expr.args[0] - expr.args[1], weights)
            memo[expr] = None if difference is None else call(expr.op, difference, 0)
        elif expr.op == "+":
            loose = add(*(old for old, new in zip(expr.args, args, strict=True) if new is None))
            total = _multiple(loose, weights)
            memo[expr] = None if total is None else add(*known, total)
        else:
            memo[expr] = None
    return memo[expr]


def _multiple(expr: Expr, weights: Mapping[str, int]) -> Expr | None:
    """`a · ARGUMENT + b`, if the expression is that."""
    form = linear(expr)
    if form is None or form[0].keys() != weights.keys():
        return None
    scales = [form[0][name] / weight for name, weight in weights.items()]
    if not all(math.isclose(scale, scales[0], rel_tol=1e-14) for scale in scales):
        return None
    return scales[0] * ARGUMENT + form[1]
