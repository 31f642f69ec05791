"""The bounds that guards, and rates that fall to zero, put on the coordinates that they read.

They are proposals: a described set proves for itself that no transition passes them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import lru_cache
from math import inf

import numpy as np

from prodform._sets.invariants import Constraint, as_constraint
from prodform._sets.polytope import meet
from prodform._terms import Interval, Local, Move, Ranges, Term
from prodform._terms.tails import shape
from prodform.errors import LimitError
from prodform.expr import conjuncts, evaluate
from prodform.ir import Sum


def capacities(
    shifted: list[tuple[Term, dict[Sum, int]]], initial: Mapping[str, int], ranges: Ranges
) -> list[Constraint]:
    """Bounds on sums and on unbounded counters, given each term's shifts of the sums."""
    read = dict.fromkeys(key for term, _ in shifted for key in term.operators)
    starts = {
        key: sum(weight * initial[name] for name, weight in key)
        for key in read
        if len(key) > 1 or ranges[key[0][0]][1] == inf
    }
    reach: dict[Sum, list[float]] = {key: [start, start] for key, start in starts.items()}
    for term, shifts in shifted:
        for key, shift, moves in _changes(term, shifts, starts):
            low, high = _allowed(moves[0]) if len(moves) == 1 else (-inf, inf)
            if shift is None:
                reach[key] = [-inf, inf]
            elif shift < 0:
                reach[key][0] = min(reach[key][0], low + shift)
            elif reach[key][1] < inf:
                if high == inf and len(moves) == 1:
                    high = _first_zero(moves[0], starts[key]) - 1
                reach[key][1] = max(reach[key][1], high + shift)
    return [Constraint(key, *ends) for key, ends in reach.items() if len(key) > 1 or ends[1] < inf]


def _changes(
    term: Term, shifts: dict[Sum, int], wanted: Mapping[Sum, int]
) -> Iterator[tuple[Sum, int | None, Local]]:
    for key, shift in shifts.items():
        if key in wanted:
            yield key, shift, term.operators.get(key, ())
    for key, moves in term.operators.items():
        if len(key) == 1 and key in wanted:
            yield from ((key, move.shift, (move,)) for move in moves if move.shift != 0)


@lru_cache(maxsize=1024)
def _allowed(move: Move) -> Interval:
    ends = -inf, inf
    for limit in filter(None, map(as_constraint, conjuncts(move.test))):
        ends = meet(ends, limit[1:])
    return ends


def _first_zero(move: Move, start: int) -> float:
    """The first value from `start` on at which a rate is 0, as in a finite source."""
    if move.value.is_constant:
        return inf
    try:
        values = np.arange(start, max(start, shape(move.value).threshold) + 1)
    except LimitError:
        return inf
    zeros = values[evaluate(move.value, {"n": values}) == 0]
    return int(zeros[0]) if zeros.size else inf
