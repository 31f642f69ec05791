"""Functions of one coordinate, as their values at finitely many points.

A finite coordinate keeps every value. An unbounded one keeps a head, and then enough points of
its tail that two of the functions in play which agree on them agree for ever.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from functools import cached_property, lru_cache
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prodform._sets.weights import Weight
from prodform._terms import Interval, Local, Move, N, Piece, arcs
from prodform._terms.tails import MAX_THRESHOLD, Shape, grows_polynomially, settle, shape
from prodform.errors import LimitError
from prodform.expr import TRUE, Expr, add, table, where

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Opaque = frozenset[tuple[Expr, int]]

_MAX_SAMPLES = 4000


class Axis(NamedTuple):
    """The points `low..end`. If the coordinate is unbounded, the last `period` of these already
    lie in every function's tail, and `further` more points of each residue follow them."""

    low: int
    end: int
    period: int = 0
    further: int = 0
    spread: bool = True

    @property
    def high(self) -> float:
        return inf if self.period else self.end

    @property
    def head(self) -> int:
        """The number of consecutive points."""
        return self.end - self.low + 1

    @property
    def values(self) -> Ints:
        return _values(self)

    def places(self, window: Interval) -> slice:
        """The points that stand for the values in a window; all the tail's if it reaches there."""
        tail = self.head - self.period
        start = int(min(max(window[0] - self.low, 0), tail))
        stop = window[1] - self.low + 1
        return slice(start, None if stop > tail else int(max(stop, 0)))


@lru_cache(maxsize=64)
def _values(axis: Axis) -> Ints:
    steps = np.arange(1, axis.further + 1)
    if axis.spread and axis.further:
        # Far apart, so that a difference in the highest power is not lost to rounding.
        steps += np.geomspace(1, 1e8, axis.further).astype(np.int64)
    last = np.arange(axis.end - axis.period + 1, axis.end + 1)
    far = (steps[:, None] * axis.period + last).ravel()
    return np.concatenate((np.arange(axis.low, axis.end + 1), far))


def tail_move(move: Move) -> tuple[Shape, Move]:
    """The shape of a move's weight far out, and the move with its target as it is there."""
    far = shape(where(move.test, 1, 0) * move.value)
    threshold, target = settle(move.target)
    return far._replace(threshold=max(far.threshold, threshold)), move._replace(target=target)


def axis_for(bounds: Interval, operators: Iterable[Local], weight: Weight) -> Axis:
    """The axis on which these operators, and this weight's ratios across them, are known."""
    low, high = bounds
    if low == -inf or MAX_THRESHOLD < high - low < inf:
        raise LimitError("an automaton has too many values to check one by one")
    if high < inf:
        return Axis(int(low), int(high))
    reach, start, shapes = _demands(frozenset(operators), int(low))
    shapes = (*shapes, shape(weight.ratio))
    threshold = max(start, int(low), weight.last, *(own.threshold for own in shapes))
    period = math.lcm(*(own.period for own in shapes))
    # A common denominator for every function, read at every shift, has at most this degree.
    degree = (2 * reach + 1) * sum(own.degree for own in shapes)
    if threshold + reach > MAX_THRESHOLD or period * (2 * degree + 1) > _MAX_SAMPLES:
        raise LimitError("the functions of an unbounded counter are too intricate to compare")
    spread = not any(own.opaque for own in shapes)
    return Axis(int(low), threshold + reach + period - 1, period, 2 * degree, spread)


@lru_cache(maxsize=256)
def _demands(operators: frozenset[Local], low: int) -> tuple[int, int, tuple[Shape, ...]]:
    """The longest shift, the least start of the tail, and the shapes of the weights."""
    reach = start = 0
    shapes: dict[Shape, None] = {}
    for move in (move for moves in operators for move in moves):
        far, settled = tail_move(move)
        shapes[far] = None
        if not grows_polynomially(far.tail, {"n": (far.threshold, inf)}):
            raise LimitError("a rate grows exponentially with an unbounded counter")
        if move.shift is None and low < far.threshold:
            # The head must hold every value to which it jumps.
            jumps = arcs((move,), np.arange(low, far.threshold))[1]
            start = max(start, int(jumps[jumps < 2.0**53].max(initial=-1)) + 1)
        if settled.target.is_constant and settled.target.is_whole:
            start = max(start, settled.target.value + 1)
        elif settled.shift is not None:
            reach = max(reach, abs(settled.shift))
        elif far.tail.value != 0:
            raise LimitError("an update of an unbounded counter is neither a shift nor a reset")
    return reach, start, tuple(shapes)


def net_opaque(powers: Iterable[tuple[Expr, int]]) -> Opaque:
    """What is left of a product of opaque atoms when equal ones cancel."""
    net: dict[Expr, int] = {}
    for atom, power in powers:
        net[atom] = net.get(atom, 0) + power
    return frozenset((atom, power) for atom, power in net.items() if power)


