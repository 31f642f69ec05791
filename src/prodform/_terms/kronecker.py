"""Events in Kronecker form: sums of terms, each a product of local operators on coordinates.

A term takes one move from each of its operators. Its weight is the coefficient times the moves'
weights. Operators on sums only test and weigh; an automaton with no operator stays as it is.
If no reachable transition has a negative weight in the model, no term has one either, bar a
product of two negative functions, so callers must still prove each function non-negative.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from prodform._budget import Budget
from prodform._terms.intervals import Ranges, interval
from prodform._terms.separate import MAX_PRODUCTS, N, Separator, coordinate_of, in_n, pinned, times
from prodform.errors import LimitError, Position
from prodform.expr import FALSE, ONE, TRUE, Expr, const, evaluate, rebuild, substitute
from prodform.ir import Event, Model, Rule, Sum

MAX_TERMS = 500_000
_FEW_CASES = 64


class Move(NamedTuple):
    """Where `test` holds, go from `N` to `target` with weight `scale` · `value`.

    A move from a single value is always written `N == at`, with value 1 and a constant target,
    and has `at` set.
    """

    test: Expr = TRUE
    value: Expr = ONE
    target: Expr = N
    scale: float = 1.0
    at: int | None = None

    @property
    def shift(self) -> int | None:
        """`target - N`, if that is a whole constant."""
        if self.target is N:
            return 0
        if self.at is not None:
            return self.target.value - self.at if self.target.is_whole else None
        args = self.target.args
        if self.target.op == "+" and len(args) == 2 and args[0] is N and args[1].is_constant:
            return args[1].value if args[1].is_whole else None
        return None


Local: TypeAlias = tuple[Move, ...]


class Term(NamedTuple):
    """`position` is that of a rule behind the term."""

    event: Event
    coefficient: float
    operators: dict[Sum, Local]
    position: Position | None = None


@lru_cache(maxsize=1 << 12)
def _move(test: Expr, value: Expr, target: Expr, scale: float = 1.0) -> Move | None:
    """The move in its normal spelling, or None if it can never happen."""
    at = pinned(test)
    if at is None:
        return None if test is FALSE else Move(test, value, target, scale)
    here = {"n": at}
    if test.op != "==":
        if substitute(test, here) is FALSE:
            return None
        test = N.eq(at)
    scale *= substitute(value, here).value
    target = const(substitute(target, here).value + 0)
    return Move(test, ONE, target, scale, at) if scale else None


def kronecker(model: Model, ranges: Ranges, budget: Budget) -> list[Term]:
    """Every event's terms. Raises `LimitError` if the events do not separate within limits."""
    separate = Separator(ranges)
    terms: list[Term] = []
    for event in model.events:
        budget.tick()
        combined = [Term(event, 1.0, {}, event.position)]
        for part in event.parts:
            own = _part(event, part, separate)
            if len(combined) * len(own) > MAX_PRODUCTS:
                raise LimitError(f"{event.label} splits into more than {MAX_PRODUCTS:,} terms")
            joined = (_joined(a, b) for a in combined for b in own)
            combined = [term for term in joined if all(term.operators.values())]
        terms += combined
        if len(terms) > MAX_TERMS:
            raise LimitError(f"the events split into more than {MAX_TERMS:,} terms")
    return terms


def _part(event: Event, rules: tuple[Rule, ...], separate: Separator) -> list[Term]:
    """A part's terms, with those that differ in one operator merged."""
    terms = [term for rule in rules for term in _rule(event, rule, separate)]
    if len(terms) < 2:
        return terms
    alike: dict[tuple[Sum, frozenset[tuple[Sum, Local]]], list[Term]] = {}
    for term in terms:
        moved = [key for key, (move,) in term.operators.items() if move.shift != 0]
        own = (moved or list(term.operators) or [()])[0]
        rest = frozenset(item for item in term.operators.items() if item[0] != own)
        alike.setdefault((own, rest), []).append(term)
    merged = []
    for (own, _), group in alike.items():
        if len(group) == 1 or not own:
            merged += group
            continue
        moves = tuple(
            move._replace(scale=move.scale * term.coefficient)
            for term in group
            for move in term.operators[own]
        )
        merged.append(Term(event, 1.0, {**group[0].operators, own: moves}, group[0].position))
    return merged


def _rule(event: Event, rule: Rule, separate: Separator) -> Iterator[Term]:
    for guard, updates in _own_updates(rule.guard, rule.updates, separate, 1):
        targets = {coordinate_of(name): in_n(new, name) for name, new in updates}
        for coefficient, pieces in times(separate(guard), separate(rule.weight)):
            operators: dict[Sum, Local] = {}
            for key in targets | pieces:
                test, value = pieces.get(key, (TRUE, ONE))
                move = _move(test, value, targets.get(key, N))
                if move is None:
                    break
                coefficient *= move.scale
                operators[key] = (move if move.scale == 1 else move._replace(scale=1.0),)
            else:
                yield Term(event, coefficient, operators, rule.position or event.position)


