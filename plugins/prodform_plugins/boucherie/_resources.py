"""Each chain's own rules, with the resources turned into guards that it only reads."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prodform.expr import Expr, all_of, any_of, conjuncts, evaluate
from prodform.ir import Event, Model, Rule
from prodform.views.agents import Unsuitable, rules_of
from prodform.views.graph import changed
from prodform_plugins.boucherie._chains import Roles

_NEAR = 64


class Chain(NamedTuple):
    """`trades` are those of its rules that take or return a resource, less all that blocks them."""

    names: tuple[str, ...]
    rules: list[Rule]
    trades: list[Rule]


def chains_of(model: Model, roles: Roles) -> list[Chain]:
    """Raises `Unsuitable` if a chain takes a resource and never returns it."""
    owner = {name: chain for chain, names in enumerate(roles.chains) for name in names}
    rules = [found for event in model.events for found in _owned(event, owner)]
    free = _free_values(model, roles, [rule for _, rule in rules])
    chains = [Chain(names, [], []) for names in roles.chains]
    uses: dict[tuple[int, str], set[Expr]] = {}
    for chain, rule in rules:
        updates = tuple(update for update in rule.updates if owner.get(update[0]) == chain)
        # A test that a free resource fails is its holder's, for whom it is always true.
        tests = [
            test
            for test in conjuncts(rule.guard)
            if not _is_on_resources(test, roles) or evaluate(test, free)
        ]
        chains[chain].rules.append(Rule(all_of(*tests), rule.weight, updates))
        if any(owner.get(read) != chain for _, value in updates for read in value.variables):
            raise Unsuitable(f"where {updates[0][0]} goes depends on another chain", rule.position)
        if traded := roles.resources.intersection(changed([rule])):
            own = (test for test in tests if all(owner.get(n) == chain for n in test.variables))
            chains[chain].trades.append(Rule(all_of(*own), updates=updates))
            for name, value in rule.updates:
                if name in traded:
                    uses.setdefault((chain, name), set()).add(value)
    for (chain, name), values in uses.items():
        if len(values) == 1:
            user = roles.chains[chain][0]
            raise Unsuitable(f"{name} moves with {user}, but is not taken and then returned by it")
    return chains


def with_bounded_resources(model: Model, roles: Roles) -> Model:
    """A place that is only lent out never holds more than it does at first, or than one token."""
    automata = (
        own._replace(high=max(own.initial, 1))
        if own.high is None and (roles.resources or max(map(len, roles.chains), default=0) > 1)
        else own
        for own in model.automata
    )
    return replace(model, automata=tuple(automata))


def _owned(event: Event, owner: Mapping[str, int]) -> Iterator[tuple[int, Rule]]:
    parts = []
    for part in event.parts:
        # A resource that can take part from several of its states is still one condition.
        if len({rule.weight for rule in part}) == 1 and not owner.keys() & changed(part):
            updates = tuple(update for rule in part for update in rule.updates)
            part = (Rule(any_of(*(rule.guard for rule in part)), part[0].weight, updates),)
        parts.append(part)
    for rule in rules_of(event._replace(parts=tuple(parts))):
        movers = [owner[name] for name in changed([rule]) if name in owner]
        if movers:
            yield movers[0], rule


def _is_on_resources(test: Expr, roles: Roles) -> bool:
    return roles.resources.issuperset(test.variables)


def _free_values(model: Model, roles: Roles, rules: list[Rule]) -> dict[str, int]:
    """A resource is free at the start, unless a chain is already waiting for another value."""
    free = dict(model.initial)
    memo: dict[Expr, object] = {}
    for rule in rules if roles.resources else ():
        failing = [t for t in conjuncts(rule.guard) if not evaluate(t, model.initial, memo)]
        if all(_is_on_resources(test, roles) for test in failing):
            for test in failing:
                own = model[test.variables[0]]
                values = np.arange(_NEAR) + (own.low or 0)
                passing = values[evaluate(test, ChainMap({own.name: values}, free))]
                free[own.name] = int(passing[0]) if passing.size else own.initial
    return free
