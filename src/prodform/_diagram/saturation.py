"""The reachable set by saturation (Ciardo, Lüttgen and Siminiceanu).

A node is saturated when its set is closed under every term that touches no layer above it. Only
saturated nodes are stored, so the diagram seldom grows much past its final size.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from prodform._budget import Budget
from prodform._diagram.layers import Diagram, Layer
from prodform._diagram.tables import moving
from prodform._terms import Interval, Local, Term, arcs
from prodform.errors import LimitError
from prodform.ir import Sum

MAX_WORK = 12_000_000

_BLOCK = 128
_CALL_WORK = 6
_TICK_WORK = 20_000
_EMPTY, _END = 0, 1


class _Operator(dict[int, list[int]]):
    """The targets from each value, tabulated a block at a time as values turn up."""

    def __init__(self, moves: Local, limits: Interval) -> None:
        self._moves, self._limits = moves, limits

    def __missing__(self, value: int) -> list[int]:
        low, high = self._limits
        start = value - value % _BLOCK
        values = np.arange(max(start, low), min(start + _BLOCK, high + 1), dtype=np.int64)
        places, targets, weights = arcs(self._moves, values)
        kept = (weights > 0) & (weights < np.inf) & (targets >= low) & (targets <= high)
        kept &= targets == np.floor(targets)
        self.update((source, []) for source in values.tolist())
        for source, target in zip(
            values[places[kept]].tolist(), targets[kept].tolist(), strict=True
        ):
            self[source].append(int(target))
        return self[value]


@dataclass(eq=False, slots=True)
class _Link:
    """What is left of a term from `depth` down, and the images of nodes under it."""

    depth: int
    operator: _Operator
    rest: _Link | None
    images: dict[int, int] = field(default_factory=dict)


def saturate(
    order: Sequence[Sum],
    terms: Iterable[Term],
    initial: Mapping[str, int],
    limits: Mapping[Sum, Interval],
    budget: Budget,
    effort: float,
) -> Diagram:
    """The states reached by transitions that have proper weights and keep within the limits."""
    forest = _Forest(order, budget, MAX_WORK * effort)
    depths = {key: depth for depth, key in enumerate(order)}
    operators: dict[tuple[Local, Interval], _Operator] = {}
    links: dict[tuple[int, Local, _Link | None], _Link] = {}
    for term in moving(terms):
        link = None
        for key in sorted(term.operators, key=depths.__getitem__, reverse=True):
            moves = term.operators[key]
            operator = operators.setdefault((moves, limits[key]), _Operator(moves, limits[key]))
            link = links.setdefault((depths[key], moves, link), _Link(depths[key], operator, link))
        assert link is not None
        forest.starts[link.depth][link] = None
    # Calls between Python functions use no machine stack, so a deep diagram is safe.
    allowed = sys.getrecursionlimit()
    sys.setrecursionlimit(allowed + 3 * len(order))
    try:
        node = _END
        for depth, key in reversed(list(enumerate(order))):
            node = forest.close(depth, {sum(w * initial[name] for name, w in key): node})
    finally:
        sys.setrecursionlimit(allowed)
    return forest.diagram(node)


class _Forest:
    """Nodes by number, each a map from values to children."""

    def __init__(self, order: Sequence[Sum], budget: Budget, most: float) -> None:
        self.starts: list[dict[_Link, None]] = [{} for _ in order]
        self._order, self._budget, self._most = order, budget, most
        self._enabled: list[dict[int, list[tuple[int, _Link | None]]]] = [{} for _ in order]
        self._nodes: list[dict[int, int]] = [{}, {}]
        self._numbers: dict[tuple[int, ...], int] = {}
        self._unions: dict[tuple[int, int], int] = {}
        self._work = self._next_tick = 0

    def close(self, depth: int, children: dict[int, int]) -> int:
        """Saturate a node whose children are saturated."""
        enabled = self._enabled[depth]
        pending = dict.fromkeys(children) if self.starts[depth] else {}
        while pending:
            wave, pending = pending, {}
            for value in wave:
                steps = enabled[value] if value in enabled else self._steps(depth, value)
                for target, rest in steps:
                    image = children[value]
                    if rest is not None:
                        image = self._image(rest, depth + 1, image)
                    old = children.get(target, _EMPTY)
                    if image and image != old:
                        children[target] = new = self._union(old, image) if old else image
                        if new != old:
                            pending[target] = None
                self._work += 1 + len(steps)
            if self._work > self._next_tick:
                self._tick()
        return self._store(children)

    def _steps(self, depth: int, value: int) -> list[tuple[int, _Link | None]]:
        steps = [(to, link.rest) for link in self.starts[depth] for to in link.operator[value]]
        self._work += _CALL_WORK * (1 + len(self.starts[depth]))
        self._enabled[depth][value] = steps
        return steps

    def _image(self, link: _Link, depth: int, node: int) -> int:
        """The saturated set that the rest of a term leads to from a node."""
        result = link.images.get(node)
        if result is not None:
            return result
        children: dict[int, int] = {}
        for value, child in self._nodes[node].items():
            if link.depth > depth:
                if image := self._image(link, depth + 1, child):
                    children[value] = image
                continue
            for target in link.operator[value]:
                image = child if link.rest is None else self._image(link.rest, depth + 1, child)
                if image:
                    old = children.get(target)
                    children[target] = self._union(old, image) if old else image
        self._work += _CALL_WORK + len(self._nodes[node])
        result = link.images[node] = self.close(depth, children) if children else _EMPTY
        return result

    def _union(self, left: int, right: int) -> int:
        if left == right:
            return left
        key = (left, right) if left < right else (right, left)
        result = self._unions.get(key)
        if result is None:
            children = dict(self._nodes[left])
            for value, child in self._nodes[right].items():
                old = children.get(value, child)
                children[value] = child if old == child else self._union(old, child)
            result = self._unions[key] = self._store(children)
        return result

    def _store(self, children: dict[int, int]) -> int:
        values = sorted(children)
        node = self._numbers.setdefault(
            (*values, *map(children.__getitem__, values)), len(self._nodes)
        )
        if node == len(self._nodes):
            self._nodes.append(children)
        self._work += _CALL_WORK + len(values)
        if self._work > self._next_tick:
            self._tick()
        return node

    def _tick(self) -> None:
        self._budget.tick("building the state set")
        self._next_tick = self._work + _TICK_WORK
        if len(self._nodes) > self._budget.max_states:
            raise LimitError(
                f"the state set's diagram has more than {self._budget.max_states:,} nodes: "
                "raise --max-states"
            )
        if self._work > self._most:
            depth = max(range(len(self._order)), key=lambda depth: len(self._enabled[depth]))
            name, seen = self._order[depth][0][0], len(self._enabled[depth])
            cause = f": '{name}' takes over {seen:,} values" if seen > 1000 else ""
            raise LimitError(f"the state set is unbounded, or too wide for a diagram{cause}")

    def diagram(self, root: int) -> Diagram:
        layers, nodes = [], {root: 0}
        for key in self._order:
            below: dict[int, int] = {}
            rows = [
                (source, value, below.setdefault(child, len(below)))
                for node, source in nodes.items()
                for value, child in sorted(self._nodes[node].items())
            ]
            layers.append(Layer.of(key, *np.array(rows, dtype=np.int64).T.copy()))
            nodes = below
        return Diagram(layers)
