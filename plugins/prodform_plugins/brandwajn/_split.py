"""Splitting a model at a region into an inner and an outer network.

The inner network holds m customers, and each who leaves is replaced at once: u(m) is the rate at
which that happens. In the outer network the region is one queue that serves at the rate u.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from prodform.errors import Position
from prodform.expr import ONE, Expr, all_of, multiply, substitute, var
from prodform.ir import Event, Region, Rule, Sum, sum_expr
from prodform.plugin import Declined
from prodform.views.counters import Counters, Interval, Move

MAX_INSIDE = 1_000_000


class Unfit(Exception):
    """The method does not apply."""

    def __init__(self, reason: str, position: Position | None = None) -> None:
        self.declined = Declined(reason, close=True, position=position)


class Crossing(NamedTuple):
    """A move, with the parts of its shift that lie inside and outside the region."""

    move: Move
    inner: Mapping[str, int]
    outer: Sum


class Split:
    """The moves of a model by their place. `total` is the coordinate of the number inside, and
    `entry` gives the chance that a customer starts at each inner counter."""

    def __init__(self, view: Counters, region: Region) -> None:
        self.view, self.region = view, region
        self.inside = dict.fromkeys(region.counters)
        self.total: Sum = tuple(sorted((name, 1) for name in self.inside))
        own = {*self.inside, *region.waiting}
        self.outside = dict.fromkeys(name for name in view.ranges if name not in own)
        if len(region.waiting) > 1 or not own <= view.ranges.keys():
            raise Unfit(f"the customers of '{region.name}' do not form a single stream")
        closed = not any(sum(move.shift.values()) for move in view.moves)
        self.population = sum(view.model.initial[n] for n in view.ranges) if closed else None
        self.most = region.limit
        if not 0 < self.most <= MAX_INSIDE:
            raise Unfit(f"'{region.name}' does not hold between 1 and {MAX_INSIDE:,} customers")
        self.within: list[Crossing] = []
        self.exits: list[Crossing] = []
        self.entries: list[Crossing] = []
        self.without: list[Crossing] = []
        for move in view.moves:
            # A move to or from the waiting line repeats one that crosses the boundary.
            if not any(name in move.shift for name in region.waiting):
                self._sort(move)
        if not (self.entries and self.exits):
            raise Unfit(f"customers do not both enter and leave '{region.name}'")
        self.entry = self._entry()
        self._check_reached()

    @property
    def is_birth_death(self) -> bool:
        """Whether the number at the region is the whole state of the outer network."""
        return len(self.outside) == (self.population is not None)

    def _sort(self, move: Move) -> None:
        inner = {name: step for name, step in move.shift.items() if name in self.inside}
        outer = tuple((name, step) for name, step in move.shift.items() if name not in inner)
        change = sum(inner.values())
        bounds = {s: b for s, b in move.bounds.items() if s[0][0] not in self.region.waiting}
        if change == 1 and self.region.waiting and self.total in bounds:
            del bounds[self.total]
        move = move._replace(bounds=bounds)
        if change == 1 and len(inner) == 1:
            place, readable = self.entries, self.outside
        elif change == -1:
            place, readable = self.exits, self.inside
        elif change == 0 and not (inner and outer):
            place, readable = (self.within, self.inside) if inner else (self.without, self.outside)
        else:
            raise Unfit(
                f"{move.event.label} does not take one customer in or out of '{self.region.name}'",
                move.event.position,
            )
        read = [name for s in (*bounds, *move.factors) if s != self.total for name, _ in s]
        for name in (*read, *(name for term in move.rest for name in term.variables)):
            if name not in readable:
                raise Unfit(
                    f"{move.event.label} reads {name} across the boundary of '{self.region.name}'",
                    move.event.position,
                )
        place.append(Crossing(move, inner, outer))

    def _entry(self) -> dict[str, float]:
        streams: dict[tuple[Sum, Expr, Expr], dict[str, float]] = {}
        for move, inner, outer in self.entries:
            key = (outer, *conditions(move._replace(scale=1), {}))
            stream, name = streams.setdefault(key, {}), next(iter(inner))
            stream[name] = stream.get(name, 0) + move.scale
        first, *others = (
            {name: rate / sum(stream.values()) for name, rate in stream.items()}
            for stream in streams.values()
        )
        for other in others:
            if not all(math.isclose(other.get(n, 0), p, rel_tol=1e-10) for n, p in first.items()):
                raise Unfit(f"customers enter '{self.region.name}' in different classes or ways")
        return first

    def _check_reached(self) -> None:
        onward: dict[str, list[str]] = {}
        for _, inner, _ in self.within:
            for name in inner:
                if inner[name] < 0:
                    onward.setdefault(name, []).extend(inner)
        reached = dict.fromkeys(self.entry)
        queue = list(reached)
        for name in queue:
            queue += [target for target in onward.pop(name, ()) if target not in reached]
            reached |= dict.fromkeys(queue[len(reached) :])
        if stranded := [name for name in self.inside if name not in reached]:
            raise Unfit(f"the customers at {stranded[0]} do not come from outside the region")


def conditions(move: Move, values: Mapping[Sum, Expr]) -> tuple[Expr, Expr]:
    """A move's guard and rate, with these values for some coordinates."""
    guard, rate = [], [multiply(move.scale, *move.rest)]
    for coordinate, (low, high) in move.bounds.items():
        value = values.get(coordinate, sum_expr(coordinate))
        guard += [value > low - 1] * (low > -math.inf) + [value <= high] * (high < math.inf)
    for coordinate, function in move.factors.items():
        rate.append(substitute(function, {"n": values.get(coordinate, sum_expr(coordinate))}))
    return all_of(*guard), multiply(*rate)


def event(action: str, guard: Expr, rate: Expr, steps: Iterable[tuple[str, int]]) -> list[Event]:
    """The event that adds these steps, unless it changes nothing."""
    shift: dict[str, int] = {}
    for name, step in steps:
        shift[name] = shift.get(name, 0) + step
    updates = tuple((name, var(name) + step) for name, step in shift.items() if step)
    return [Event(action, ((Rule(guard, rate, updates),),))] if updates else []


def speeds(
    moves: Sequence[Move], ranges: Mapping[str, Interval], ignored: Collection[Sum] = ()
) -> dict[str, Expr] | None:
    """Each counter's speed as a function of `n`, if the moves are those of a Jackson network:
    one customer at a time, never blocked, at a rate that follows its own station's count."""
    found: dict[str, Expr] = {}
    for move in moves:
        source = next((name for name, step in move.shift.items() if step < 0), None)
        own: Sum = ((source, 1),) if source else ()
        if move.rest or sorted(move.shift.values()) not in ([-1], [1], [-1, 1]):
            return None
        if any(s != own and s not in ignored for s in (*move.bounds, *move.factors)):
            return None
        if source:
            speed = move.factors.get(own, ONE)
            free = move.bounds.get(own) == Interval(1, ranges[source].high)
            if not free or found.setdefault(source, speed) is not speed:
                return None
    return found