def _own_updates(
    guard: Expr, updates: tuple[tuple[str, Expr], ...], separate: Separator, cases: int
) -> Iterator[tuple[Expr, tuple[tuple[str, Expr], ...]]]:
    """Split a rule by what its updates read of other automata, until each reads only its own."""
    for name, new in updates:
        if new.variables not in ((), (name,)):
            break
    else:
        yield guard, updates
        return
    read, values = _foreign(new, name, separate.ranges)
    cases *= len(values)
    if cases > MAX_PRODUCTS:
        raise LimitError(f"an update of '{name}' reads too many values of other automata")
    for value in values:
        case = _replaced(guard, read, value, {}) & (
            (read if value else ~read) if read.is_test else read.eq(value)
        )
        if case is not FALSE:
            fixed = tuple((own, _replaced(new, read, value, {})) for own, new in updates)
            yield from _own_updates(case, fixed, separate, cases)


def _foreign(expr: Expr, own: str, ranges: Ranges) -> tuple[Expr, range]:
    """A large piece of the expression that reads only other automata and has few values."""
    if own not in expr.variables and expr.is_whole:
        low, high = interval(expr, ranges)
        if high - low < (_FEW_CASES if expr.args else MAX_PRODUCTS):
            return expr, range(math.ceil(low), math.floor(high) + 1)
    for arg in expr.args:
        if arg.variables not in ((), (own,)):
            return _foreign(arg, own, ranges)
    raise LimitError(f"an update of '{own}' reads '{expr}', which has too many values")


def _replaced(expr: Expr, piece: Expr, value: int, memo: dict[Expr, Expr]) -> Expr:
    if expr is piece:
        return const(bool(value) if piece.is_test else value)
    if expr.depth <= piece.depth:
        return expr
    if expr not in memo:
        memo[expr] = rebuild(expr, [_replaced(arg, piece, value, memo) for arg in expr.args])
    return memo[expr]


def _joined(a: Term, b: Term) -> Term:
    operators = a.operators | b.operators
    for key in a.operators.keys() & b.operators.keys():
        moves = (_both(p, q) for p in a.operators[key] for q in b.operators[key])
        operators[key] = tuple(move for move in moves if move is not None)
    position = a.position if a.operators else b.position
    return Term(a.event, a.coefficient * b.coefficient, operators, position)


def _both(p: Move, q: Move) -> Move | None:
    """Two moves on one coordinate at once. At most one of them changes it."""
    if p.at != q.at and None not in (p.at, q.at):
        return None
    target = q.target if p.shift == 0 else p.target
    return _move(p.test & q.test, p.value * q.value, target, p.scale * q.scale)


def split_by_shift(
    term: Term, names: Collection[str], ranges: Ranges
) -> list[tuple[Term, dict[str, int]]]:
    """Split a term so that in each piece, each of these automata moves by a constant.

    Returns the pieces with their non-zero shifts, from which a sum's shift follows.
    """
    choices = []
    count = 1
    for key, moves in term.operators.items():
        name = key[0][0]
        if len(key) == 1 and name in names:
            groups: dict[int, list[Move]] = {}
            for shift, move in _shifted(moves, name, ranges):
                groups.setdefault(shift, []).append(move)
            choices.append([(key, shift, tuple(group)) for shift, group in groups.items()])
            count *= len(groups)
    if count > MAX_PRODUCTS:
        raise LimitError(f"{term.event.label} changes a sum in too many ways")
    return [
        (
            term._replace(operators=term.operators | {key: moves for key, _, moves in choice}),
            {key[0][0]: shift for key, shift, _ in choice if shift},
        )
        for choice in product(*choices)
    ]


def _shifted(moves: Local, name: str, ranges: Ranges) -> Iterator[tuple[int, Move]]:
    for move in moves:
        singles: list[Move | None] = [move]
        if move.shift is None:
            singles = [
                _move(move.test & N.eq(value), move.value, move.target, move.scale)
                for value in Separator(ranges).narrowest([name])[1]
            ]
        for single in filter(None, singles):
            if single.shift is None:
                raise LimitError(f"an update gives '{name}' a value that is not whole")
            yield single.shift, single


def arcs(
    moves: Local, values: NDArray[np.int64]
) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.float64]]:
    """An operator on sorted values: for each arc, its source's index, its target and its weight.

    Nothing is validated: a target may be out of range or not whole, and a weight negative or NaN.
    """
    found = []
    singles = [(move.at, move.target.value, move.scale) for move in moves if move.at is not None]
    if singles and values.size:
        sources, targets, weights = np.array(singles, dtype=float).T
        places = np.minimum(np.searchsorted(values, sources), values.size - 1)
        known = values[places] == sources
        found.append((places[known], targets[known], weights[known]))
    here = {"n": values}
    for move in moves:
        if move.at is None:
            weights = np.where(evaluate(move.test, here), evaluate(move.value, here), 0.0)
            places = np.flatnonzero(np.broadcast_to(weights, values.shape))
            targets = np.broadcast_to(evaluate(move.target, here), values.shape)[places]
            weights = np.broadcast_to(weights, values.shape)[places] * move.scale
            found.append((places, targets.astype(float), weights))
    if len(found) == 1:
        return found[0]
    found.append((np.empty(0, np.intp), np.empty(0), np.empty(0)))
    places, targets, weights = map(np.concatenate, zip(*found, strict=True))
    return places, targets, weights
