"""Figures from the links' usage, the links being taken as independent."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from prodform.errors import LimitError
from prodform.expr import ZERO, Expr, all_of, conjuncts, evaluate, linear, multiply, where
from prodform.ir import Sum
from prodform.plugin import Budget, Distribution
from prodform.views.counters import Interval, as_interval, in_one_sum, split_product
from prodform_plugins.erlang._coordinates import without_implied
from prodform_plugins.erlang._fixed_point import Solution
from prodform_plugins.erlang._links import Floats, calls_in_progress
from prodform_plugins.erlang._network import Network, Route


class LinkDistribution(Distribution):
    """Knows sums of functions of one link or one route, and tests on several links at once.

    When `exact`, it refuses whatever would need two coordinates to be independent.
    """

    def __init__(self, network: Network, solution: Solution, budget: Budget, exact: bool) -> None:
        self._network, self._solution, self._budget, self._exact = network, solution, budget, exact
        self._routes = {route.name: route for route in network.routes}
        self._known: dict[Expr, float] = {}
        self._intervals: dict[Expr, tuple[Sum, Interval] | None] = {}
        self._splits: dict[tuple[Sum, Interval], tuple[float, float]] = {}
        self._calls = {route.name: route.load * self._admitted(route) for route in network.routes}

    def _admitted(self, route: Route) -> float:
        limits = route.limits.items()
        return math.prod(self._split(link, Interval(high=limit))[0] for link, limit in limits)

    def expect(self, functions: Sequence[Expr]) -> Floats:
        return np.array([self._mean(function) for function in functions])

    def marginal(self, name: str) -> tuple[int, Floats]:
        calls, scale, offset = self._network.coordinates.of(((name, 1),))
        chances = self._chances(calls)
        spread = np.zeros((len(chances) - 1) * abs(scale) + 1)
        spread[:: abs(scale)] = chances
        return (offset, spread) if scale > 0 else (offset - len(spread) + 1, spread[::-1])

    def _mean(self, function: Expr) -> float:
        if function not in self._known:
            self._known[function] = self._work_out(function)
        return self._known[function]

    def _work_out(self, function: Expr) -> float:
        op, args = function.op, function.args
        form = linear(function)
        if form is not None:
            return form[1] + sum(w * self._counter_mean(name) for name, w in form[0].items())
        if op == "+":
            return sum(map(self._mean, args))
        if op == "if" and ZERO not in args[1:]:
            return self._mean(where(args[0], args[1], 0)) + self._mean(where(args[0], 0, args[2]))
        tests, terms = split_product(function)
        value = self._guarded(tests, multiply(*terms))
        return self._of_one_sum(function) if value is None else value

    def _counter_mean(self, name: str) -> float:
        calls, scale, offset = self._network.coordinates.of(((name, 1),))
        return offset + scale * sum(weight * self._calls[route] for route, weight in calls)

    def _guarded(self, tests: Sequence[Expr], value: Expr) -> float | None:
        """The mean of a constant under tests on links, or of a departure rate."""
        negated = len(tests) == 1 and tests[0].op in ("not", "or")
        if negated:
            either = tests[0]
            tests = conjuncts(~either if either.op == "not" else all_of(*(~a for a in either.args)))
        bounds, form = self._bounds(tests), linear(value)
        if bounds is None or form is None:
            return None
        if value.is_constant:
            chances = self._inside_and_outside(bounds)
            return None if chances is None else value.value * chances[negated]
        routes = [self._routes.get(name) for name in form[0]]
        free = all(route and self._network.holds_during_call(route, bounds) for route in routes)
        return self._mean(value) if free and not negated and not form[1] else None

    def _bounds(self, tests: Sequence[Expr]) -> dict[Sum, Interval] | None:
        bounds: dict[Sum, Interval] = {}
        for test in tests:
            if test not in self._intervals:
                self._intervals[test] = as_interval(test)
            found = self._intervals[test]
            if found is None:
                return None
            bounds[found[0]] = found[1].meet(bounds.get(found[0], found[1]))
        return bounds

    def _inside_and_outside(self, bounds: Mapping[Sum, Interval]) -> tuple[float, float] | None:
        """The chances that all of the bounds hold, and that one fails, each to its own digits."""
        intervals = without_implied(self._network.coordinates.intervals(bounds))
        if self._exact and len(intervals) > 1:
            return None
        inside, outside = 1.0, 0.0
        for calls, interval in intervals.items():
            holds, fails = self._split(calls, interval)
            inside, outside = inside * holds, outside + inside * fails
        return inside, outside

    def _split(self, calls: Sum, interval: Interval) -> tuple[float, float]:
        found = self._splits.get((calls, interval))
        if found is None:
            chances, ends = (
                self._chances(calls),
                (interval.low, max(interval.low, interval.high + 1)),
            )
            below, inside, above = np.split(
                chances, [int(np.clip(e, 0, len(chances))) for e in ends]
            )
            found = self._splits[calls, interval] = inside.sum(), below.sum() + above.sum()
        return found

    def _of_one_sum(self, function: Expr) -> float:
        found = in_one_sum(function)
        if found is None:
            raise LimitError(f"the mean of {function} does not follow from the links' usage")
        calls, scale, offset = self._network.coordinates.of(found[0])
        chances = self._chances(calls)
        possible = np.flatnonzero(chances)
        return float(
            np.sum(chances[possible] * evaluate(found[1], {"n": scale * possible + offset}))
        )

    def _chances(self, calls: Sum) -> Floats:
        if not calls:
            return np.ones(1)
        if calls in self._solution.usage:
            return self._solution.usage[calls]
        if len(calls) > 1 or (self._exact and self._network.reserving()):
            names = ", ".join(name for name, _ in calls[:4])
            raise LimitError(f"the distribution of {names} does not follow from the links' usage")
        return self._route_chances(self._routes[calls[0][0]])

    def _route_chances(self, route: Route) -> Floats:
        """The calls on a route, seen on the link that refuses most of them."""
        usage, offered, _ = self._solution
        if not route.limits:
            return calls_in_progress([route.load], [1], 2**60, self._budget)
        link = max(route.limits, key=lambda link: usage[link][route.limits[link] + 1 :].sum())
        sharing = sorted(link, key=lambda pair: pair[0] != route.name)
        loads = [offered.get((name, link), 0.0) for name, _ in sharing]
        circuits = [weight for _, weight in sharing]
        return calls_in_progress(loads, circuits, route.limits[link] + circuits[0], self._budget)
