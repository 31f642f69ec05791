"""One spelling for moves: zeros of a rate become bounds, and pieces of a rate are joined."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from prodform.expr import ONE, Expr, add, all_of, evaluate, nodes, where
from prodform.ir import Sum
from prodform.views.counters import ARGUMENT, Counters, Interval, Move

MAX_PROBE = 200_000


@lru_cache(maxsize=4096)
def probe_length(function: Expr) -> int:
    """How many arguments it takes to see past every threshold that a function names."""
    sizes = [1.0]
    for node in nodes([function]):
        if node.op == "table":
            sizes.append(len(node.value))
        elif node.is_constant and math.isfinite(node.value):
            sizes.append(abs(node.value))
    return int(min(2 * max(sizes) + 64, MAX_PROBE))


def values_of(function: Expr, arguments: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.zeros(arguments.shape) + evaluate(function, {"n": arguments})


def within(interval: Interval) -> Expr:
    """The test that `ARGUMENT` is in the interval."""
    low, high = interval
    return all_of(low == -math.inf or low <= ARGUMENT, high == math.inf or high >= ARGUMENT)


def bounded_by_zeros(view: Counters) -> list[Move]:
    """The moves, with a rate such as `N - n` read as the guard `n < N` as well."""
    supports: dict[tuple[Expr, Interval], Interval] = {}
    moves = []
    for move in view.moves:
        bounds = dict(move.bounds)
        for coordinate, function in move.factors.items():
            ends = [sorted(w * end for end in view.ranges[name]) for name, w in coordinate]
            declared = Interval(sum(low for low, _ in ends), sum(high for _, high in ends))
            key = function, declared.meet(bounds.get(coordinate, Interval()))
            if key not in supports:
                supports[key] = _support(*key)
            if supports[key] != key[1]:
                bounds[coordinate] = supports[key]
        if not any(interval.is_empty for interval in bounds.values()):
            moves.append(move._replace(bounds=bounds))
    return moves


def _support(function: Expr, allowed: Interval) -> Interval:
    if allowed.low == -math.inf or allowed.is_empty:
        return allowed
    low = int(allowed.low)
    last = int(min(allowed.high, max(low, 0) + probe_length(function), low + MAX_PROBE))
    live = np.flatnonzero(values_of(function, np.arange(low, last + 1)) > 0) + low
    if not live.size:
        return Interval(1, 0) if last == allowed.high else allowed
    return Interval(int(live[0]), allowed.high if live[-1] == last else int(live[-1]))


def joined(moves: Iterable[Move], *, overlapping: bool) -> list[Move]:
    """Add up the moves with one shift that differ in a single coordinate.

    Unless `overlapping`, only pieces of one rate are joined, as `n = 1` and `n > 1` are: moves
    that can fire in the same state may belong to different complexes.
    """
    by_shift: dict[Hashable, list[Move]] = {}
    for move in moves:
        by_shift.setdefault(tuple(move.shift.items()), []).append(move)
    result = []
    for group in by_shift.values():
        changed = [((name, 1),) for name in group[0].shift]
        read = [s for move in group for s in (*move.bounds, *move.factors)]
        for coordinate in dict.fromkeys([(), *changed, *read]) if len(group) > 1 else ():
            alike: dict[Hashable, list[Move]] = {}
            for move in group:
                alike.setdefault(_apart_from(move, coordinate), []).append(move)
            group = [m for same in alike.values() for m in _join(same, coordinate, overlapping)]
        result += group
    return result


def _apart_from(move: Move, coordinate: Sum) -> Hashable:
    items = (*move.bounds.items(), *move.factors.items())
    return frozenset(item for item in items if item[0] != coordinate), move.rest


def _join(moves: Sequence[Move], coordinate: Sum, overlapping: bool) -> Sequence[Move]:
    first = moves[0]
    if len(moves) == 1 or not coordinate:
        return [first._replace(scale=math.fsum(move.scale for move in moves))]
    pieces = [move.bounds.get(coordinate, Interval()) for move in moves]
    ordered = sorted(pieces)
    if not overlapping and any(b.low <= a.high for a, b in pairwise(ordered)):
        return moves
    function = add(
        *(
            where(within(piece), move.scale / first.scale * move.factors.get(coordinate, ONE), 0)
            for move, piece in zip(moves, pieces, strict=True)
        )
    )
    hull = Interval(ordered[0].low, max(piece.high for piece in pieces))
    return [
        first._replace(
            bounds={**first.bounds, coordinate: hull},
            factors={**first.factors, coordinate: function},
        )
    ]
