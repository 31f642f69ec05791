"""Interval arithmetic: bounds on an expression that hold in every state of a box."""

from __future__ import annotations

import math
from collections.abc import Mapping
from math import inf
from typing import TypeAlias

from prodform.expr import Expr, call
from prodform.ir import Sum

Interval: TypeAlias = tuple[float, float]
Ranges: TypeAlias = Mapping[str, Interval]
"""Each automaton's least and greatest value: ints, or infinities."""

_ANY = (-inf, inf)


def meet(a: Interval, b: Interval) -> Interval:
    """What two intervals have in common."""
    return max(a[0], b[0]), min(a[1], b[1])


def span(pairs: Sum, ranges: Ranges) -> Interval:
    """The least and greatest value of a sum."""
    low = sum(weight * ranges[name][weight < 0] for name, weight in pairs)
    high = sum(weight * ranges[name][weight > 0] for name, weight in pairs)
    return low, high


def interval(expr: Expr, ranges: Ranges, memo: dict[Expr, Interval] | None = None) -> Interval:
    """Bounds on the expression wherever it is defined. A test lies in 0..1."""
    if expr.op == "const":
        return _ANY if math.isnan(expr.value) else (expr.value + 0, expr.value + 0)
    if expr.op == "var":
        return ranges[expr.value]
    memo = {} if memo is None else memo
    if expr not in memo:
        low, high = _apply(expr, [interval(arg, ranges, memo) for arg in expr.args])
        memo[expr] = _ANY if math.isnan(low) or math.isnan(high) else (low, high)
    return memo[expr]


def _times(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0 for x in a for y in b]
    return min(corners), max(corners)


def _quotient(a: Interval, b: Interval) -> Interval:
    """For b >= 0. It divides as `evaluate` does, since 49 * (1 / 49) has the floor 0."""
    corners = [0 if not x or y == inf else x / y if y else x * inf for x in a for y in b]
    corners += [x for x in a if math.isinf(x)]
    return min(corners), max(corners)


def _test(op: str, args: list[Interval]) -> Interval:
    lows, highs = zip(*args, strict=True)
    if op in ("and", "or"):
        pick = min if op == "and" else max
        return pick(lows), pick(highs)
    if op == "not":
        return 1 - highs[0], 1 - lows[0]
    if op == "<":
        return int(highs[0] < lows[1]), int(lows[0] < highs[1])
    if op == "<=":
        return int(highs[0] <= lows[1]), int(lows[0] <= highs[1])
    surely, possibly = int(len({*lows, *highs}) == 1), int(max(lows) <= min(highs))
    return (surely, possibly) if op == "==" else (1 - possibly, 1 - surely)


def _apply(expr: Expr, args: list[Interval]) -> Interval:
    op = expr.op
    if expr.is_test:
        return _test(op, args)
    lows, highs = zip(*args, strict=True)
    if op == "+":
        return sum(lows), sum(highs)
    if op == "*":
        result = args[0]
        for arg in args[1:]:
            result = _times(result, arg)
        return result
    if op == "/" and lows[1] >= 0 and highs[1] > 0:
        return _quotient(*args)
    if op in ("min", "max"):
        pick = min if op == "min" else max
        return pick(lows), pick(highs)
    if op == "if":
        taken = args[1:2] if lows[0] else args[1:] if highs[0] else args[2:]
        return min(low for low, _ in taken), max(high for _, high in taken)
    if op == "table":
        return min(expr.value), max(expr.value)
    if op == "mod":
        return 0, highs[1] - expr.is_whole
    if op == "abs":
        return max(0, lows[0], -highs[0]), max(-lows[0], highs[0])
    if op in ("floor", "ceil", "round", "exp") or (op == "log" and len(args) == 1):
        return call(op, lows[0]).value, call(op, highs[0]).value
    if op == "^" and lows[0] >= 0:
        corners = [call("^", x, y).value for x in args[0] for y in args[1]]
        return min(corners), max(corners)
    return _ANY
