"""What holds in every reachable state: conserved sums, and the limits that guards keep."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from prodform._sets.invariants import conserved_sums
from prodform.ir import Sum
from prodform.views.counters._functions import Interval
from prodform.views.counters._moves import Counters

if TYPE_CHECKING:
    from prodform._host.context import Context

# A whole number that stands for infinity, so that a term can be taken back out of a total.
_FAR = 10**40

Bounds = Mapping[Sum, Interval]


def limits(context: Context) -> tuple[dict[str, Interval], dict[Sum, int]]:
    """For any model: a range that holds each automaton, and the value of each conserved sum."""
    spaces = context._spaces
    ranges = {name: Interval(*ends) for name, ends in spaces.ranges.items()}
    return ranges, {pairs: int(total) for pairs, total, _ in spaces.conserved}


class Invariants:
    """Encloses the values that a coordinate can take.

    `conserved` maps each sum that no move changes to its value. Those with positive weights
    come first.
    """

    def __init__(self, view: Counters) -> None:
        self.conserved: dict[Sum, int] = {
            pairs: int(total)
            for pairs, total, _ in conserved_sums(view.model)
            if all(name in view.ranges for name, _ in pairs)
        }
        read = dict.fromkeys(s for move in view.moves for s in (*move.bounds, *move.factors))
        self._weights = {s: dict(s) for s in (*(((n, 1),) for n in view.ranges), *read)}
        self._readers = self._by_counter()
        self._weights |= {s: dict(s) for s in self.conserved}
        self._containing = self._by_counter()
        self._limits = self._guarded(view)
        for name, declared in view.ranges.items():
            self._limits[((name, 1),)] = self._limits[((name, 1),)].meet(declared)
        self._limits |= {s: Interval(total, total) for s, total in self.conserved.items()}
        self._ends = {s: self._total(s, {}) for s in self._weights}

    def _by_counter(self) -> dict[str, list[tuple[Sum, int]]]:
        index: dict[str, list[tuple[Sum, int]]] = {}
        for coordinate in self._weights:
            for name, weight in coordinate:
                index.setdefault(name, []).append((coordinate, weight))
        return index

    def project(self, vector: Mapping[str, int]) -> dict[Sum, int]:
        """What a vector adds to each counter, and to each sum that the moves read."""
        changes: dict[Sum, int] = {}
        for name, step in vector.items():
            for coordinate, weight in self._readers[name]:
                changes[coordinate] = changes.get(coordinate, 0) + weight * step
        return {coordinate: change for coordinate, change in changes.items() if change}

    def _guarded(self, view: Counters) -> dict[Sum, Interval]:
        """Each coordinate stays within its first value and the furthest that a move takes it."""
        if view.model.initial_test is not None:
            return dict.fromkeys(self._weights, Interval())
        start = view.model.initial
        reach: dict[Sum, list[float]] = {
            s: [sum(weight * start[name] for name, weight in s)] * 2 for s in self._weights
        }
        for move in view.moves:
            for coordinate, change in self.project(move.shift).items():
                ends, allowed = reach[coordinate], move.bounds.get(coordinate, Interval())
                if change > 0:
                    ends[1] = max(ends[1], allowed.high + change)
                else:
                    ends[0] = min(ends[0], allowed.low + change)
        return {coordinate: Interval(*ends) for coordinate, ends in reach.items()}

    def _total(self, pairs: Sum, given: Bounds) -> tuple[int, int]:
        least = most = 0
        for name, weight in pairs:
            low, high = self._known(((name, 1),), given)
            least += weight * (low if weight > 0 else high)
            most += weight * (high if weight > 0 else low)
        return least, most

    def _known(self, coordinate: Sum, given: Bounds) -> tuple[int, int]:
        low, high = self._limits[coordinate]
        if coordinate in given:
            low, high = max(low, given[coordinate].low), min(high, given[coordinate].high)
        return int(max(low, -_FAR)), int(min(high, _FAR))

    def span(self, coordinate: Sum, given: Bounds | None = None) -> Interval:
        """An interval that holds the coordinate in every reachable state within `given`.

        The coordinate is a counter, or a sum that is conserved or that a move reads.
        """
        lows, highs = zip(*self._enclosures(coordinate, given or {}), strict=True)
        low, high, far = max(lows), min(highs), _FAR // 10**20
        return Interval(low if low > -far else -math.inf, high if high < far else math.inf)

    def _enclosures(self, coordinate: Sum, given: Bounds) -> Iterator[tuple[int, int]]:
        yield self._total(coordinate, given)
        first, unit = coordinate[0]
        for larger, weight in self._containing[first]:
            weights, times = self._weights[larger], weight // unit
            if any(weights.get(name) != times * own for name, own in coordinate):
                continue
            least, most = self._others(larger, dict(coordinate), given)
            low, high = self._known(larger, given)
            low, high = (low - most, high - least) if times > 0 else (least - high, most - low)
            yield -(-low // abs(times)), high // abs(times)

    def _others(self, larger: Sum, inside: Mapping[str, int], given: Bounds) -> tuple[int, int]:
        """The range of a sum's terms outside `inside`, in time that is free of its length."""
        weights = self._weights[larger]
        names = [s[0][0] for s in given if len(s) == 1]
        narrowed = tuple((n, weights[n]) for n in names if n in weights and n not in inside)
        removed = self._total((*narrowed, *((name, weights[name]) for name in inside)), {})
        added, whole = self._total(narrowed, given), self._ends[larger]
        return whole[0] - removed[0] + added[0], whole[1] - removed[1] + added[1]
