"""Whether counts give the true long run of a network whose queues have an order.

Counts serve the classes at a station in random order. That has the long run of FCFS (with equal
means) and of LCFS wherever each class's flow into the station balances its flow out, state by
state, as in a BCMP network. A station is *disturbed* if something there breaks that balance, and
so is all that lies downstream.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from prodform.expr import ZERO, Expr
from prodform_adapters.queueing._admission import Admission
from prodform_adapters.queueing._layout import Layout, Outcomes, reach
from prodform_adapters.queueing._network import Phase, Stop, split

Causes = Iterator[tuple[str, str]]


def abstraction(layout: Layout, admissions: Mapping[str, Admission]) -> str | None:
    """Why the counters only approximate the network, if they do."""
    ordered = [(p, name) for p in layout.network.phases for name in _ordered(layout, p)]
    for phase, name in ordered:
        if phase.stations[name].discipline == "fcfs" and (pair := _unequal(layout, phase, name)):
            return (
                f"'{name}' is FCFS and serves the classes {pair} with unequal mean times, so the "
                "order of its queue matters and there is no product form"
            )
        if phase.stations[name].discipline == "lcfs-pr" and _buries(layout, phase, name):
            return (
                f"closed classes cannot get past one another in the LCFS queue at '{name}', so "
                "the order in which they start matters"
            )
    for name, admission in admissions.items():
        if len(admission.doors) > 1:
            return (
                f"customers wait outside '{name}' for different stations or in different classes, "
                "and their order is not kept"
            )
    if not ordered and not layout.network.visits:
        return None
    disturbed = _disturbed(layout)
    for phase, name in ordered:
        if name in disturbed:
            return (
                f"'{name}' serves several classes in {phase.stations[name].discipline.upper()} "
                f"order, which is not kept, and matters because {disturbed[name]}"
            )
    return next(_unrouted(layout, disturbed), None)


def _ordered(layout: Layout, phase: Phase) -> Iterator[str]:
    """The stations where several classes can wait in an order."""
    for name, station in phase.stations.items():
        if len(layout.at[name]) > 1 and station.discipline != "ps":
            most = max(other.stations[name].capacity for other in layout.network.phases)
            if station.servers < min(most, layout.room(name)):
                yield name


def _unequal(layout: Layout, phase: Phase, station: str) -> str | None:
    first, *others = layout.at[station]
    scale, shape = split(phase.rates[first].value)
    for other in others:
        own_scale, own_shape = split(phase.rates[other].value)
        if own_shape is not shape or not math.isclose(own_scale, scale, rel_tol=1e-12):
            return f"'{first.job_class}' and '{other.job_class}'"
    return None


def _buries(layout: Layout, phase: Phase, station: str) -> bool:
    """Whether a stack may keep its first order for ever: its closed customers have nowhere else
    to go, too little room there, or only a second stack."""

    def is_stack(name: str) -> bool:
        return phase.stations[name].discipline == "lcfs-pr" and phase.stations[name].servers == 1

    chains = {layout.stops[stop] for stop in layout.at[station]}
    routes = [
        frozenset(stop.station for stop, own in layout.stops.items() if own == chain)
        for chain in chains - {None}
    ]
    return any(
        len(route) == 1
        or any(layout.can_refuse(phase, name) for name in route - {station})
        or (len(route) == 2 and routes.count(route) > 1 and all(map(is_stack, route)))
        for route in routes
    )


def _unrouted(layout: Layout, disturbed: Mapping[str, str]) -> Iterator[str]:
    """Reasons why the visit counts of a class leave its long run open."""
    for job_class, visits in layout.network.visits.items():
        stops = [stop for stop in visits if stop in layout.stops]
        closed = bool(stops) and layout.stops[stops[0]] is not None
        if len(stops) == 1 and (closed or visits[stops[0]] == 1):
            continue
        for name in (stop.station for stop in stops):
            loses = not closed and any(layout.can_refuse(p, name) for p in layout.network.phases)
            if loses or name in disturbed:
                owner = f"the class '{job_class}'" if job_class else "the network"
                cause = disturbed.get(name, f"'{name}' can be full")
                yield f"{owner} has `visits` but no `routing`, which matters because {cause}"


def _disturbed(layout: Layout) -> dict[str, str]:
    """Each disturbed station, with a cause."""
    causes = dict(_by_phases(layout))
    for phase, outcomes in zip(layout.network.phases, layout.outcomes, strict=True):
        causes |= _by_rates(layout, phase)
        causes |= _by_capacity(layout, phase, outcomes)
        for signal in phase.signals:
            for stop in filter(None, (signal.sender, *signal.remove, signal.add)):
                causes[stop.station] = f"{signal.name} acts on '{stop.station}'"
            causes |= dict.fromkeys(_read(layout, signal.weight), f"{signal.name} reads the state")
    for station, region in layout.region_of.items():
        causes[station] = f"the region '{region}' limits admission"
    onward: dict[str, list[str]] = {}
    for stop in layout.stops:
        onward.setdefault(stop.station, []).extend(t.station for t in layout.onward.get(stop, ()))
    return {name: causes[origin] for name, origin in reach(causes, onward).items()}


def _read(layout: Layout, expr: Expr) -> list[str]:
    regions = layout.network.regions
    return [s for n in expr.variables for s in (regions[n].stations if n in regions else (n,))]


def _by_phases(layout: Layout) -> Causes:
    def behaviour(phase: Phase, outcomes: Mapping[Stop, Outcomes], stop: Stop) -> object:
        arrivals = phase.arrivals[stop].value if stop in phase.arrivals else ZERO
        return phase.stations[stop.station][1:], phase.rates[stop].value, arrivals, outcomes[stop]

    phases = list(zip(layout.network.phases, layout.outcomes, strict=True))
    for phase, outcomes in phases:
        for rate in phase.switch.values():
            yield from ((s, f"the phase depends on '{s}'") for s in _read(layout, rate.value))
        for stop in layout.stops:
            if behaviour(phase, outcomes, stop) != behaviour(*phases[0], stop):
                yield stop.station, f"'{stop.station}' changes with the phase"


def _by_rates(layout: Layout, phase: Phase) -> Causes:
    for name, stops in layout.at.items():
        shapes = list(dict.fromkeys(split(phase.rates[stop].value)[1] for stop in stops))
        read = [station for shape in shapes for station in _read(layout, shape)]
        if len(shapes) > 1 or set(read) - {name}:
            yield from ((s, f"the service at '{name}' depends on the state") for s in (name, *read))
    streams = {stop: split(rate.value)[1] for stop, rate in phase.arrivals.items()}
    if not _follow_the_total(layout, set(streams.values())):
        for stop, shape in streams.items():
            for station in (stop.station, *_read(layout, shape)) if shape.variables else ():
                yield station, f"the arrivals at '{stop}' depend on the state"


def _follow_the_total(layout: Layout, shapes: set[Expr]) -> bool:
    """Whether all arrivals vary alike with the number of customers in the network."""
    if len(shapes) != 1 or not (shape := layout.resolve(shapes.pop())).variables:
        return False
    from prodform.views.counters import in_one_sum

    found = in_one_sum(shape)
    return found is not None and dict(found[0]) == {str(stop): 1 for stop in layout.stops}


def _by_capacity(layout: Layout, phase: Phase, outcomes: Mapping[Stop, Outcomes]) -> Causes:
    """Skipping keeps the balance, and so does a loss that is the same as skipping."""
    senders: dict[str, list[str]] = {}
    for stop in layout.stops:
        for target in outcomes[stop]:
            if isinstance(target, Stop) and target.station != stop.station:
                senders.setdefault(target.station, []).append(stop.station)
    sending = {sender for names in senders.values() for sender in names}
    entered = {stop.station for stop in phase.arrivals}
    for name, station in phase.stations.items():
        if not layout.can_refuse(phase, name):
            continue
        if station.when_full == "repeat" and name in senders:
            yield from ((s, f"'{name}' blocks when full") for s in senders[name])
        elif name in sending and (name in entered or station.when_full == "drop"):
            yield name, f"'{name}' loses customers when full"
