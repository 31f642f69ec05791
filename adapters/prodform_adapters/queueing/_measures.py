"""The figures of a queueing network, by station, class, region and phase."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from prodform.expr import ONE, ZERO, Expr, add, var, where
from prodform.ir import Measure, Quotient
from prodform_adapters.queueing._admission import Admission
from prodform_adapters.queueing._layout import Layout
from prodform_adapters.queueing._moves import Moves
from prodform_adapters.queueing._network import Stop


def measures(
    layout: Layout, moves: Sequence[Moves], admissions: Mapping[str, Admission], phase: Expr
) -> Iterator[Measure | Quotient]:
    """`moves` has an entry for each value of `phase`."""
    network = layout.network
    subjects: dict[str, list[Stop]] = {}
    for station in network.stations:
        subjects[station] = [Stop(station, job_class) for job_class in network.classes or ("",)]
        subjects |= {str(stop): [stop] for stop in subjects[station] if stop.job_class}
    for name, stops in subjects.items():
        yield Measure("mean", name, add(*(var(str(s)) for s in stops if s in layout.stops)))
    for name in network.regions:
        waiting = admissions[name].waiting if name in admissions else ()
        yield Measure("mean", name, add(layout.counts[name], *map(var, waiting)))

    flows = {
        name: _by_phase(phase, (add(*map(each.throughput, stops)) for each in moves))
        for name, stops in subjects.items()
    }
    # Visit counts do not say how often a customer leaves a region.
    for name, region in () if network.visits else network.regions.items():
        inside = dict.fromkeys(region.stations)
        flows[name] = _by_phase(phase, (each.departures(inside) for each in moves))
    yield from (Measure("throughput", name, flow) for name, flow in flows.items())
    for name, stops in subjects.items():
        busy = _by_phase(phase, (_utilisation(each, stops) for each in moves))
        yield Measure("utilisation", name, busy)
    for name in flows:
        yield Quotient("response_time", name, ("mean", name), ("throughput", name))
    for index, each in enumerate(network.phases):
        if each.name:
            yield Measure("probability", each.name, ONE if phase is ZERO else phase.eq(index))


def _by_phase(phase: Expr, values: Iterable[Expr]) -> Expr:
    listed = list(values)
    if len(set(listed)) == 1:
        return listed[0]
    return add(*(where(phase.eq(index), value, 0) for index, value in enumerate(listed)))


def _utilisation(moves: Moves, stops: Sequence[Stop]) -> Expr:
    station = stops[0].station
    servers = moves.phase.stations[station].servers
    visited = [stop for stop in stops if stop in moves.layout.stops]
    if servers == math.inf or not visited:
        return ZERO
    if len(visited) == len(moves.layout.at[station]):
        return moves.busy(station) / servers
    return where(var(str(visited[0])) > 0, (1 / servers) * moves.serving(visited[0]), 0)
