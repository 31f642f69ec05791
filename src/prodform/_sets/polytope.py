"""The whole points within ranges and linear constraints."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from math import inf

import numpy as np

from prodform._sets.invariants import Constraint, narrowed
from prodform._terms import Interval, Ranges, coordinate_of, meet, span
from prodform.ir import Sum

_MAX_COUNTING_WORK = 20_000_000
_HUGE = 1 << 200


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
    """A sum's extremes over the ranges, quick to adjust when a few of the ranges narrow.

    Infinite ends stand in as an integer so large that no finite total comes near it.
    """

    def __init__(self, pairs: Sum, ranges: Ranges) -> None:
        self.weights = dict(pairs)
        self._shares = {name: _share(weight, ranges[name]) for name, weight in pairs}
        self._least, self._most = map(sum, zip(*self._shares.values(), strict=True))

    def within(self, box: Mapping[str, Interval], without: str | None = None) -> Interval:
        """The extremes with these ranges instead, and one member left out."""
        least, most = self._least, self._most
        for name, ends in box.items():
            if name in self._shares and name != without:
                old, new = self._shares[name], _share(self.weights[name], ends)
                least, most = least + new[0] - old[0], most + new[1] - old[1]
        if without is not None:
            least, most = least - self._shares[without][0], most - self._shares[without][1]
        return -inf if least < -_HUGE // 2 else least, inf if most > _HUGE // 2 else most


def _share(weight: int, ends: Interval) -> tuple[int, int]:
    low = weight * (-_HUGE if ends[0] == -inf else int(ends[0]))
    high = weight * (_HUGE if ends[1] == inf else int(ends[1]))
    return (low, high) if weight > 0 else (high, low)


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
        box = {own[0][0]: ends for own, ends in given.items() if len(own) == 1 and own != key}
        if any(low > high for low, high in box.values()):
            return inf, -inf
        if len(key) == 1:
            return self._narrow(key[0][0], box, given, key)
        extent = self._extent(key)
        for name in names:
            if name in extent.weights:
                ends = self._narrow(name, box, given, key)
                box[name] = ends = meet(ends, box.get(name, ends))
                if ends[0] > ends[1]:
                    return inf, -inf
        window = meet(self.bounds(key), extent.within(box))
        for whole in () if key in self.constraints else self.limiting.get(key[0][0], ()):
            # A sub-total has the room that the rest of its total leaves.
            if extent.weights.items() <= self._extent(whole).weights.items():
                least, most = self._extent(whole).within(
                    box | dict.fromkeys(extent.weights, (0, 0))
                )
                floor, ceiling = given.get(whole, self.constraints[whole])
                window = meet(window, (floor - most, ceiling - least))
        return window

    def window_in_turn(
        self, name: str, given: Mapping[Sum, Interval], names: list[str]
    ) -> Interval:
        """An automaton's window once these others have been narrowed first, which costs more."""
        key = coordinate_of(name)
        given = {own: ends for own, ends in given.items() if own != key}
        for other in (coordinate_of(other) for other in names if other != name):
            given[other] = meet(self.window(other, given, ()), given.get(other, (-inf, inf)))
        return self.window(key, given, ())

    def _narrow(
        self, name: str, box: dict[str, Interval], given: Mapping[Sum, Interval], besides: Sum
    ) -> Interval:
        low, high = self.ranges[name]
        limits = {key: self.constraints[key] for key in self.limiting.get(name, ())}
        limits.update(given)
        for key, (floor, ceiling) in limits.items():
            if len(key) > 1 and key != besides:
                extent = self._extent(key)
                if weight := extent.weights.get(name):
                    least, most = extent.within(box, name)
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

    def count_at_least(self) -> int | float:
        """A lower bound that is quick even where constraints overlap."""
        count = self.count()
        if count is not None:
            return count
        lowest = all(
            low == span(pairs, self.ranges)[0] and all(weight > 0 for _, weight in pairs)
            for pairs, (low, _) in self.constraints.items()
        )
        # Under capacities alone, automata that share none of them vary freely.
        total, taken = 1, set[Sum]()
        for name, (low, high) in self.ranges.items() if lowest else ():
            if taken.isdisjoint(self.limiting.get(name, ())):
                taken.update(self.limiting.get(name, ()))
                total *= int(high - low) + 1
        return total

    def _count_sum(self, pairs: Sum) -> int | None:
        base = span(pairs, self.ranges)[0]
        low, high = (int(end - base) for end in self.constraints[pairs])
        if all(abs(w) == 1 and self.ranges[n][1] - self.ranges[n][0] >= high for n, w in pairs):
            size = len(pairs)
            return math.comb(high + size, size) - math.comb(low - 1 + size, size)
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
