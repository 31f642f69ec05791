"""Immediate transitions that only route tokens, folded into the timed ones before them.

A *junction* is a place whose tokens leave at once, each by a choice with fixed weights that
depends on nothing else. If all immediate transitions leave junctions, the order in which they fire
cannot matter, and the net has no need of vanishing markings.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from prodform.expr import Expr, const, linear, var
from prodform.ir import Event, Measure, Model, Rule

MAX_OUTCOMES = 1_000

Tokens = frozenset[tuple[str, int]]


class _Branch(NamedTuple):
    action: str
    weight: float
    given: Mapping[str, int]


class _Fate(NamedTuple):
    """The chance of each set of tokens that comes to rest, and the mean firings on the way."""

    outcomes: dict[Tokens, float]
    firings: dict[str, float]


class _NotRouting(Exception):
    """Some immediate transition does more than route."""


def without_routing(model: Model) -> Model:
    """The same chain with timed events alone, if that can be had; otherwise the model itself."""
    actions = {event.action for event in model.events}
    if not model.has_immediate_events or model.assertions or len(actions) < len(model.events):
        return model
    timed = [event for event in model.events if not event.priority]
    try:
        fates = _fates(_junctions(model))
        folded = [_folded(event, fates) for event in timed]
    except (_NotRouting, CycleError):
        return model
    events = tuple(event for event, _ in folded)
    flows: dict[str, list[tuple[str, Expr]]] = {}
    for event, firings in folded:
        flows[event.action] = [(event.action, const(1))]
        for action, mean in firings.items():
            flows.setdefault(action, []).append((event.action, const(mean)))
    measures = (
        measure._replace(flows=tuple(flows.get(measure.name, ())))
        if isinstance(measure, Measure) and measure.flows
        else measure
        for measure in model.measures
    )
    return replace(model, events=events, measures=tuple(measures))


def _change(place: str, new: Expr) -> int:
    form = linear(new)
    if form is None or form[0] != {place: 1}:
        raise _NotRouting
    return int(form[1])


def _junctions(model: Model) -> dict[str, list[_Branch]]:
    junctions: dict[str, list[_Branch]] = {}
    priorities: dict[str, int] = {}
    for event in (event for event in model.events if event.priority):
        guard, weight, updates, _ = event.parts[0][0]
        given = {place: _change(place, new) for place, new in updates}
        place = next(iter(guard.variables), "")
        if (
            guard is not (var(place) > 0)
            or given.pop(place, 0) != -1
            or not weight.is_constant
            or model[place].initial
            or priorities.setdefault(place, event.priority) != event.priority
        ):
            raise _NotRouting
        junctions.setdefault(place, []).append(_Branch(event.action, weight.value, given))
    return junctions


def _fates(junctions: Mapping[str, Sequence[_Branch]]) -> dict[str, _Fate]:
    """What becomes of one token in each junction."""
    onward = {
        place: [other for branch in branches for other in branch.given if other in junctions]
        for place, branches in junctions.items()
    }
    fates: dict[str, _Fate] = {}
    for place in TopologicalSorter(onward).static_order():
        fate, total = _Fate({}, {}), sum(branch.weight for branch in junctions[place])
        for action, weight, given in junctions[place]:
            outcomes, firings = _fate_of(given, fates)
            _add(fate.outcomes, outcomes.items(), weight / total)
            _add(fate.firings, [(action, 1.0), *firings.items()], weight / total)
        fates[place] = fate
    return fates


def _add(totals: dict, amounts: Iterable[tuple[object, float]], scale: float) -> None:
    for key, amount in amounts:
        totals[key] = totals.get(key, 0) + scale * amount


def _fate_of(given: Mapping[str, int], fates: Mapping[str, _Fate]) -> _Fate:
    resting = frozenset(pair for pair in given.items() if pair[0] not in fates)
    outcomes, firings = {resting: 1.0}, dict[str, float]()
    for place in (place for place in given if place in fates):
        _add(firings, fates[place].firings.items(), given[place])
        if given[place] > MAX_OUTCOMES:
            raise _NotRouting
        for _ in range(given[place]):
            outcomes = _together(outcomes, fates[place].outcomes)
    return _Fate(outcomes, firings)


def _together(left: Mapping[Tokens, float], right: Mapping[Tokens, float]) -> dict[Tokens, float]:
    if len(left) * len(right) > MAX_OUTCOMES:
        raise _NotRouting
    outcomes: dict[Tokens, float] = {}
    for tokens, chance in left.items():
        sums = (Counter(dict(tokens)) + Counter(dict(other)) for other in right)
        _add(
            outcomes, zip((frozenset(s.items()) for s in sums), right.values(), strict=True), chance
        )
    return outcomes


def _folded(event: Event, fates: Mapping[str, _Fate]) -> tuple[Event, dict[str, float]]:
    """A timed event with a rule for each outcome, and the immediate firings that follow it."""
    guard, weight, updates, position = event.parts[0][0]
    kept = {place: new for place, new in updates if place not in fates}
    if any(name in fates for expr in (guard, weight, *kept.values()) for name in expr.variables):
        raise _NotRouting
    outcomes, firings = _fate_of({p: _change(p, new) for p, new in updates if p in fates}, fates)
    rules = []
    for tokens, chance in outcomes.items():
        after = kept | {place: kept.get(place, var(place)) + n for place, n in sorted(tokens)}
        changed = tuple((place, new) for place, new in after.items() if new is not var(place))
        rules.append(Rule(guard, chance * weight, changed, position))
    return event._replace(parts=(tuple(rules),)), firings
