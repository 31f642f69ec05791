"""The reachable set by saturation, with no need to know any automaton's values in advance."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from prodform._budget import Budget
from prodform._diagram.forest import Forest, Link
from prodform._diagram.layers import Diagram, Layer, Room
from prodform._diagram.tables import moving
from prodform._terms import Interval, Local, Term, arcs
from prodform.errors import LimitError
from prodform.ir import Sum

MAX_WORK = 10_000_000

_WORK_PER_OPERATOR = 300
_BLOCK = 128
_TICK_WORK = 20_000


class _Meter:
    """Counts the steps of a search, and ends it when they run out."""

    def __init__(self, budget: Budget, work: float) -> None:
        self._budget, self._left, self._next_tick = budget, work, 0

    def spend(self, work: int) -> None:
        self._left -= work
        self._next_tick -= work
        if self._next_tick < 0:
            self._next_tick = _TICK_WORK
            self._budget.tick("building the state set")
            if self._left < 0:
                raise LimitError("the state set is unbounded, or too wide for a diagram")


class _Operator(dict[int, list[int]]):
    """The targets from each value, tabulated a block at a time as values turn up."""

    def __init__(self, moves: Local, limits: Interval, meter: _Meter) -> None:
        self._moves, self._limits, self._meter = moves, limits, meter

    def __missing__(self, value: int) -> list[int]:
        low, high = self._limits
        start = value - value % _BLOCK
        values = np.arange(max(start, low), min(start + _BLOCK, high + 1), dtype=np.int64)
        self._meter.spend(4 * values.size)
        places, targets, weights = arcs(self._moves, values)
        kept = (weights > 0) & (weights < np.inf) & (targets >= low) & (targets <= high)
        kept &= targets == np.floor(targets)
        self.update((source, []) for source in values.tolist())
        for source, target in zip(values[places[kept]].tolist(), targets[kept], strict=True):
            self[source].append(int(target))
        return self[value]


def saturate(
    order: Sequence[Sum],
    terms: Sequence[Term],
    initial: Mapping[str, int],
    limits: Mapping[Sum, Interval],
    room: Room,
) -> Diagram:
    """The states reached by transitions that have proper weights and keep within the limits."""
    # Work in proportion to the model is always allowed: reading the model took as long.
    work = MAX_WORK * room.effort + _WORK_PER_OPERATOR * sum(len(t.operators) for t in terms)
    meter = _Meter(room.budget, work)
    forest = Forest(_linked(order, terms, limits, meter), meter.spend)
    # Calls between Python functions use no machine stack, so a deep diagram is safe.
    allowed = sys.getrecursionlimit()
    sys.setrecursionlimit(allowed + 4 * len(order))
    try:
        root = forest.reach([sum(weight * initial[name] for name, weight in key) for key in order])
    finally:
        sys.setrecursionlimit(allowed)
    return _layered(order, forest, root, room)


def _linked(
    order: Sequence[Sum], terms: Iterable[Term], limits: Mapping[Sum, Interval], meter: _Meter
) -> list[list[Link]]:
    """For each layer, the terms that start there. They share operators and tails."""
    depths = {key: depth for depth, key in enumerate(order)}
    operators: dict[tuple[Local, Interval], _Operator] = {}
    links: dict[tuple[int, Local, Link | None], Link] = {}
    starts: list[dict[Link, None]] = [{} for _ in order]
    for term in moving(terms):
        link = None
        for key in sorted(term.operators, key=depths.__getitem__, reverse=True):
            moves, ends = term.operators[key], limits[key]
            operator = operators.setdefault((moves, ends), _Operator(moves, ends, meter))
            link = links.setdefault((depths[key], moves, link), Link(depths[key], operator, link))
        assert link is not None
        starts[link.depth][link] = None
    return [list(own) for own in starts]


def _layered(order: Sequence[Sum], forest: Forest, root: int, room: Room) -> Diagram:
    layers, nodes = [], {root: 0}
    for key in order:
        room.take(len(nodes), 0)
        below: dict[int, int] = {}
        rows = [
            (source, value, below.setdefault(child, len(below)))
            for node, source in nodes.items()
            for value, child in sorted(forest.nodes[node].items())
        ]
        layers.append(Layer.of(key, *np.array(rows, dtype=np.int64).T.copy()))
        nodes = below
    return Diagram(layers)
