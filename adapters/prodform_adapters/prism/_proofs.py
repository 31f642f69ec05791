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
    return all(
        test in known or _by_bounds(test, automata) or _by_listing(known, test, automata)
        for test in conjuncts(claim)
    )


def _by_bounds(test: Expr, automata: Mapping[str, Automaton]) -> bool:
    form = linear(test.args[1] - test.args[0]) if test.op in ("<", "<=") else None
    if form is None:
        return False
    least = form[1]
    for name, weight in form[0].items():
        end = automata[name].low if weight > 0 else automata[name].high
        least += -math.inf if end is None else weight * end
    return least > 0 or (least == 0 and test.op == "<=")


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
