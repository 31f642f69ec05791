"""The phase process, and the network that is left in each phase."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from prodform.expr import linear
from prodform.ir import Event, Model, Rule
from prodform.views.agents import Agent, Agents, Unsuitable, rules_of, specialised
from prodform.views.graph import changed, dependencies, strong_components

MAX_JOINT_PHASES = 1024


def phase_process(model: Model) -> Agent:
    """The finite process that moves by itself and that the most automata read."""
    needs: list[dict[int, None]] = [{} for _ in model.automata]
    readers = [0] * len(needs)
    for name, other, _, _ in dependencies(model):
        needs[model.index[name]][model.index[other]] = None
    for own in needs:
        for other_place in own:
            readers[other_place] += 1
    candidates = {}
    for members in strong_components(needs):
        inner = [other for member in members for other in needs[member]]
        outside = sum(readers[member] for member in members) - len(inner)
        if outside and set(members).issuperset(inner):
            candidates[tuple(model.automata[member].name for member in members)] = outside
    refusal = Unsuitable("no automaton moves by itself and sets the rates of the others")
    found = []
    for names in sorted(candidates, key=lambda names: -candidates[names]):
        try:
            found.append(_listed(model, names))
        except Unsuitable as error:
            refusal = error
    if not found:
        raise refusal
    # The others stay in the network, and each of their phases is tried within each of these.
    if len(found) > 1 and math.prod(agent.size for agent in found) > MAX_JOINT_PHASES:
        raise Unsuitable(f"the phase processes have more than {MAX_JOINT_PHASES:,} joint states")
    return found[0]


def _listed(model: Model, names: tuple[str, ...]) -> Agent:
    events = (event for event in model.events if set(names).intersection(changed(*event.parts)))
    rules = tuple(rule for event in events for rule in rules_of(event))
    if not set(names).issuperset(Event("", (rules,)).writes):
        raise Unsuitable(f"{names[0]} takes part in events with other automata")
    agent = Agents(model).build(names, [rules]).recurrent()
    if agent.queue or (agent.entries.targets < 0).any():
        raise Unsuitable(f"{agent.name} sets the rates of others, but is unbounded")
    agent.require_solvable()
    return agent


def events_in(model: Model, phase: Mapping[str, int]) -> tuple[Event, ...]:
    """The network's events while the phase process is held in this state."""
    events = []
    for event in model.events:
        if phase.keys().isdisjoint(event.reads + event.writes):
            events.append(event)
            continue
        parts = tuple(_without(specialised(part, phase), phase) for part in event.parts)
        if all(parts) and changed(*parts):
            events.append(event._replace(parts=parts))
    return tuple(events)


def _without(rules: Sequence[Rule], phase: Mapping[str, int]) -> tuple[Rule, ...]:
    return tuple(
        rule._replace(updates=tuple(update for update in rule.updates if update[0] not in phase))
        for rule in rules
    )


def require_two_ways(events: Sequence[Event], title: str) -> None:
    """A network that moves an automaton only one way keeps no positive distribution."""
    ways: dict[str, dict[str, None]] = {}
    for rule in (rule for event in events for part in event.parts for rule in part):
        for name in changed([rule]):
            form = linear(dict(rule.updates)[name])
            way = "moves"
            if form is not None and form[0] == {name: 1}:
                way = "rises" if form[1] > 0 else "falls"
            elif form is not None and not form[0]:
                way = f"goes to {form[1]}"
            ways.setdefault(name, {})[way] = None
    for name, (way, *others) in ways.items():
        if way != "moves" and not others:
            raise Unsuitable(f"in {title}, {name} only {way}")


def network(model: Model, phases: Agent, events: tuple[Event, ...]) -> Model:
    """The model with these events, and with no phase process."""
    automata = [own for own in model.automata if own.name not in phases.names]
    groups = {own.group for own in automata} - {None}
    phase = model[phases.names[0]]
    if len(groups) == 1 and phase.group not in {None, *groups}:
        # A module may have a factor only beside another module, so the phase stays, held still.
        automata.append(phase._replace(low=phase.initial, high=phase.initial, states=()))
    return replace(
        model,
        automata=tuple(automata),
        events=events,
        measures=(),
        assertions=(),
        initial_test=None,
    )
