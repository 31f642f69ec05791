"""Cheap proofs that a run-time error cannot happen. Each may fail to find one, never err."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from prodform.expr import Expr, all_of, conjuncts, evaluate, linear, nodes
from prodform.ir import Automaton

_MOST_STATES = 2**16
_MOST_TERMS = 64

Polynomial: TypeAlias = dict[tuple[int, ...], float]
Fraction: TypeAlias = tuple[Polynomial, Polynomial]


def implies(guard: Expr, claim: Expr, automata: Mapping[str, Automaton]) -> bool:
    """Whether the claim is seen to hold in every state in range that passes the guard."""
    known = conjuncts(guard)
    signs = _Signs(known, automata)
    return all(
        test in known or signs.prove(test) or _by_listing(known, test, automata)
        for test in conjuncts(claim)
    )


class _Signs:
    """Which expressions are positive, from the variables' ranges as a guard narrows them."""

    def __init__(self, known: tuple[Expr, ...], automata: Mapping[str, Automaton]) -> None:
        self._automata = automata
        self._memo: dict[Expr, int] = {}
        self._ends: dict[tuple[str, bool], float] = {}
        for test in known:
            form = linear(_slack(test)) if test.op in ("<", "<=", "==") else None
            if form and len(form[0]) == 1 and all(arg.is_whole for arg in test.args):
                [(name, weight)] = form[0].items()
                end = ((test.op == "<") - form[1]) / weight
                for lower in (True, False) if test.op == "==" else (weight > 0,):
                    tighter = max if lower else min
                    self._ends[name, lower] = tighter(end, self._end(name, lower))

    def prove(self, test: Expr) -> bool:
        if test.op == "!=":
            return self._sign(test.args[0] - test.args[1]) > 0
        return test.op in ("<", "<=") and self._sign(_slack(test)) >= (test.op == "<")

    def _end(self, name: str, lower: bool) -> float:
        end = self._automata[name].low if lower else self._automata[name].high
        declared = (-math.inf if lower else math.inf) if end is None else end
        return self._ends.get((name, lower), declared)

    def _sign(self, expr: Expr) -> int:
        """1 if it is positive, 0 if it is at least 0, and -1 if neither is known."""
        if expr not in self._memo:
            self._memo[expr] = self._new_sign(expr)
        return self._memo[expr]

    def _new_sign(self, expr: Expr) -> int:
        form = ({}, min(expr.value)) if expr.op == "table" else linear(expr)
        if form is not None:
            least = form[1] + sum(w * self._end(name, w > 0) for name, w in form[0].items())
            return 1 if least > 0 else 0 if least == 0 else -1
        signs = list(map(self._sign, expr.args))
        if expr.op in ("*", "/", "min", "if"):
            return min(signs[1:] if expr.op == "if" else signs)
        if expr.op == "max" or (expr.op == "+" and min(signs) >= 0):
            return max(signs)
        return signs[0] if expr.op == "^" else 0 if expr.is_test or expr.op == "mod" else -1


def _slack(comparison: Expr) -> Expr:
    return comparison.args[1] - comparison.args[0]


def _by_listing(known: tuple[Expr, ...], test: Expr, automata: Mapping[str, Automaton]) -> bool:
    ranges = {}
    for name in test.variables:
        _, low, high, *_ = automata[name]
        if low is None or high is None:
            return False
        ranges[name] = range(low, high + 1)
    if math.prod(map(len, ranges.values())) > _MOST_STATES or len(ranges) > 16:
        return False
    grid = np.ix_(*(np.arange(values.start, values.stop) for values in ranges.values()))
    premise = all_of(*(given for given in known if set(given.variables) <= set(ranges)))
    return bool(np.all(evaluate(~premise | test, dict(zip(ranges, grid, strict=True)))))


def is_one(expr: Expr) -> bool:
    """Whether it is 1 by algebra alone, as `a/(a+b) + b/(a+b)` is wherever it is a number."""
    fractions: dict[Expr, Fraction] = {}
    for place, node in enumerate(nodes([expr])):
        if node.is_constant:
            fractions[node] = {(): node.value}, {(): 1}
        else:
            # What is not expanded is an unknown of its own.
            unknown: Fraction = {(place,): 1}, {(): 1}
            fractions[node] = _expand(node.op, [fractions[arg] for arg in node.args]) or unknown
    above, below = fractions[expr]
    noise = 1e-13 * max(map(abs, below.values()))
    return all(abs(above.get(term, 0) - below.get(term, 0)) < noise for term in above | below)


def _expand(op: str, args: list[Fraction]) -> Fraction | None:
    if op not in ("+", "*", "/"):
        return None
    above, below = args[0]
    for top, bottom in args[1:]:
        if op == "/":
            top, bottom = bottom, top
        if op != "+":
            above, below = _times(above, top), _times(below, bottom)
        elif below == bottom:
            above = _plus(above, top)
        else:
            above, below = _plus(_times(above, bottom), _times(top, below)), _times(below, bottom)
        if len(above) + len(below) > _MOST_TERMS or max(map(len, above | below)) > _MOST_TERMS:
            return None
        if set(below) == {()} and below[()]:
            above, below = {term: c / below[()] for term, c in above.items()}, {(): 1}
    return above, below


def _plus(left: Polynomial, right: Polynomial) -> Polynomial:
    return {term: left.get(term, 0) + right.get(term, 0) for term in left | right}


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    product: Polynomial = {}
    for one, a in left.items():
        for other, b in right.items():
            term = tuple(sorted(one + other))
            product[term] = product.get(term, 0) + float(a) * b
    return product
