"""A net as the IR: a place is a counter, and a transition is an event with one rule."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from prodform.errors import InputError
from prodform.expr import FALSE, ONE, TRUE, ZERO, Expr, add, all_of, any_of, call, var, where
from prodform.ir import Assertion, Automaton, Event, Measure, Model, Rule
from prodform_adapters.petri._bounds import Bounds
from prodform_adapters.petri._net import Arc, Net, Transition, as_count, never_negative
from prodform_adapters.petri._routing import without_routing


def translate(net: Net) -> Model:
    if not net.places:
        raise InputError("the net has no places: draw one, and save it again", net.position)
    automata = tuple(
        Automaton(p.name, 0, p.capacity, p.tokens, group=p.coloured, position=p.position)
        for p in net.places
    )
    events = _events(net)
    measures = [Measure("mean", name, tokens) for name, tokens in net.token_counts().items()]
    for name in dict.fromkeys(transition.name for transition in net.transitions):
        measures.append(Measure("throughput", name, flows=((name, ONE),)))
    doubts = dict.fromkeys(t.timing.doubt for t in net.transitions if t.timing.doubt)
    model = Model(
        automata,
        tuple(event for event in events if event.weight is not ZERO),
        tuple(measures),
        assertions=tuple(_assertions(net, events)),
        name=net.name,
        constants=net.constants,
        warnings=(*net.warnings, *doubts),
    )
    return without_routing(model)


def _events(net: Net) -> list[Event]:
    capacities = {place.name: place.capacity for place in net.places}
    levels = sorted({t.timing.priority for t in net.transitions if t.timing.priority is not None})
    ranks: dict[int | None, int] = {level: rank for rank, level in enumerate(levels, 1)}
    totals = [_totals(transition) for transition in net.transitions]
    effects = [_effect(taken, given) for taken, given in totals]
    bounds = Bounds(net.places, effects)
    events = []
    for transition, (taken, _), effect in zip(net.transitions, totals, effects, strict=True):
        guard = all_of(*_enabling(transition, taken, effect, capacities), transition.guard)
        weight = _rate(transition) * _busy_servers(transition, taken, bounds)
        updates = tuple((place, var(place) + change) for place, change in effect.items())
        rule = Rule(guard, weight, updates, transition.position)
        rank = ranks.get(transition.timing.priority, 0)
        events.append(Event(transition.name, ((rule,),), rank, transition.position))
    return events


def _describe(arc: Arc, transition: Transition) -> str:
    ends = (transition.name, arc.place) if arc.kind == "output" else (arc.place, transition.name)
    return f"the weight of the arc from '{ends[0]}' to '{ends[1]}'"


def _weight(arc: Arc, transition: Transition) -> Expr:
    """The arc's weight as a count. One that varies is held to that by `_assertions`."""
    if arc.weight.is_constant:
        as_count(arc.weight, _describe(arc, transition), arc.position)
        return arc.weight
    whole = call("floor", arc.weight)
    return whole if never_negative(whole) else call("max", 0, whole)


def _totals(transition: Transition) -> tuple[dict[str, Expr], dict[str, Expr]]:
    """The tokens that a firing takes from each place, and those that it gives."""
    totals: dict[str, dict[str, Expr]] = {"input": {}, "output": {}}
    for arc in transition.arcs:
        if arc.kind in totals and (weight := _weight(arc, transition)) is not ZERO:
            side = totals[arc.kind]
            side[arc.place] = side[arc.place] + weight if arc.place in side else weight
    return totals["input"], totals["output"]


def _effect(taken: Mapping[str, Expr], given: Mapping[str, Expr]) -> dict[str, Expr]:
    changes = {p: given.get(p, ZERO) - taken.get(p, ZERO) for p in (*taken, *given)}
    return {place: change for place, change in changes.items() if change is not ZERO}


