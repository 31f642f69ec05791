"""The proof that a described set is connected, when transitions may be walked either way.

With a positive, summable stationary measure on a closed set, every state is recurrent, so this
shows that the whole set is one class. Automata are *freed* block by block: once a block is free,
any two states that differ only in free automata are connected. A later block may then use a
transition that moves free automata too, or that needs them to stand somewhere in particular.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Container, Iterable

import numpy as np

from prodform._sets.axes import Operator
from prodform._sets.described import DescribedSet, Step
from prodform._sets.polytope import Polytope
from prodform._terms import coordinate_of, meet, span
from prodform.ir import Sum

Shift = dict[str, int]


def unconnected(
    space: DescribedSet, steps: list[Step] | None = None, among: Container[str] | None = None
) -> list[str]:
    """The automata whose values are not shown to be connected. With none, the proof is whole.

    It may be asked with only some `steps`, and `among` some automata, taking the rest as free.
    """
    polytope = space.polytope
    blocks = polytope.blocks
    home = {name: place for place, (names, _) in enumerate(blocks) for name in names}
    fixed = {name for name, (low, high) in polytope.ranges.items() if low == high}
    fixed.update(name for name in home if among is not None and name not in among)
    free = {place for place, (names, _) in enumerate(blocks) if fixed.issuperset(names)}
    waiting: dict[int, list[tuple[Step, set[int], set[int]]]] = {}
    usable: dict[int, list[Step]] = {}
    queue: deque[int] = deque()

    def consider(step: Step, moved: set[int], needed: set[int]) -> None:
        left = (moved | needed) - free
        if len(left) == 1 and left <= moved:
            usable.setdefault(min(left), []).append(step)
            queue.extend(left)

    for step in space.steps if steps is None else steps:
        moved = {home[key[0][0]] for key, own in step.operators.items() if _moves(key, own)}
        needed = _needed(space, step, home)
        if needed is not None:
            consider(step, moved, needed)
            for place in sorted(moved | needed):
                waiting.setdefault(place, []).append((step, moved, needed))
    while queue:
        place = queue.popleft()
        if (
            place not in free
            and usable[place]
            and _connects(polytope, *blocks[place], usable[place])
        ):
            free.add(place)
            for entry in waiting.get(place, ()):
                consider(*entry)
        while queue and queue[0] == place:
            queue.popleft()
    return [name for name, place in home.items() if place not in free and name not in fixed]


def _moves(key: Sum, operator: Operator) -> bool:
    return len(key) == 1 and operator.shift != 0


def _needed(space: DescribedSet, step: Step, home: dict[str, int]) -> set[int] | None:
    """The lone automata that must stand somewhere in particular for the step to fire.

    None unless, as for the others, it fires whenever its source and target lie in the set.
    """
    polytope = space.polytope
    names = [key[0][0] for key in step.operators if len(key) == 1]
    lone = {coordinate_of(name) for name in names if name not in polytope.limiting}
    needed = {home[key[0][0]] for key in lone if not step.operators[key].is_everywhere}
    if len(lone) == len(step.operators):
        return needed
    room = {}
    for key, operator in step.operators.items():
        low, high = polytope.bounds(key)
        if key in lone:
            room[key] = operator.outflow.hull
        elif operator.shift is None:
            return None
        else:
            room[key] = meet((low, high), (low - operator.shift, high - operator.shift))
    tied = [key for key in step.operators if key not in lone]
    windows = {key: meet(room[key], polytope.window(key, room, names)) for key in tied}
    if all(low <= high for low, high in windows.values()) and all(
        step.operators[key].outflow.is_positive(window) for key, window in windows.items()
    ):
        return needed
    return None


def _connects(polytope: Polytope, names: list[str], sums: list[Sum], steps: list[Step]) -> bool:
    if not sums:
        key = coordinate_of(names[0])
        return _spans({step.operators[key]: None for step in steps})
    names = [name for name in names if polytope.ranges[name][0] < polytope.ranges[name][1]]
    inside = set(names)
    shifts = [
        {
            key[0][0]: own.shift
            for key, own in step.operators.items()
            if len(key) == 1 and own.shift and key[0][0] in inside
        }
        for step in steps
    ]
    return _circulates(polytope, names, sums, shifts) or _drains(polytope, names, sums, shifts)


def _spans(operators: Iterable[Operator]) -> bool:
    """Whether these operators' arcs connect every value of their axis."""
    operators = list(operators)
    axis = operators[0].axis
    for own in operators:
        room = axis.low + (own.shift == -1), axis.high - (own.shift == 1)
        if own.shift in (-1, 1) and own.outflow.is_positive(room):
            return True
    places, sources, targets = (
        np.concatenate([getattr(own, name)[own.weights > 0] for own in operators])
        for name in ("places", "sources", "targets")
    )
    tail = np.arange(axis.head - axis.period, axis.values.size)
    if not any(
        np.isin(tail, places[onward]).all()
        for onward in (targets < sources, targets == sources + 1)
    ):
        return False
    near = (sources <= axis.end) & (targets <= axis.end)
    ends, others = sources[near] - axis.low, targets[near] - axis.low
    label = np.arange(axis.head)
    while (label[ends] != label[others]).any():
        first, second = label[ends], label[others]
        np.minimum.at(label, np.maximum(first, second), np.minimum(first, second))
        while (label[label] != label).any():
            label = label[label]
    return not label.any()


