"""The whole points within ranges and linear constraints."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from math import inf

import numpy as np

from prodform._sets.invariants import Constraint, as_constraint, narrowed
from prodform._terms import Interval, Ranges, Term, coordinate_of, span
from prodform.expr import conjuncts
from prodform.ir import Sum

_MAX_COUNTING_WORK = 20_000_000


def meet(a: Interval, b: Interval) -> Interval:
    return max(a[0], b[0]), min(a[1], b[1])


def linked(names: Iterable[str], sums: Iterable[Sum]) -> list[tuple[list[str], list[Sum]]]:
    """The automata in groups that no sum crosses, each with its sums."""
    members = {name: [name] for name in names}
    sums = list(sums)
    for pairs in sums:
        groups = {id(members[name]): members[name] for name, _ in pairs}.values()
        largest = max(groups, key=len)
        for group in groups:
            if group is not largest:
                largest += group
                members.update(dict.fromkeys(group, largest))
    blocks: dict[int, tuple[list[str], list[Sum]]] = {}
    for name, group in members.items():
        blocks.setdefault(id(group), ([], []))[0].append(name)
    for pairs in sums:
        blocks[id(members[pairs[0][0]])][1].append(pairs)
    return list(blocks.values())


class _Extent:
    """A sum's extremes over the ranges, quick to adjust when a few of the ranges narrow."""

    def __init__(self, pairs: Sum, ranges: Ranges) -> None:
        self.weights, self._ranges = dict(pairs), ranges
        ends = [span((pair,), ranges) for pair in pairs]
        self._finite = [sum(e[side] for e in ends if math.isfinite(e[side])) for side in (0, 1)]
        self._infinite = [sum(math.isinf(e[side]) for e in ends) for side in (0, 1)]

    def within(self, box: Mapping[str, Interval]) -> Interval:
        finite, infinite = list(self._finite), list(self._infinite)
        for name, ends in box.items():
            weight = self.weights.get(name, 0)
            for side in (0, 1) if weight else ():
                end = side if weight > 0 else 1 - side
                for value, sign in ((self._ranges[name][end], -1), (ends[end], 1)):
                    if math.isinf(value):
                        infinite[side] += sign
                    else:
                        finite[side] += sign * weight * value
        return -inf if infinite[0] else finite[0], inf if infinite[1] else finite[1]


class Polytope:
    def __init__(self, ranges: Ranges, constraints: Iterable[Constraint]) -> None:
        constraints = list(constraints)
        self.ranges: dict[str, Interval] = {**ranges, **narrowed(ranges, constraints)}
        self.constraints: dict[Sum, Interval] = {}
        for pairs, low, high in constraints:
            whole = span(pairs, self.ranges)
            bounds = meet(self.constraints.get(pairs, whole), (low, high))
            if bounds != whole:
                self.constraints[pairs] = bounds
        self.limiting: dict[str, list[Sum]] = {}
        for pairs in self.constraints:
            for name, _ in pairs:
                self.limiting.setdefault(name, []).append(pairs)
        self._extents: dict[Sum, _Extent] = {}
        self._bounds = {
            coordinate_of(n): ends for n, ends in self.ranges.items()
        } | self.constraints

    def bounds(self, key: Sum) -> Interval:
        """A coordinate's range."""
        if key not in self._bounds:
            self._bounds[key] = span(key, self.ranges)
        return self._bounds[key]

    def _extent(self, key: Sum) -> _Extent:
        if key not in self._extents:
            self._extents[key] = _Extent(key, self.ranges)
        return self._extents[key]

    def window(self, key: Sum, given: Mapping[Sum, Interval], names: Iterable[str]) -> Interval:
        """Where a coordinate can lie when the *other* coordinates in `given` lie as stated.

        `names` are the automata through which one sum may bear on another.
        """
        others = {other: ends for other, ends in given.items() if other != key}
        box = {other[0][0]: ends for other, ends in others.items() if len(other) == 1}
        if len(key) == 1:
            return self._narrow(key[0][0], box, others)
        for name in names:
            if name in self._extent(key).weights:
                ends = self._narrow(name, box, others, besides=key)
                box[name] = meet(ends, box.get(name, ends))
                if box[name][0] > box[name][1]:
                    return inf, -inf
        return meet(self.bounds(key), self._extent(key).within(box))

    def _narrow(
        self,
        name: str,
        box: dict[str, Interval],
        given: Mapping[Sum, Interval],
        besides: Sum | None = None,
    ) -> Interval:
        low, high = self.ranges[name]
        sums = [key for key in given if len(key) > 1 and key not in self.constraints]
        for key in (*self.limiting.get(name, ()), *sums):
            weight = self._extent(key).weights.get(name)
            if weight and key != besides:
                least, most = self._extent(key).within({**box, name: (0, 0)})
                floor, ceiling = given.get(key) or self.constraints[key]
                bottom, top = floor - most, ceiling - least
                if weight < 0:
                    bottom, top, weight = -top, -bottom, -weight
                low = max(low, -(-bottom // weight)) if math.isfinite(bottom) else low
                high = min(high, top // weight) if math.isfinite(top) else high
        return low, high

    @cached_property
    def blocks(self) -> list[tuple[list[str], list[Sum]]]:
        """The automata in groups that no constraint crosses, each with its constraints."""
        return linked(self.ranges, self.constraints)

    @cached_property
    def is_finite(self) -> bool:
        return all(math.isfinite(high - low) for low, high in self.ranges.values())

    def count(self) -> int | float | None:
        """The number of points, or None where constraints overlap."""
        if not self.is_finite:
            return inf
        total = 1
        for names, sums in self.blocks:
            low, high = self.ranges[names[0]]
            own = self._count_sum(sums[0]) if len(sums) == 1 else int(high - low) + 1
            if len(sums) > 1 or own is None:
                return None
            total *= own
        return total

    def _count_sum(self, pairs: Sum) -> int | None:
        base = span(pairs, self.ranges)[0]
        low, high = (int(end - base) for end in self.constraints[pairs])
        if high * len(pairs) > _MAX_COUNTING_WORK:
            return None
        ways = np.zeros(high + 1, dtype=object)
        ways[0] = 1
        for name, weight in pairs:
            step = abs(weight)
            reach = step * int(self.ranges[name][1] - self.ranges[name][0] + 1)
            padded = np.concatenate((ways, np.zeros(-ways.size % step, dtype=object)))
            ways = padded.reshape(-1, step).cumsum(axis=0).ravel()[: high + 1]
            if reach <= high:
                ways[reach:] = ways[reach:] - ways[:-reach]
        return int(ways[low:].sum())


def guarded_sums(
    shifted: list[tuple[Term, dict[Sum, int]]], initial: Mapping[str, int]
) -> list[Constraint]:
    """The bounds that guards put on the sums they read, given each term's shifts of those sums."""
    read = dict.fromkeys(key for term, _ in shifted for key in term.operators if len(key) > 1)
    reach: dict[Sum, list[float]] = {
        key: [sum(weight * initial[name] for name, weight in key)] * 2 for key in read
    }
    for term, shifts in shifted:
        for key, shift in shifts.items():
            if key not in reach:
                continue
            low, high = -inf, inf
            if len(moves := term.operators.get(key, ())) == 1:
                for limit in filter(None, map(as_constraint, conjuncts(moves[0].test))):
                    low, high = meet((low, high), limit[1:])
            if shift > 0:
                reach[key][1] = max(reach[key][1], high + shift)
            else:
                reach[key][0] = min(reach[key][0], low + shift)
    return [Constraint(key, low, high) for key, (low, high) in reach.items()]
