"""From a network to the IR: counters, events, measures and hints."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from prodform.expr import ZERO, Expr, const, var
from prodform.ir import Automaton, Event, Hint, Model, Region, Rule, Station
from prodform_adapters.queueing._admission import Admission
from prodform_adapters.queueing._landing import Router
from prodform_adapters.queueing._layout import Layout
from prodform_adapters.queueing._measures import measures
from prodform_adapters.queueing._moves import Moves
from prodform_adapters.queueing._network import Network, split
from prodform_adapters.queueing._order import abstraction


def translate(network: Network) -> Model:
    layout = Layout(network)
    admissions = {
        name: Admission(layout, name) for name in dict.fromkeys(layout.region_of.values())
    }
    moves = [
        Moves(Router(layout, phase, outcomes), admissions)
        for phase, outcomes in zip(network.phases, layout.outcomes, strict=True)
    ]
    automata = list(_counters(layout))
    automata += [door.counter for gate in admissions.values() for door in gate.doors.values()]
    phase = ZERO
    if len(network.phases) > 1:
        automata.append(_phase_automaton(network))
        phase = var(automata[-1].name)
    if not automata:
        automata.append(Automaton(next(iter(network.stations)), 0, 0))
    return Model(
        tuple(automata),
        (*_events(moves, phase), *_switches(layout, phase)),
        tuple(measures(layout, moves, admissions, phase)),
        hints=tuple(_hints(layout, admissions)),
        abstraction=abstraction(layout, admissions),
    )


def _counters(layout: Layout) -> Iterator[Automaton]:
    network = layout.network
    for stop, chain in layout.stops.items():
        capacity = max(phase.stations[stop.station].capacity for phase in network.phases)
        population = math.inf if chain is None else layout.populations[chain]
        high = min(capacity, population, layout.room(stop.station))
        yield Automaton(
            str(stop),
            high=None if high == math.inf else int(high),
            initial=network.population[stop][0] if stop in network.population else 0,
            group=stop.station,
            position=network.stations[stop.station].position,
        )


def _phase_automaton(network: Network) -> Automaton:
    name = "phase"
    while name in network.stations or name in network.regions:
        name += "_"
    states = tuple(phase.name for phase in network.phases)
    return Automaton(name, 0, len(states) - 1, 0, states, group=name)


def _events(moves: Sequence[Moves], phase: Expr) -> Iterator[Event]:
    """The events of every phase. One that all phases share is given once, with no test."""
    listed = [list(each.events()) for each in moves]
    if len(listed) == 1:
        yield from listed[0]
        return
    shared = set(listed[0]).intersection(*listed[1:])
    yield from (event for event in listed[0] if event in shared)
    for index, events in enumerate(listed):
        for event in events:
            if event not in shared:
                rule = event.parts[0][0]
                yield event._replace(parts=((rule._replace(guard=phase.eq(index) & rule.guard),),))


def _switches(layout: Layout, phase: Expr) -> Iterator[Event]:
    places = {each.name: place for place, each in enumerate(layout.network.phases)}
    for source in layout.network.phases:
        for target, (rate, position) in source.switch.items():
            if target != source.name and rate is not ZERO:
                update = ((phase.value, const(places[target])),)
                rule = Rule(phase.eq(places[source.name]), layout.resolve(rate), update)
                yield Event(f"switch from {source.name} to {target}", ((rule,),), position=position)


def _hints(layout: Layout, admissions: Mapping[str, Admission]) -> Iterator[Hint]:
    first = layout.network.phases[0]
    for name, stops in layout.at.items():
        if len(stops) > 1:
            discipline = first.stations[name].discipline
            rates = [split(first.rates[stop].value)[0] for stop in stops]
            timed = discipline == "fcfs" and all(1e-300 < rate < math.inf for rate in rates)
            times = tuple(1 / rate for rate in rates) if timed else ()
            yield Station(name, tuple(map(str, stops)), discipline, times)
    for name, region in layout.network.regions.items():
        limit = min(region.limit, layout.most(region.stations))
        if 0 < limit < math.inf:
            inside = tuple(str(stop) for station in region.stations for stop in layout.at[station])
            yield Region(
                name, inside, int(limit), admissions[name].waiting if name in admissions else ()
            )
