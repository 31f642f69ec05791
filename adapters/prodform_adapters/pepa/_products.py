"""A small cooperation as one component, so that an array of it can be held as counts."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

from prodform_adapters.pepa._components import Activity, Component, apparent_rate, by_action
from prodform_adapters.pepa._terms import TAU, Actions


def hidden(component: Component, actions: Actions) -> Component:
    """The component with these actions renamed to tau."""
    renamed = {
        action: TAU if actions is None or action in actions else action
        for action in component.alphabet
    }
    return component._replace(
        key=object(),
        activities=[a._replace(action=renamed[a.action]) for a in component.activities],
        alphabet=tuple(dict.fromkeys(renamed.values())),
    )


def cooperating(
    left: Component, actions: Actions, right: Component, limit: int
) -> Component | None:
    """The pairs of states that the two reach.

    None if there are more than `limit`, or if one of them has no apparent rate: whether that
    is an error depends on the rest of the system.
    """
    common = {*left.alphabet} & {*right.alphabet} - {TAU}
    shared = common if actions is None else set(actions)
    lefts, rights = _by_source(left), _by_source(right)
    pairs = [(left.start, right.start)]
    index = {pairs[0]: 0}
    activities = []
    for source, (i, j) in enumerate(pairs):
        moves = [(a, (a.target, j)) for a in lefts[i] if a.action not in shared]
        moves += [(a, (i, a.target)) for a in rights[j] if a.action not in shared]
        theirs = by_action(rights[j])
        for action, ours in by_action(lefts[i]).items():
            if action in shared and action in theirs:
                sides = ours[i], theirs[action][j]
                if any(a.passive != side[0].passive for side in sides for a in side):
                    return None
                moves += _joint(*sides)
        for activity, pair in moves:
            if pair not in index:
                index[pair] = len(pairs)
                pairs.append(pair)
            activities.append(activity._replace(source=source, target=index[pair]))
        if len(pairs) > limit:
            return None
    return Component(
        object(),
        [f"{left.labels[i]}|{right.labels[j]}" for i, j in pairs],
        [left.names[i] + right.names[j] for i, j in pairs],
        activities,
        tuple(dict.fromkeys(left.alphabet + right.alphabet)),
        0,
        left.position,
    )


def _by_source(component: Component) -> list[list[Activity]]:
    leaving: list[list[Activity]] = [[] for _ in component.labels]
    for activity in component.activities:
        leaving[activity.source].append(activity)
    return leaving


def _joint(
    left: list[Activity], right: list[Activity]
) -> Iterator[tuple[Activity, tuple[int, int]]]:
    ours, theirs = apparent_rate(left), apparent_rate(right)
    passive, slower = min((left[0].passive, ours), (right[0].passive, theirs))
    for a, b in product(left, right):
        rate = a.rate / ours * (b.rate / theirs) * slower
        yield a._replace(rate=rate, passive=passive), (a.target, b.target)
