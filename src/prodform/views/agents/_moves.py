"""Moves: rules over one agent, as numbers on listed states and as formulas far out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from prodform._outcomes import Declined
from prodform.errors import Position
from prodform.expr import Expr, all_of, const, evaluate, linear, rebuild, substitute
from prodform.ir import Rule

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Move: TypeAlias = tuple[Rule, ...]


class Unsuitable(Exception):
    """The model does not fit a view or a theorem. A solver can return `declined` as it is."""

    def __init__(self, reason: str, position: Position | None = None, close: bool = False) -> None:
        super().__init__(reason)
        self.declined = Declined(reason, close, position)


class Entries(NamedTuple):
    """The non-zero entries of an agent's matrices. `moves` says which matrix each is in.

    Sources and targets are places among the listed states; -1 is a target that is not listed.
    """

    moves: Ints
    sources: Ints
    targets: Ints
    weights: Floats

    def where(self, kept: NDArray[Any]) -> Entries:
        return Entries(*(column[kept] for column in self))


def fire(
    moves: Sequence[Move], names: Sequence[str], rows: Ints
) -> tuple[Ints, Ints, Ints, Floats]:
    """Every transition out of these states: its move, its row, the new values, and its weight."""
    values = dict(zip(names, rows.T, strict=True))
    places = (
        {value: row for row, value in enumerate(rows[:, 0].tolist())} if len(rows) < 1e4 else {}
    )
    memo: dict[Expr, Any] = {}
    single: list[tuple[int, int, float, float]] = []
    blocks = []
    for number, move in enumerate(moves):
        for rule in move:
            if len(names) == 1 and places and (entry := _single_entry(rule)):
                if entry[0] in places:
                    single.append((number, places[entry[0]], *entry[1:]))
                continue
            guard, weight = evaluate(rule.guard, values, memo), evaluate(rule.weight, values, memo)
            block = np.empty((len(rows), len(names) + 3))
            block[:, 0], block[:, 1], block[:, 2:-1] = number, np.arange(len(rows)), rows
            block[:, -1] = np.where(guard, weight, 0)
            for name, value in rule.updates:
                block[:, 2 + names.index(name)] = evaluate(value, values, memo)
            blocks.append(block[block[:, -1] != 0])
    table = np.concatenate([np.reshape(single, (-1, len(names) + 3)), *blocks])
    table = table[table[:, -1] != 0]
    whole = np.nan_to_num(table[:, :-1], nan=-(2.0**62)).clip(-(2.0**62), 2.0**62).astype(np.int64)
    return whole[:, 0], whole[:, 1], whole[:, 2:], table[:, -1]


def _single_entry(rule: Rule) -> tuple[float, float, float] | None:
    """The source, target and weight of `x == a -> w : x' = b`, which needs no arrays."""
    guard = rule.guard
    if guard.op != "==" or guard.args[0].op != "var" or not guard.args[1].is_constant:
        return None
    target = rule.updates[0][1] if rule.updates else guard.args[1]
    if not target.is_constant or not rule.weight.is_constant:
        return None
    return guard.args[1].value, target.value, rule.weight.value


def expressions(rule: Rule) -> tuple[Expr, ...]:
    return (rule.guard, rule.weight, *(value for _, value in rule.updates))


def substituted(rule: Rule, values: Mapping[str, Any], memo: dict[Expr, Expr]) -> Rule:
    """The rule with some of the variables that it reads replaced."""
    return with_expressions(rule, [substitute(expr, values, memo) for expr in expressions(rule)])


def with_expressions(rule: Rule, exprs: Sequence[Expr]) -> Rule:
    updates = tuple((name, new) for (name, _), new in zip(rule.updates, exprs[2:], strict=True))
    return Rule(all_of(exprs[0]), exprs[1], updates)


class Tail:
    """What expressions become when one variable is large: they hold from `start` upwards."""

    def __init__(self, name: str, start: int) -> None:
        self.name, self.start = name, start
        self._memo: dict[Expr, Expr] = {}

    def rule(self, rule: Rule) -> Rule:
        return with_expressions(rule, [self.of(expr) for expr in expressions(rule)])

    def of(self, expr: Expr) -> Expr:
        if not expr.args or self.name not in expr.variables:
            return expr
        if expr not in self._memo:
            self._memo[expr] = self._settled(rebuild(expr, map(self.of, expr.args)))
        return self._memo[expr]

    def _settled(self, expr: Expr) -> Expr:
        if expr.op in ("<", "<=", "==", "!="):
            sign = self._sign(expr.args[0] - expr.args[1])
            return rebuild(expr, (const(sign), const(0))) if sign else expr
        if expr.op == "abs":
            sign = self._sign(expr.args[0])
            return sign * expr.args[0] if sign else expr
        if expr.op == "table":
            sign = self._sign(expr.args[0] - len(expr.value))
            return const(expr.value[-1]) if sign > 0 else expr
        if expr.op in ("min", "max"):
            best = expr.args[0]
            for other in expr.args[1:]:
                sign = self._sign(other - best)
                if not sign:
                    return expr
                best = other if (sign > 0) == (expr.op == "max") else best
            return best
        return expr

    def _sign(self, expr: Expr) -> int:
        """The sign that a linear function of the variable ends with, or 0 for any other."""
        form = linear(expr)
        if form is None or set(form[0]) - {self.name}:
            return 0
        slope, offset = form[0].get(self.name, 0), form[1]
        if not slope or not math.isfinite(offset / slope):
            return (offset > 0) - (offset < 0)
        self.start = max(self.start, math.floor(-offset / slope + 1e-9) + 1)
        return 1 if slope > 0 else -1
