"""Fitting events to PRISM's modules, where a command updates only its own module's variables.

Automata that one part of an event updates share a module. Where two parts of an event then fall
in one module, their commands are multiplied out.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import groupby, product
from typing import NamedTuple, TypeAlias

from prodform.errors import InputError, Position
from prodform.expr import TRUE, add, all_of, any_of, multiply, nodes, where
from prodform.ir import Automaton, Event, Model, Rule
from prodform_adapters.prism._assertions import near_one
from prodform_adapters.prism._proofs import implies, is_one
from prodform_adapters.prism._spelling import Names

MAX_WRITTEN_UPDATES = 1_000_000

Command: TypeAlias = tuple[Rule, ...]
"""Rules with one guard."""


class Module(NamedTuple):
    name: str
    automata: list[Automaton]
    commands: list[tuple[str, Command]]


class Layout(NamedTuple):
    """The modules, and the labels that stand for each action; None if actions were merged."""

    modules: list[Module]
    labels: dict[str, list[str]] | None


def lay_out(model: Model) -> Layout:
    """Modules whose default parallel composition is the model's chain."""
    events: Sequence[Event] = [event for event in model.events if all(event.parts)]
    uniform = model.time == "continuous" or _has_distributions(model, events)
    merged = not uniform and len(events) > 1
    if merged:
        rules = [rule for event in events for rule in _combined(event.parts, event.position)]
        events = [Event("", (tuple(rules),))]
    modules, home = _modules(model, events)
    placed = [_place(event, modules, home) for event in events]
    labels = _Labels(events, placed)
    for number, (event, parts) in enumerate(zip(events, placed, strict=True)):
        for place, shared in parts.items():
            choices = [_commands(model, part) if uniform else [_scaled(part)] for part in shared]
            _check_size(shared, event.position)
            for commands in product(*choices):
                command = tuple(_combined(commands, event.position))
                modules[place].commands.append((labels.of_event[number], command))
    return Layout(modules, None if merged else labels.of_action)


def _runs(part: Iterable[Rule]) -> list[Command]:
    return [tuple(run) for _, run in groupby(part, key=lambda rule: (rule.guard, rule.position))]


def _has_distributions(model: Model, events: Iterable[Event]) -> bool:
    """Whether each command's weights sum to 1: then PRISM's fair choice is the model's draw."""
    automata = {automaton.name: automaton for automaton in model.automata}
    asserted = set(nodes(assertion.test for assertion in model.assertions))
    for command in (run for event in events for part in event.parts for run in _runs(part)):
        total = add(*(rule.weight for rule in command))
        if not (
            is_one(total)
            or near_one(total) in asserted
            or implies(command[0].guard, near_one(total, 1e-12), automata)
        ):
            return False
    return True


def _scaled(part: tuple[Rule, ...]) -> Command:
    """One command that draws among the enabled rules by weight."""
    weights = [where(rule.guard, rule.weight, 0) for rule in part]
    total = add(*weights)
    return tuple(Rule(total > 0, w / total, r.updates) for r, w in zip(part, weights, strict=True))


def _commands(model: Model, part: tuple[Rule, ...]) -> list[Command]:
    """PRISM refuses an enabled command whose rates are all 0, so the guard excludes that."""
    commands = _runs(part)
    for place, command in enumerate(commands if model.time == "continuous" else ()):
        guard, tests = command[0].guard, [rule.weight.ne(0) for rule in command]
        automata = {name: model[name] for e in (guard, *tests) for name in e.variables}
        if not any(test is TRUE or implies(guard, test, automata) for test in tests):
            commands[place] = tuple(r._replace(guard=guard & any_of(*tests)) for r in command)
    return commands


def _check_size(parts: Sequence[Sequence[Rule]], position: Position | None) -> None:
    if len(parts) > 1 and math.prod(map(len, parts)) > MAX_WRITTEN_UPDATES:
        raise InputError(
            "PRISM can express this synchronisation only as more than the limit of "
            f"{MAX_WRITTEN_UPDATES:,} updates: convert to yaml instead",
            position,
        )


def _combined(parts: Sequence[Sequence[Rule]], position: Position | None) -> Iterable[Rule]:
    """One rule for each way of taking a rule from every part."""
    if len(parts) == 1:
        return parts[0]
    _check_size(parts, position)
    return (
        Rule(
            all_of(*(rule.guard for rule in rules)),
            multiply(*(rule.weight for rule in rules)),
            tuple(update for rule in rules for update in rule.updates),
        )
        for rules in product(*parts)
    )


def _written(part: Iterable[Rule]) -> list[str]:
    return [name for rule in part for name, _ in rule.updates]


def _modules(model: Model, events: Sequence[Event]) -> tuple[list[Module], dict[str, int]]:
    """The modules without their commands, and the place of each automaton's module."""
    from networkx.utils import UnionFind

    together = UnionFind(model.index)
    for names in (*model.groups.values(), *(_written(p) for e in events for p in e.parts)):
        together.union(*names)
    # With nothing to synchronise, make no modules that the model does not have.
    if len(model.groups) < 2 and all(len(event.parts) < 2 for event in events):
        together.union(*model.index)
    members: dict[str, list[Automaton]] = {}
    for automaton in model.automata:
        members.setdefault(together[automaton.name], []).append(automaton)
    modules = []
    for automata in members.values():
        owners = {automaton.group or f"{automaton.name}_module" for automaton in automata}
        modules.append(Module(owners.pop() if len(owners) == 1 else model.name, automata, []))
    home = {a.name: place for place, module in enumerate(modules) for a in module.automata}
    return modules, home


_Placement: TypeAlias = dict[int, list[tuple[Rule, ...]]]


def _place(event: Event, modules: list[Module], home: dict[str, int]) -> _Placement:
    """The event's parts by module. One that updates nothing gets a module without variables."""
    placed: _Placement = {}
    spare = len(modules)
    while spare and not modules[spare - 1].automata:
        spare -= 1
    for part in event.parts or ((Rule(),),):
        written = _written(part)
        place = home[written[0]] if written else spare if len(event.parts) > 1 else 0
        if place == len(modules):
            modules.append(Module("condition", [], []))
        spare += place == spare
        placed.setdefault(place, []).append(part)
    return placed


class _Labels:
    """Events keep their action unless PRISM would then synchronise them with each other."""

    def __init__(self, events: Sequence[Event], placed: Sequence[_Placement]) -> None:
        names = Names(event.action for event in events if event.action)
        sharing: dict[str, dict[tuple[str, int], list[int]]] = {}
        for number, (event, parts) in enumerate(zip(events, placed, strict=True)):
            lone = ("module", next(iter(parts)) if event.action else 0)
            key = lone if len(parts) == 1 else ("event", number)
            sharing.setdefault(event.action, {}).setdefault(key, []).append(number)
        self.of_event: dict[int, str] = {}
        self.of_action: dict[str, list[str]] = {}
        for action, kinds in sharing.items():
            for count, ((kind, _), numbers) in enumerate(kinds.items(), 1):
                if not action:
                    label = "" if kind == "module" else names.fresh(f"step_{count}")
                else:
                    label = names[action] if len(kinds) == 1 else names.fresh(f"{action}_{count}")
                self.of_action.setdefault(action, []).append(label)
                self.of_event |= dict.fromkeys(numbers, label)
