"""The finite automata beside unbounded counters, where they do not fill their ranges.

Such a model can be neither listed nor described. But its finite automata can be listed on their
own, by supposing that every test of an unbounded counter passes, and then merged into one.
"""

from __future__ import annotations

import math

import numpy as np

from prodform._certificate import GroupFactor
from prodform._sets.polytope import linked
from prodform._sets.spaces import Spaces
from prodform.errors import InputError, LimitError
from prodform.expr import ONE, all_of, conjuncts
from prodform.ir import Automaton, Event, Model, Rule

MAX_ROWS = 3_000


def finite_groups(spaces: Spaces) -> list[GroupFactor]:
    """For each cluster of finite automata with holes, the factor 1 on the rows that it may take."""
    model, ranges = spaces.model, spaces.ranges
    if model.initial_test is not None:
        return []
    finite = [name for name, (low, high) in ranges.items() if math.isfinite(high - low)]
    inside = set(finite)
    touched = [[n for n in (*event.writes, *event.reads) if n in inside] for event in model.events]
    groups = []
    for names, _ in linked(finite, (tuple((n, 1) for n in own) for own in touched if own)):
        members = set(names)
        events = [e for e in model.events if members.intersection(e.writes)]
        automata = (
            Automaton(n, int(ranges[n][0]), int(ranges[n][1]), model.initial[n]) for n in names
        )
        alone = Model(tuple(automata), tuple(_projected(event, members) for event in events))
        if any(not members.issuperset(event.reads) for event in alone.events):
            continue
        try:
            chain = Spaces(alone, spaces.budget).chain(MAX_ROWS)
        except (InputError, LimitError):
            # A move that leaves the range may be one that a dropped test forbids.
            continue
        if chain.size < math.prod(ranges[name][1] - ranges[name][0] + 1 for name in names):
            rows = np.unique(np.stack([chain.columns[name] for name in names], axis=1), axis=0)
            groups.append(GroupFactor(names, rows, np.zeros(chain.size)))
    return groups


def _projected(event: Event, names: set[str]) -> Event:
    def projected(rule: Rule) -> Rule:
        tests = (*conjuncts(rule.guard), rule.weight > 0)
        guard = all_of(*(test for test in tests if names.issuperset(test.variables)))
        return Rule(guard, ONE, tuple(update for update in rule.updates if update[0] in names))

    return Event("", tuple(tuple(map(projected, part)) for part in event.parts))
