"""From a PEPA file to the IR: events, measures, and the conditions that make a model legal."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import PurePath

from prodform.errors import InputError, suggest
from prodform.expr import FALSE, ONE, TRUE, add, evaluate
from prodform.ir import Assertion, Event, Measure, Model, Rule
from prodform.plugin import Source
from prodform_adapters.pepa._components import Activity, Component, Components
from prodform_adapters.pepa._offers import Interleaving, Move, Offer, unhindered
from prodform_adapters.pepa._rates import Rates
from prodform_adapters.pepa._specification import read
from prodform_adapters.pepa._system import System
from prodform_adapters.pepa._terms import TAU


def translate(source: Source) -> Model:
    """The model that the text describes."""
    specification = read(source.text)
    source.check_files()
    source.check_constants([*specification.rates, *specification.commented])
    rates = Rates(specification, source.constants)
    components = Components(specification, rates, source.file)
    system = System(specification, rates, components)
    done = {action for component in system.leaves.values() for action in component.alphabet}
    idle = system.shared - done
    for component in system.leaves.values():
        _refuse_stranded(component, system.shared, idle)

    labelled = [(action, action, offer) for action, offer in system.offers.items()]
    labelled += [(TAU, action, offer) for action, offer in system.hidden]
    live = [(label, action, o) for label, action, offer in labelled for o in _alternatives(offer)]
    live.sort(key=lambda entry: entry[2].position)
    events = [
        _event(label, move)
        for label, _, offer in live
        if offer.active is not FALSE
        for move in offer.moves(unhindered)
    ]
    occupancy = system.layout.occupancy
    names = occupancy | components.aliases
    actions = dict.fromkeys([*(e.action for e in events), *(label for label, _, _ in labelled)])
    model = Model(
        tuple(system.layout.automata),
        tuple(events),
        (
            *(Measure("mean", name, add(*occupancy.get(name, ()))) for name in names),
            *(Measure("throughput", action, flows=((action, ONE),)) for action in actions),
        ),
        assertions=tuple(a for _, action, offer in live for a in _assertions(action, offer)),
        name=PurePath(source.file).stem,
        constants=rates.constants,
        warnings=(*rates.warnings, *_misspelt(idle, done - system.shared)),
    )
    for assertion in model.assertions:
        if not evaluate(assertion.test, model.initial):
            raise InputError(assertion.message, assertion.position)
    return model


def _alternatives(offer: Offer | None) -> list[Offer]:
    """With no partner left to share an apparent rate with, interleaved offers are independent."""
    return offer.members if isinstance(offer, Interleaving) else [offer] if offer else []


def _event(action: str, move: Move) -> Event:
    """Parts that neither read nor change the state are constant factors of the first other one."""
    position = move[0][0].position
    scale, parts = 1.0, []
    for part in move:
        if all(r.guard is TRUE and r.weight.is_constant and not r.updates for r in part):
            scale *= sum(rule.weight.value for rule in part)
        else:
            parts.append(part)
    first, *rest = parts or [(Rule(position=position),)]
    if scale != 1:
        first = tuple(rule._replace(weight=scale * rule.weight) for rule in first)
    for rule in first:
        if rule.weight.is_constant and not 0 < rule.weight.value < math.inf:
            raise InputError(
                f"a rate of '{action}' is beyond the range of floating point: rescale the rates",
                rule.position,
            )
    return Event(action, (first, *rest), 0, position)


def _assertions(action: str, offer: Offer) -> Iterator[Assertion]:
    for clash, position in offer.clashes():
        yield Assertion(
            ~clash,
            f"one side of a cooperation offers '{action}' both actively and passively, so it has "
            "no apparent rate: make these activities all active or all passive",
            position,
        )
    if offer.passive is not FALSE:
        yield Assertion(~(offer.enabled & offer.passive), _no_partner(action), offer.position)


def _misspelt(idle: set[str], unshared: set[str]) -> Iterator[str]:
    """An action in a set that no component does is legal, but may be a slip that parts a pair."""
    for action in sorted(idle)[:10]:
        if near := suggest(action, unshared):
            yield f"'{action}' is in a cooperation set, but no component does it{near}"


def _refuse_stranded(component: Component, shared: set[str], idle: set[str]) -> None:
    """Refuse a passive activity with no partner that the component can reach all by itself."""
    free: dict[int, list[Activity]] = {}
    for activity in component.activities:
        if activity.action not in shared:
            free.setdefault(activity.source, []).append(activity)
    waiting = [component.start]
    while waiting:
        for activity in free.pop(waiting.pop(), ()):
            if activity.passive:
                causes = [_no_partner(activity.action), *_misspelt(idle, {activity.action})]
                raise InputError(". ".join(causes), activity.position)
            waiting.append(activity.target)


def _no_partner(action: str) -> str:
    if action == TAU:
        return "a passive 'tau' can never find a partner: give the activity a rate"
    return (
        f"the passive action '{action}' can happen with no active partner: give it a rate, "
        "or put it in a cooperation set with a component that does"
    )