def common_opaque(keys: Iterable[Opaque]) -> Opaque:
    distinct = set(keys)
    if len(distinct) > 1:
        raise LimitError("the rates on an unbounded counter are too intricate to compare")
    return distinct.pop() if distinct else frozenset()


class Profile:
    """A non-negative function on an axis; NaN where it is invalid. Far out, it is a rational
    function times the `opaque` atoms."""

    def __init__(self, axis: Axis, values: Floats, opaque: Opaque = frozenset()) -> None:
        self.axis, self.values, self.opaque = axis, values, opaque
        self._levels: dict[Interval, float | None] = {}
        self._cuts: dict[Interval, Profile] = {}

    @cached_property
    def hull(self) -> Interval:
        """The least interval outside which it is 0."""
        axis, places = self.axis, np.flatnonzero(self.values)
        if not places.size:
            return inf, -inf
        first, last = axis.low + int(places[0]), axis.low + int(places[-1])
        tail = axis.end - axis.period + 1
        return min(first, tail), inf if last >= tail else last

    @cached_property
    def is_valid(self) -> bool:
        return bool(np.isfinite(self.values).all())

    def level(self, window: Interval, tolerance: float) -> float | None:
        """Its one value throughout the window, if it has one."""
        if window not in self._levels:
            places = self.axis.places(window)
            part = self.values[places]
            least, most = (float(part.min()), float(part.max())) if part.size else (0.0, 0.0)
            flat = most - least <= tolerance * least and not (self.opaque and places.stop is None)
            self._levels[window] = (least + most) / 2 if flat else None
        return self._levels[window]

    def is_positive(self, window: Interval) -> bool:
        return bool((self.values[self.axis.places(window)] > 0).all())

    def cut(self, window: Interval) -> Profile:
        """The same in the window, and 0 outside it as far as the points can tell."""
        if window[0] <= self.hull[0] and self.hull[1] <= window[1]:
            return self
        if window not in self._cuts:
            values, places = np.zeros_like(self.values), self.axis.places(window)
            values[places] = self.values[places]
            self._cuts[window] = Profile(self.axis, values, self.opaque)
        return self._cuts[window]


class Operator:
    """A local operator on an axis. `outflow` is its total weight out of each point: NaN where a
    weight is negative or undefined, or a move leaves the range."""

    def __init__(self, axis: Axis, moves: Local) -> None:
        self.axis, self.moves = axis, moves
        self.places, targets, weights = arcs(moves, axis.values)
        self.sources = axis.values[self.places]
        self.inside = (targets >= axis.low) & (targets <= min(axis.high, 2.0**53))
        self.inside &= targets == np.floor(targets)
        self.targets = np.where(self.inside, targets, self.sources).astype(np.int64)
        self.weights = np.where(self.inside & (weights >= 0) & (weights < inf), weights, np.nan)
        self.far = [tail_move(move) for move in moves] if axis.period else []
        opaque = common_opaque(net_opaque(s.opaque) for s, _ in self.far if s.tail.value != 0)
        self._add_up(opaque)
        shifts = {move.shift for move in moves}
        self.shift = shifts.pop() if len(shifts) == 1 else None

    def _add_up(self, opaque: Opaque) -> None:
        total = np.bincount(self.places, self.weights, self.axis.values.size).astype(float)
        self.outflow = Profile(self.axis, total, opaque)
        self.is_everywhere = bool((total > 0).all())

    def only(self, kept: NDArray[np.bool_]) -> Operator:
        """The operator with just these arcs, though `moves` still holds them all."""
        if kept.all():
            return self
        other = copy.copy(self)
        for name in ("total", "extremes", "without_loops"):
            vars(other).pop(name, None)
        for name in ("places", "sources", "targets", "weights", "inside"):
            setattr(other, name, getattr(self, name)[kept])
        other._add_up(self.outflow.opaque)
        return other

    @cached_property
    def without_loops(self) -> Operator:
        """On a finite axis, the operator without its valid arcs from a value to itself."""
        loops = (self.sources == self.targets) & (self.weights >= 0)
        return self if self.axis.period else self.only(~loops)

    @cached_property
    def extremes(self) -> Interval:
        """The least and greatest positive weight of an arc from the head."""
        weights = self.weights[(self.weights > 0) & (self.sources <= self.axis.end)]
        return float(weights.min(initial=inf)), float(weights.max(initial=0))

    @cached_property
    def total(self) -> Piece:
        """`outflow` as an expression."""
        if not self.axis.period:
            return Piece(
                TRUE, table(N - self.axis.low, np.nan_to_num(self.outflow.values).tolist())
            )
        return Piece(TRUE, add(*(where(m.test, m.scale * m.value, 0) for m in self.moves)))
