"""Recognising a loss network among counters."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from prodform.errors import Position
from prodform.expr import linear
from prodform.ir import Sum, sum_expr
from prodform.plugin import Context, Declined
from prodform.views.counters import ARGUMENT, Counters, Interval, Move, counters
from prodform_plugins.erlang._coordinates import Coordinates, circuits_of, without_implied


class Route(NamedTuple):
    """A counter of calls. One is admitted while each link's usage is at most its `limits`."""

    name: str
    load: float
    departure_rate: float
    limits: Mapping[Sum, int]
    position: Position | None


@dataclass(frozen=True)
class Network:
    """`links` maps each usage, the sum of circuits that calls hold, to its greatest value."""

    routes: tuple[Route, ...]
    links: Mapping[Sum, int]
    coordinates: Coordinates

    @cached_property
    def circuits(self) -> dict[Sum, dict[str, int]]:
        """What one call of each route holds on each link."""
        return {link: dict(link) for link in self.links}

    def reserving(self) -> Route | None:
        """A route that some link refuses while its call would still fit."""
        for route in self.routes:
            for link, limit in route.limits.items():
                if limit + self.circuits[link][route.name] < self.links[link]:
                    return route
        return None

    def holds_during_call(self, route: Route, bounds: Mapping[Sum, Interval]) -> bool:
        """Whether the bounds only say that the route has a call, or repeat a capacity."""
        capacities = {
            link: Interval(high=limit + self.circuits[link][route.name])
            for link, limit in route.limits.items()
        }
        for calls, (low, high) in self.coordinates.intervals(bounds).items():
            circuits = circuits_of(calls)
            if circuits is None or low > circuits.get(route.name, 0):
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
    movers = Counter(name for move in view.moves for name in move.shift)
    for given in view.moves:
        move = _as_many_calls(given, view, movers)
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


def _as_many_calls(move: Move, view: Counters, movers: Mapping[str, int]) -> Move:
    """Where only one call fits, the rate at which it ends need not mention the count."""
    for name, step in () if move.factors else move.shift.items():
        only_call = step == -1 and move.bounds.get(((name, 1),)) == (1, 1)
        if only_call and movers[name] <= 2 and view.model.initial[name] == 0:
            return move._replace(factors={((name, 1),): ARGUMENT})
    return move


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
        if low > 0 or name not in (circuits_of(calls) or ()):
            raise _NotLoss(arrival, f"tests {sum_expr(calls)}, which is no link of {name}")
        limits[calls] = int(high)
    return limits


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
