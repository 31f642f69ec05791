"""Passes over expressions. Each visits a shared node once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from prodform.expr._operators import OPERATORS, look_up
from prodform.expr._tree import TRUE, Expr, Operand, call, const, table


def evaluate(expr: Expr, values: Mapping[str, Any], memo: dict[Expr, Any] | None = None) -> Any:
    """Evaluate on scalars, or on arrays that broadcast together.

    A constant gives a scalar. Pass one `memo` to share work between expressions on one `values`.
    """
    if expr.op == "const":
        return expr.value
    with np.errstate(all="ignore"):
        return _evaluate(expr, values, {} if memo is None else memo)


def _evaluate(expr: Expr, values: Mapping[str, Any], memo: dict[Expr, Any]) -> Any:
    op = expr.op
    if op == "const":
        return expr.value
    if op == "var":
        return values[expr.value]
    result = memo.get(expr)
    if result is None:
        args = [_evaluate(arg, values, memo) for arg in expr.args]
        result = look_up(expr.value, args[0]) if op == "table" else OPERATORS[op](*args)
        memo[expr] = result
    return result


def rebuild(expr: Expr, args: Iterable[Expr]) -> Expr:
    """The same operator over other operands."""
    return table(next(iter(args)), expr.value) if expr.op == "table" else call(expr.op, *args)


def substitute(
    expr: Expr, replacements: Mapping[str, Operand], memo: dict[Expr, Expr] | None = None
) -> Expr:
    """Replace variables, all at once, and fold what becomes constant."""
    if not expr.args:
        return const(replacements.get(expr.value, expr)) if expr.op == "var" else expr
    memo = {} if memo is None else memo
    result = memo.get(expr)
    if result is None:
        args = tuple([substitute(arg, replacements, memo) for arg in expr.args])
        result = memo[expr] = expr if args == expr.args else rebuild(expr, args)
    return result


def nodes(roots: Iterable[Expr]) -> Iterator[Expr]:
    """Every distinct node, operands before the operators that use them."""
    seen: set[Expr] = set()
    for root in roots:
        stack = [(root, False)]
        while stack:
            expr, ready = stack.pop()
            if ready:
                yield expr
            elif expr not in seen:
                seen.add(expr)
                stack.append((expr, True))
                stack += [(arg, False) for arg in reversed(expr.args)]


def conjuncts(test: Expr) -> tuple[Expr, ...]:
    """The tests that must all hold for this one to hold."""
    return test.args if test.op == "and" else () if test is TRUE else (test,)


def linear(expr: Expr) -> tuple[dict[str, float], float] | None:
    """The weights and the offset of `Σ weight·variable + offset`, or None for another shape."""
    form = _linear(expr)
    return None if form is None else (dict(form[0]), form[1])


_Form = tuple[dict[str, float], float] | None


@lru_cache(maxsize=1 << 14)
def _linear(expr: Expr) -> _Form:
    if not expr.args:
        return ({}, expr.value + 0) if expr.op == "const" else ({expr.value: 1}, 0)
    scale: float = 1
    terms = expr.args
    if expr.op == "*":
        terms = tuple(arg for arg in expr.args if arg.op != "const")
        if len(terms) != 1:
            return None
        for arg in expr.args:
            scale *= arg.value if arg.op == "const" else 1
    elif expr.op == "/" and terms[1].op == "const" and terms[1].value:
        scale, terms = 1 / terms[1].value, terms[:1]
    elif expr.op != "+":
        return None
    weights: dict[str, float] = {}
    offset: float = 0
    for term in terms:
        form = _linear(term)
        if form is None:
            return None
        offset += scale * form[1]
        for name, weight in form[0].items():
            weights[name] = weights.get(name, 0) + scale * weight
    return {name: weight for name, weight in weights.items() if weight}, offset
