"""Recognising a loss network among counters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from prodform.errors import Position
from prodform.expr import linear
from prodform.ir import Sum, primitive, sum_expr
from prodform.plugin import Context, Declined
from prodform.views.counters import Counters, Interval, Move, counters


class Route(NamedTuple):
    """A counter of calls. One is admitted while each link's usage is at most its `limits`."""

    name: str
    load: float
    departure_rate: float
    limits: Mapping[Sum, int]
    position: Position | None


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
        for coordinate, interval in bounds.items():
            calls, scale, offset = self.of(coordinate)
            low, high = sorted((end - offset) / scale for end in interval)
            whole = Interval(
                math.ceil(low) if math.isfinite(low) else low,
                math.floor(high) if math.isfinite(high) else high,
            )
            result[calls] = whole.meet(result.get(calls, whole))
        return result


@dataclass(frozen=True)
class Network:
    """`links` maps each usage, the sum of circuits that calls hold, to its greatest value."""

    routes: tuple[Route, ...]
    links: Mapping[Sum, int]
    coordinates: Coordinates

    def reserving(self) -> Route | None:
        """A route that some link refuses while its call would still fit."""
        circuits = {link: dict(link) for link in self.links}
        for route in self.routes:
            for link, limit in route.limits.items():
                if limit + circuits[link][route.name] < self.links[link]:
                    return route
        return None

    def holds_during_call(self, route: Route, bounds: Mapping[Sum, Interval]) -> bool:
        """Whether the bounds only say that the route has a call, or repeat a capacity."""
        capacities = {link: Interval(high=self.links[link]) for link in route.limits}
        for calls, (low, high) in self.coordinates.intervals(bounds).items():
            circuits = dict(calls)
            if low > circuits.get(route.name, 0) or min(circuits.values(), default=0) < 0:
                return False
            capped = route.load and high < self.links.get(calls, math.inf)
            if capped and calls in without_implied(capacities | {calls: Interval(high=high)}):
                return False
        return True


class _NotLoss(Exception):
    def __init__(self, move: Move, fault: str) -> None:
        super().__init__(fault)
        self.declined = Declined(f"{move.event.label} {fault}", position=move.event.position)


def loss_network(context: Context) -> Network | Declined:
    """The model as a loss network, or why it is none."""
    view = context.once(counters)
    if isinstance(view, Declined):
        return view
    if view.model.initial_test is not None:
        return Declined("the model has several initial states")
    try:
        network = _read(view)
    except _NotLoss as fault:
        return fault.declined
    return network if network.links else Declined("no link limits the calls")


def _read(view: Counters) -> Network:
    departures: dict[str, Move] = {}
    arrivals: dict[frozenset[tuple[str, int]], list[Move]] = {}
    for move in view.moves:
        if move.rest:
            raise _NotLoss(move, "depends on more than the free circuits")
        if not move.factors:
            arrivals.setdefault(frozenset(move.shift.items()), []).append(move)
        elif departures.setdefault(_route_of(move), move) is not move:
            raise _NotLoss(move, "is a second way for a call to end")
    offered = {
        name: arrivals.pop(frozenset((n, -step) for n, step in move.shift.items()), [])
        for name, move in departures.items()
    }
    for moves in arrivals.values():
        raise _NotLoss(moves[0], "starts no call that ends after its own holding time")
    for move in departures.values():
        if sum(name in departures for name in move.shift) > 1:
            raise _NotLoss(move, "changes the calls of two routes")
    coordinates = Coordinates(view, departures)
    routes = tuple(
        _route(name, move, offered[name], coordinates) for name, move in departures.items()
    )
    network = Network(routes, _capacities(routes, offered), coordinates)
    for route, move in zip(routes, departures.values(), strict=True):
        if not network.holds_during_call(route, move.bounds):
            raise _NotLoss(move, "can be held up while a call is in progress")
    return network


def _route_of(move: Move) -> str:
    """The counter whose calls this move ends, each at the same rate."""
    (coordinate, function), *others = move.factors.items()
    name, form = coordinate[0][0], linear(function)
    if others or len(coordinate) > 1 or move.shift.get(name) != -1 or form is None or form[1]:
        raise _NotLoss(move, "is neither a Poisson arrival nor the end of one of many calls")
    return name


def _route(name: str, departure: Move, arrivals: Sequence[Move], coordinates: Coordinates) -> Route:
    slope = linear(departure.factors[((name, 1),)]) or ({}, 0)
    rate = departure.scale * slope[0].get("n", 0)
    if rate <= 0:
        raise _NotLoss(departure, "has no positive rate")
    if not arrivals:
        return Route(name, 0.0, rate, {}, departure.event.position)
    limits, *others = (_limits(name, move, coordinates) for move in arrivals)
    if any(other != limits for other in others):
        raise _NotLoss(arrivals[-1], f"admits calls on {name} by a second rule")
    load = math.fsum(move.scale for move in arrivals) / rate
    return Route(name, load, rate, limits, arrivals[0].event.position)


def _limits(name: str, arrival: Move, coordinates: Coordinates) -> dict[Sum, int]:
    limits = {}
    for calls, (low, high) in without_implied(coordinates.intervals(arrival.bounds)).items():
        if low > 0 or name not in dict(calls) or min(weight for _, weight in calls) < 0:
            raise _NotLoss(arrival, f"tests {sum_expr(calls)}, which is no link of {name}")
        limits[calls] = int(high)
    return limits


def without_implied(intervals: Mapping[Sum, Interval]) -> dict[Sum, Interval]:
    """Leave out what always holds, and a limit on one route's calls that a link's limit implies."""
    links = [(calls, high) for calls, (_, high) in intervals.items() if len(calls) > 1]

    def is_implied(calls: Sum, interval: Interval) -> bool:
        if interval.low > 0 or any(weight < 0 for _, weight in calls):
            return False
        if not calls or interval.high == math.inf:
            return interval.high >= 0
        return len(calls) == 1 and any(
            weight * (interval.high + 1) > limit
            for link, limit in links
            for name, weight in link
            if name == calls[0][0] and all(w > 0 for _, w in link)
        )

    return {calls: held for calls, held in intervals.items() if not is_implied(calls, held)}


def _capacities(routes: Sequence[Route], offered: Mapping[str, Sequence[Move]]) -> dict[Sum, int]:
    by_name = {route.name: route for route in routes}
    links = {}
    for link in dict.fromkeys(link for route in routes for link in route.limits):
        reach = []
        for name, circuits in link:
            if link in by_name[name].limits:
                reach.append(by_name[name].limits[link] + circuits)
            elif offered[name]:
                raise _NotLoss(offered[name][0], f"does not wait for room in {sum_expr(link)}")
        links[link] = max(reach)
    return links
