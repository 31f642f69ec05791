"""A model's terms as tables on the layers of a diagram."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from prodform._diagram.arrays import Floats, Ints
from prodform._diagram.layers import Diagram
from prodform._terms import Local, Move, N, Ranges, Term, arcs, split_by_shift
from prodform.expr import substitute
from prodform.ir import Sum


class Table(NamedTuple):
    """An operator's arcs between the symbols of one layer."""

    source: Ints
    target: Ints
    weight: Floats


def sums_of(terms: Iterable[Term]) -> list[Sum]:
    """The sums that the terms read."""
    return sorted({key for term in terms for key in term.operators if len(key) > 1})


def shifting(terms: Iterable[Term], sums: Iterable[Sum], ranges: Ranges) -> Iterator[Term]:
    """The terms, split so that each moves these sums as it moves their automata."""
    members: dict[str, list[tuple[Sum, int]]] = {}
    for pairs in sums:
        for name, weight in pairs:
            members.setdefault(name, []).append((pairs, weight))
    for whole in terms:
        for term, shifts in split_by_shift(whole, members, ranges):
            totals: dict[Sum, int] = {}
            for name, shift in shifts.items():
                for pairs, weight in members[name]:
                    totals[pairs] = totals.get(pairs, 0) + weight * shift
            moved = {
                pairs: tuple(_shifted(move, total) for move in term.operators.get(pairs, [Move()]))
                for pairs, total in totals.items()
                if total
            }
            yield term._replace(operators=term.operators | moved)


def _shifted(move: Move, shift: int) -> Move:
    target = N + shift
    return move._replace(target=target if move.at is None else substitute(target, {"n": move.at}))


def moved_by(term: Term) -> list[Sum]:
    """The coordinates that the term may change."""
    return [key for key, moves in term.operators.items() if any(m.shift != 0 for m in moves)]


def moving(terms: Iterable[Term]) -> Iterator[Term]:
    """The terms that can change the state, with evident self-loops left out."""
    for term in terms:
        moved = moved_by(term)
        if len(moved) == 1:
            moves = tuple(move for move in term.operators[moved[0]] if move.shift != 0)
            term = term._replace(operators=term.operators | {moved[0]: moves})
        if moved and 0 < term.coefficient < np.inf:
            yield term


def tabulated(diagram: Diagram, key: Sum, moves: Local) -> tuple[Ints, Floats, Floats]:
    """An operator's `arcs` on a layer, shared by all the layers that have the same values."""
    values = diagram.layers[diagram.depth[key]].values
    name = ("arcs", moves, values.tobytes())
    if name not in diagram.memo:
        diagram.memo[name] = arcs(moves, values)
    return diagram.memo[name]


def table(diagram: Diagram, key: Sum, moves: Local) -> Table:
    """The arcs that have a proper weight and stay within the layer's values."""
    found = diagram.memo.get((key, moves))
    if found is None:
        source, values, weight = tabulated(diagram, key, moves)
        target = diagram.layers[diagram.depth[key]].symbols(values)
        kept = (target >= 0) & (weight > 0) & (weight < np.inf)
        found = diagram.memo[key, moves] = Table(source[kept], target[kept], weight[kept])
    return found