def _enabling(
    transition: Transition,
    taken: Mapping[str, Expr],
    effect: Mapping[str, Expr],
    capacities: Mapping[str, int | None],
) -> Iterator[Expr]:
    tested = [(a.place, _weight(a, transition)) for a in transition.arcs if a.kind == "test"]
    for place, weight in (*taken.items(), *tested):
        if weight is not ZERO and weight is not var(place):
            yield var(place) > 0 if weight is ONE else var(place) >= weight
    for arc in transition.arcs:
        if arc.kind == "inhibitor":
            weight = _weight(arc, transition)
            yield FALSE if weight is ZERO else var(arc.place) < weight
    for place, change in effect.items():
        capacity = capacities[place]
        if capacity is None:
            continue
        if not change.is_constant:
            yield var(place) + change <= capacity
        elif change.value > 0:
            yield var(place) < capacity - change.value + 1


def _rate(transition: Transition) -> Expr:
    rate = transition.timing.rate
    assert isinstance(rate, Expr)
    if rate.is_constant and not 0 <= rate.value < math.inf:
        word = "rate" if transition.timing.priority is None else "weight"
        fault = "negative" if rate.value < 0 else "not a finite number"
        raise InputError(
            f"the {word} of '{transition.name}' is {rate.value:g}, which is {fault}: "
            "make it a number from 0 up",
            transition.position,
        )
    return rate


def _busy_servers(transition: Transition, taken: Mapping[str, Expr], bounds: Bounds) -> Expr:
    """min(servers, enabling degree), in the markings that enable the transition."""
    servers = transition.timing.servers
    if transition.timing.priority is not None or servers is ONE:
        return ONE
    if servers is not None and servers.is_constant:
        as_count(servers, f"the number of servers of '{transition.name}'", transition.position, 1)
    fixed = {place: weight.value for place, weight in taken.items() if weight.is_constant}
    # Solvers look for rates of one place each, so a minimum that is always 1 is worth seeing.
    if len(taken) > 1 and any(bounds.below(place, 2 * weight) for place, weight in fixed.items()):
        degrees = [ONE]
    else:
        degrees = _degrees(bounds.scarcest(taken))
    limits = degrees if servers is None else [*degrees, servers]
    return call("min", *limits) if len(limits) > 1 else limits[0]


def _degrees(taken: Mapping[str, Expr]) -> list[Expr]:
    """Terms whose least is the enabling degree. An arc sets no limit while its weight is 0."""
    times = {place: call("floor", var(place) / weight) for place, weight in taken.items()}
    fixed = [times[place] for place, weight in taken.items() if weight.is_constant]
    varying = [(weight > 0, times[p]) for p, weight in taken.items() if not weight.is_constant]
    if not varying:
        return fixed or [ONE]
    idle = fixed[0] if fixed else where(any_of(*(t for t, _ in varying)), add(*map(var, taken)), 1)
    return [*fixed, *(where(test, degree, idle) for test, degree in varying)]


def _assertions(net: Net, events: Sequence[Event]) -> Iterator[Assertion]:
    """What must hold wherever a transition is enabled, and cannot be seen from the net alone."""

    @cache
    def can_fire(priority: int) -> Expr:
        return any_of(*(event.weight > 0 for event in events if event.priority >= priority))

    for transition, event in zip(net.transitions, events, strict=True):
        rule = event.parts[0][0]
        # Storm gives weight 0 to a choice that it leaves open: such a net is no Markov chain.
        if event.priority and rule.weight is ZERO:
            yield Assertion(
                ~rule.guard | can_fire(event.priority),
                f"the immediate transition '{event.action}' has weight 0, and so have all that "
                "compete with it: give one of them a positive weight",
                event.position,
            )
        for arc in transition.arcs:
            if not arc.weight.is_constant and (is_count := _is_count(arc.weight)) is not TRUE:
                yield Assertion(
                    any_of(~rule.guard, is_count, can_fire(event.priority + 1)),
                    f"{_describe(arc, transition)} is negative or not whole: "
                    "round it, and keep it from going below 0",
                    arc.position,
                )


def _is_count(value: Expr) -> Expr:
    return all_of(
        never_negative(value) or value >= 0, value.is_whole or value.eq(call("floor", value))
    )
