"""Bounds on counters as bounds on the circuits that calls hold."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache

from prodform.ir import Sum, primitive
from prodform.views.counters import Counters, Interval, Move


class Coordinates:
    """Rewrites sums of counters as sums of calls.

    A counter that is no route, such as a place of free circuits, only follows the routes.
    """

    def __init__(self, view: Counters, departures: Mapping[str, Move]) -> None:
        start = view.model.initial
        self._follows: dict[str, dict[str, int]] = {name: {} for name in start}
        for route, move in departures.items():
            for name, step in move.shift.items():
                self._follows[name][route] = -step
        self._idle = {
            name: start[name] - sum(step * start[route] for route, step in steps.items())
            for name, steps in self._follows.items()
        }
        self._known: dict[Sum, tuple[Sum, int, int]] = {}
        self._bounds: dict[tuple[Sum, Interval], tuple[Sum, Interval]] = {}

    def of(self, coordinate: Sum) -> tuple[Sum, int, int]:
        """`(calls, scale, offset)` such that the coordinate is `scale · calls + offset`."""
        if coordinate not in self._known:
            weights: dict[str, int] = {}
            for name, weight in coordinate:
                for route, step in self._follows[name].items():
                    weights[route] = weights.get(route, 0) + weight * step
            calls, scale = primitive(weights) if any(weights.values()) else ((), 1)
            offset = sum(weight * self._idle[name] for name, weight in coordinate)
            self._known[coordinate] = calls, scale, offset
        return self._known[coordinate]

    def intervals(self, bounds: Mapping[Sum, Interval]) -> dict[Sum, Interval]:
        """The same bounds, on sums of calls."""
        result: dict[Sum, Interval] = {}
        for bound in bounds.items():
            found = self._bounds.get(bound)
            calls, interval = found or self._bounds.setdefault(bound, self._rewrite(*bound))
            known = result.setdefault(calls, interval)
            if known is not interval:
                result[calls] = known.meet(interval)
        return result

    def _rewrite(self, coordinate: Sum, interval: Interval) -> tuple[Sum, Interval]:
        calls, scale, offset = self.of(coordinate)
        low, high = sorted((end - offset) / scale for end in interval)
        return calls, Interval(
            math.ceil(low) if math.isfinite(low) else low,
            math.floor(high) if math.isfinite(high) else high,
        )


@lru_cache(maxsize=4096)
def circuits_of(calls: Sum) -> Mapping[str, int] | None:
    """What one call of each route adds to this usage. None if it is no usage, as `a - b` is not."""
    return dict(calls) if all(weight > 0 for _, weight in calls) else None


def without_implied(intervals: Mapping[Sum, Interval]) -> dict[Sum, Interval]:
    """Leave out what always holds, and a limit on one route's calls that a link's limit implies."""
    kept = {}
    for calls, (low, high) in intervals.items():
        if low <= 0 <= high and len(calls) == 1:
            links = ((circuits_of(link), held) for link, held in intervals.items() if len(link) > 1)
            implied = high == math.inf or any(
                uses and uses.get(calls[0][0], 0) * (high + 1) > held.high for uses, held in links
            )
        else:
            unlimited = not calls or (high == math.inf and circuits_of(calls) is not None)
            implied = low <= 0 <= high and unlimited
        if not implied:
            kept[calls] = Interval(low, high)
    return kept
