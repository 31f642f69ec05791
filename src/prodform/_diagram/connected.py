"""Proofs that a described set is a single class."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from prodform._diagram.arrays import Bools, Ints, components, joined, offsets, rank_rows, spread
from prodform._diagram.layers import Diagram, Layer, Room
from prodform._diagram.pairs import Links, Pairs, starting
from prodform._diagram.tables import moving, table
from prodform._terms import Term, split_by_shift
from prodform.ir import Sum

Bag = frozenset[tuple[str, int]]

_STEPS_PER_ARC, _ARCS_PER_CALL = 8, 200
_MOST_CLASSES, _SPARE_CLASSES = 200, 100
_MOST_RETURN_STEPS = 100_000


def is_connected(diagram: Diagram, terms: Iterable[Term], room: Room) -> bool:
    """Whether transitions, taken in either direction, are shown to join all the states.

    From the bottom up, each node is split into the classes that the terms below it join. An arc
    into such a class is a connected set, and the terms that start at its layer join the arcs.
    """
    links = Links()
    starts: dict[int, dict[int, None]] = {}
    for term in moving(terms):
        depth, link = links.add(
            [(diagram.depth[k], m, table(diagram, k, m)) for k, m in term.operators.items()]
        )
        starts.setdefault(depth, {})[link] = None
    split = list(diagram.layers)
    completed = _Completion(links, split, room)
    classes: Ints = np.arange(2)
    for depth in reversed(range(len(split))):
        layer = split[depth]
        room.take(0, float(np.diff(classes)[layer.target].sum()))
        arcs, target = spread(classes[layer.target], classes[layer.target + 1])
        source, symbol = layer.source[arcs], layer.symbol[arcs]
        layer = Layer(layer.coordinate, layer.size, layer.values, source, symbol, target)
        steps, below = links.advance(depth, layer, starting(layer.size, [*starts.get(depth, ())]))
        real = completed(depth + 1, below)[steps.onward]
        labels, members = components(arcs.size, steps.arc[real], steps.other_arc[real])
        if members.size > _MOST_CLASSES * layer.size + _SPARE_CLASSES:
            return False
        order = np.argsort(labels, kind="stable")
        split[depth] = Layer(
            layer.coordinate,
            members.size,
            layer.values,
            labels[order],
            symbol[order],
            target[order],
        )
        classes = offsets(source[members], layer.size)
    return split[0].size == 1


class _Completion:
    """Whether pairs lead to a state and its neighbour. Each pair is walked down only once."""

    def __init__(self, links: Links, layers: list[Layer], room: Room) -> None:
        self._links, self._layers, self._room = links, layers, room
        self._known: dict[int, tuple[Pairs, Bools]] = {}

    def __call__(self, depth: int, pairs: Pairs) -> Bools:
        """An entry for each pair, and a last one that serves the place -1."""
        walked = []
        while pairs.node.size:
            known, results = self._known.get(depth, (starting(0, []), np.zeros(0, dtype=bool)))
            both = joined([known, pairs])
            ranks, kinds = rank_rows(both, both.node.size)
            places = np.full(kinds.size, -1)
            places[ranks[: results.size]] = np.arange(results.size)
            places = places[ranks[results.size :]]
            fresh = Pairs(*(array[places < 0] for array in pairs))
            places[places < 0] = results.size + np.arange(fresh.node.size)
            steps, pairs = self._links.advance(depth, self._layers[depth], fresh)
            self._room.take(0, (steps.pair.size + both.node.size) / _STEPS_PER_ARC + _ARCS_PER_CALL)
            walked.append((joined([known, fresh]), results, places, steps.pair, steps.onward))
            depth += 1
        completed = np.ones(1, dtype=bool)
        for known, results, places, pair, onward in reversed(walked):
            depth -= 1
            found = np.bincount(pair[completed[onward]], minlength=known.node.size - results.size)
            self._known[depth] = known, np.concatenate((results, found > 0))
            completed = np.append(self._known[depth][1][places], True)
        return completed


def can_return(diagram: Diagram, terms: Iterable[Term], room: Room) -> bool:
    """Whether every transition is shown to be undone by a fixed sequence of others.

    A term leads from the bag that it takes to the bag that it gives. The way back in that graph
    must be enabled wherever the term is. A connected set is then strongly connected.
    """
    edges: list[tuple[Bag, Bag, Term]] = []
    for whole in moving(terms):
        for term, shifts in split_by_shift(whole, diagram.ranges, diagram.ranges):
            taken = frozenset((name, -shift) for name, shift in shifts.items() if shift < 0)
            given = frozenset((name, shift) for name, shift in shifts.items() if shift > 0)
            if shifts:
                edges.append((taken, given, term))
    leaving: dict[Bag, dict[Bag, Term]] = {}
    for taken, given, term in sorted(edges, key=lambda edge: len(edge[2].operators)):
        leaving.setdefault(taken, {}).setdefault(given, term)
    work = 0
    for taken, given, term in edges:
        room.budget.tick()
        back = _route(leaving, given, taken)
        work += len(back)
        if work > _MOST_RETURN_STEPS * room.effort or not _follows(diagram, term, back):
            return False
    return True


def _route(leaving: dict[Bag, dict[Bag, Term]], start: Bag, end: Bag) -> list[Term]:
    """The terms along a shortest path, or none if there is no path."""
    before = {start: start}
    queue = deque([start])
    while queue and end not in before:
        bag = queue.popleft()
        for reached in leaving.get(bag, ()):
            if reached not in before:
                before[reached] = bag
                queue.append(reached)
    route = []
    while end in before and end != start:
        route.append(leaving[before[end]][end])
        end = before[end]
    return route[::-1]


def _follows(diagram: Diagram, term: Term, back: Sequence[Term]) -> bool:
    """Whether in each state where the term is enabled, the whole route back is enabled after it."""
    reached: dict[Sum, Ints] = {}
    enabled: dict[int, Bools] = {}
    for step in (term, *back):
        for key, moves in step.operators.items():
            size = diagram.layers[diagram.depth[key]].values.size
            source, target, _ = table(diagram, key, moves)
            # The spare last entry keeps a blocked symbol, -1, blocked.
            onward = np.full(size + 1, -1)
            onward[source] = target
            reached[key] = onward[reached.get(key, slice(size))]
            if step is term:
                enabled[diagram.depth[key]] = reached[key] >= 0
    if not back:
        return diagram.find(enabled) is None
    blocked = {diagram.depth[key]: symbols < 0 for key, symbols in reached.items()}
    return not diagram.meets(enabled, blocked)