def _circulates(polytope: Polytope, names: list[str], sums: list[Sum], shifts: list[Shift]) -> bool:
    """A fixed number of alike customers can be arranged at will on a connected graph of places."""
    low, high = polytope.constraints[sums[0]]
    weights = dict(sums[0])
    if len(sums) > 1 or low != high or len({abs(weights[name]) for name in names}) > 1:
        return False
    neighbours: dict[str, list[str]] = {}
    for shift in shifts:
        if len(shift) == 2 and all(abs(step) == 1 for step in shift.values()):
            a, b = shift
            neighbours.setdefault(a, []).append(b)
            neighbours.setdefault(b, []).append(a)
    return len(_reached(names[:1], neighbours)) == len(names)


def _drains(polytope: Polytope, names: list[str], sums: list[Sum], shifts: list[Shift]) -> bool:
    """Under capacities, every state can be emptied: customers leave, or move to where they take
    no more room and can leave in their turn. An equation counts as a capacity if it has a slack."""
    ranges, inside = polytope.ranges, set(names)
    slacks: set[str] = set()
    usage: dict[str, dict[Sum, int]] = {name: {} for name in names}
    for pairs in sums:
        low, high = polytope.constraints[pairs]
        if low == high:
            own = [n for n, w in pairs if w == 1 and n in inside and len(polytope.limiting[n]) == 1]
            if not own:
                return False
            slack = max(own, key=lambda name: ranges[name][1] - ranges[name][0])
            slacks.add(slack)
            low -= ranges[slack][1] - ranges[slack][0]
        if low > span(pairs, ranges)[0] or any(weight < 0 for _, weight in pairs):
            return False
        for name, weight in pairs:
            usage.get(name, {})[pairs] = weight
    exits: list[str] = []
    feeders: dict[str, list[str]] = {}
    for shift in shifts:
        moved = {name: step for name, step in shift.items() if name not in slacks}
        if sorted(moved.values()) in ([-1], [1]):
            exits += moved
        elif sorted(moved.values()) == [-1, 1]:
            for a, b in (tuple(moved), tuple(moved)[::-1]):
                if all(weight <= usage[a].get(key, 0) for key, weight in usage[b].items()):
                    feeders.setdefault(b, []).append(a)
    return len(_reached(exits, feeders)) == len(names) - len(slacks)


def _reached(starts: Iterable[str], neighbours: dict[str, list[str]]) -> set[str]:
    seen = set(starts)
    stack = list(seen)
    while stack:
        for name in neighbours.get(stack.pop(), ()):
            if name not in seen:
                seen.add(name)
                stack.append(name)
    return seen
