"""Which automata are the competing chains, and which are only resources.

Every transition moves exactly one chain. So the chains are an exact cover of the sets of
automata that move together, and whatever else moves is a resource.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from prodform.expr import ONE, linear
from prodform.ir import Event, Model
from prodform.views.agents import Unsuitable, rules_of
from prodform.views.graph import changed, strong_components

Names = tuple[str, ...]


class Roles(NamedTuple):
    chains: list[Names]
    resources: frozenset[str]


def roles(model: Model, partition: Sequence[Names]) -> Roles:
    """A chain is a set of places that one token travels through, or else one of the agents."""
    chains = _places(model) or _agents(model, partition)
    if len(chains) < 2:
        raise Unsuitable("the model does not fall into two or more chains")
    own = {name for names in chains for name in names}
    moved = (name for event in model.events for name in changed(*event.parts))
    return Roles(chains, frozenset(moved) - own)


def _agents(model: Model, partition: Sequence[Names]) -> list[Names]:
    leader = {name: names[0] for names in partition for name in names}
    together: dict[Names, Event] = {}
    active: set[str] = set()
    for event in model.events:
        parts = [changed(part) for part in event.parts]
        sets = [changed([rule]) for rule in event.parts[0]] if len(parts) == 1 else [sum(parts, ())]
        for names in filter(None, sets):
            together.setdefault(tuple(dict.fromkeys(leader[name] for name in names)), event)
        for part, names in zip(event.parts, parts, strict=True):
            if len(parts) > 1 and any(rule.weight is not ONE for rule in part):
                active.update(leader[name] for name in names)
    chosen = _exact_cover(together, active)
    return [names for names in partition if names[0] in chosen]


def _places(model: Model) -> list[Names] | None:
    """The chains, if every transition takes tokens from some places and puts them in others."""
    bags: dict[Names, Event] = {}
    arcs = []
    for event in model.events:
        if any(len(part) > 1 for part in event.parts[1:]):
            return None
        for rule in rules_of(event):
            shifts = {}
            for name, value in rule.updates:
                form = linear(value)
                if form is None or form[0] != {name: 1}:
                    return None
                shifts[name] = form[1]
            taken, put = (tuple(sorted(n for n in shifts if shifts[n] == by)) for by in (-1, 1))
            if taken and put:
                bags |= {taken: event, put: event}
                arcs.append(taken + put)
            elif any(shifts.values()):
                return None
    try:
        chosen = _exact_cover(bags, ())
    except Unsuitable:
        return None
    linked: list[list[int]] = [[] for _ in model.automata]
    for arc in arcs:
        source, target = (model.index[name] for name in arc if name in chosen)
        linked[source].append(target)
        linked[target].append(source)
    components = (found for found in strong_components(linked) if len(found) > 1)
    chains = [tuple(model.automata[place].name for place in found) for found in components]
    one_token = all(sum(model.initial[name] for name in names) == 1 for names in chains)
    return chains if one_token else None


def _exact_cover(sets: dict[Names, Event], preferred: Collection[str]) -> set[str]:
    """One name from each set. Where nothing forces the choice, it falls on the least shared."""
    containing: dict[str, list[Names]] = {}
    for names in sets:
        for name in names:
            containing.setdefault(name, []).append(names)
    verdict = {names[0]: True for names in sets if len(names) == 1}
    pending = list(reversed(sets))
    unforced = list(reversed(sets))
    while pending or unforced:
        forced = bool(pending)
        names = pending.pop() if forced else unforced.pop()
        taken = [name for name in names if verdict.get(name)]
        free = [name for name in names if name not in verdict]
        if len(taken) > 1 or not (taken or free):
            shown, event = " and ".join((taken or names)[:2]), sets[names]
            raise Unsuitable(
                f"{event.label} moves {shown} together, and not as a chain with its resource",
                event.position,
            )
        if not taken and forced and len(free) > 1:
            continue
        best = taken or [min(free, key=lambda name: (name not in preferred, len(containing[name])))]
        for name in free:
            verdict[name] = name in best
            pending += containing[name]
    return {name for name, is_chain in verdict.items() if is_chain}
