"""A queueing network as its owner describes it, whichever file it came from.

Its expressions read the name of a station or a region as the number of customers there.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from prodform.errors import InputError, Position
from prodform.expr import ONE, Expr, const, multiply

INSTANT = const(math.inf)
"""The rate of a service that takes no time."""


class Stop(NamedTuple):
    """A class at a station. In a network without classes, the class is ""."""

    station: str
    job_class: str = ""

    def __str__(self) -> str:
        return f"{self.station}/{self.job_class}" if self.job_class else self.station


class Station(NamedTuple):
    """`servers` and `capacity` may be infinite."""

    position: Position
    servers: float = 1
    discipline: str = "fcfs"
    capacity: float = math.inf
    when_full: str = "drop"


class Rate(NamedTuple):
    value: Expr
    position: Position


class Row(NamedTuple):
    """Where customers go after service. What it leaves over goes out of the network."""

    targets: Mapping[Stop, float]
    position: Position


class Signal(NamedTuple):
    """It leaves `sender` with the probability `weight`, or comes from outside at that rate.

    `batch` gives the chance of each size, where the size None takes everyone.
    """

    name: str
    sender: Stop | None
    weight: Expr
    remove: tuple[Stop, ...]
    batch: tuple[tuple[int | None, float], ...]
    add: Stop | None
    position: Position


class Region(NamedTuple):
    stations: tuple[str, ...]
    limit: float
    position: Position


@dataclass
class Phase:
    """All that a phase may change. A network without phases has one.

    `rates` are for one server. `passing` gives the throughput of a stop that takes no time, as a
    multiple of another stop's, or by itself.
    """

    name: str
    stations: dict[str, Station]
    rates: dict[Stop, Rate] = field(default_factory=dict)
    arrivals: dict[Stop, Rate] = field(default_factory=dict)
    routing: dict[Stop, Row] = field(default_factory=dict)
    signals: tuple[Signal, ...] = ()
    switch: dict[str, Rate] = field(default_factory=dict)
    passing: dict[Stop, tuple[Expr, Stop | None]] = field(default_factory=dict)

    def route_by_visits(
        self, visits: Mapping[Stop, float], arrivals: Expr | None, position: Position
    ) -> list[Stop]:
        """Add a sparse routing with these visit counts, and return the stops that take time.

        A closed class goes round a ring, staying longer where it visits more. An open class
        comes to each stop from outside. Under a product form every such routing gives one answer.
        """
        visited = [stop for stop, count in visits.items() if count]
        instant = {s for s in visited if s in self.rates and self.rates[s].value is INSTANT}
        timed = [stop for stop in visited if stop not in instant]
        if arrivals is not None:
            self.arrivals |= {stop: Rate(visits[stop] * arrivals, position) for stop in timed}
            self.passing |= {stop: (visits[stop] * arrivals, None) for stop in instant}
            return timed
        if not timed:
            raise InputError(
                "this closed class spends no time anywhere: give it a station with visits "
                "and a service time above 0",
                position,
            )
        fewest = min(visits[stop] for stop in timed)
        for stop, following in zip(timed, timed[1:] + timed[:1], strict=True):
            onward = fewest / visits[stop]
            self.routing[stop] = Row({stop: 1 - onward, following: onward}, position)
        self.passing |= {s: (const(visits[s] / visits[timed[0]]), timed[0]) for s in instant}
        return timed


@dataclass
class Network:
    """`population` says where the closed classes start. `visits` holds, for each class whose
    routing was made up from them, the visit counts."""

    classes: tuple[str, ...]
    phases: list[Phase]
    position: Position
    population: dict[Stop, tuple[int, Position]] = field(default_factory=dict)
    regions: dict[str, Region] = field(default_factory=dict)
    visits: dict[str, Mapping[Stop, float]] = field(default_factory=dict)

    @property
    def stations(self) -> dict[str, Station]:
        """The stations, as they are in the first phase."""
        return self.phases[0].stations


def split(rate: Expr) -> tuple[float, Expr]:
    """A rate as a number times a shape, so that rates in proportion have one shape."""
    if rate.is_constant:
        return rate.value + 0, ONE
    if rate.op == "*":
        scales, shapes = zip(*map(split, rate.args), strict=True)
        return math.prod(scales), multiply(*shapes)
    if rate.op == "/":
        (above, numerator), (below, denominator) = map(split, rate.args)
        if below:
            return above / below, numerator / denominator
    return 1, rate


def reciprocal(time: Expr) -> Expr:
    """The rate of a service time."""
    return time.args[1] / time.args[0] if time.op == "/" else 1 / time
