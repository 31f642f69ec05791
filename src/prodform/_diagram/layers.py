"""The diagram: one layer for each coordinate, and one path from top to bottom for each state.

Every node lies on such a path. So a question about a few coordinates needs only the layers
between the first and the last of them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prodform._budget import Budget
from prodform._diagram.arrays import Bools, Ints, offsets, rank, rank_rows, spread
from prodform._sets.invariants import Constraint
from prodform._terms import Term, coordinate_of
from prodform.errors import LimitError
from prodform.expr import Expr
from prodform.ir import Sum

MAX_ARCS = 8_000_000


@dataclass(frozen=True, eq=False)
class Layer:
    """Arcs from `size` nodes to those of the next layer, sorted by source and then by symbol.

    On an arc, the coordinate has the value `values[symbol]`.
    """

    coordinate: Sum
    size: int
    values: NDArray[np.int64]
    source: Ints
    symbol: Ints
    target: Ints

    @classmethod
    def of(cls, coordinate: Sum, source: Ints, value: Ints, target: Ints) -> Layer:
        symbol, places = rank(value)
        return cls(
            coordinate, int(source[-1]) + 1, value[places].astype(np.int64), source, symbol, target
        )

    @cached_property
    def first(self) -> Ints:
        """Where each node's arcs start, and where the last node's end."""
        return offsets(self.source, self.size)

    @cached_property
    def _keys(self) -> Ints:
        return self.source.astype(np.int64) * self.values.size + self.symbol

    @cached_property
    def _slots(self) -> Ints | None:
        room = self.size * self.values.size
        return offsets(self._keys, room) if room <= 4 * self.source.size + 1000 else None

    def leaving(self, nodes: Ints, symbols: Ints) -> tuple[Ints, Ints]:
        """Where the arcs that leave each node with its symbol start and stop."""
        keys = nodes.astype(np.int64) * self.values.size + symbols
        if self._slots is None:
            return np.searchsorted(self._keys, keys), np.searchsorted(self._keys, keys + 1)
        return self._slots[keys], self._slots[keys + 1]

    def symbols(self, values: Any) -> Ints:
        """The symbol of each value, or -1 for one that no state has."""
        places = np.minimum(np.searchsorted(self.values, values), self.values.size - 1)
        return np.where(self.values[places] == values, places, -1)


@dataclass
class Room:
    """Counts a growing diagram against the budget."""

    budget: Budget
    effort: float = 1.0
    nodes: int = 0
    arcs: float = 0

    def take(self, nodes: int, arcs: float) -> None:
        self.budget.tick()
        self.nodes += nodes
        self.arcs += arcs
        if self.nodes > self.budget.max_states:
            raise LimitError(
                f"the state set's diagram has more than {self.budget.max_states:,} nodes: "
                "raise --max-states"
            )
        if self.arcs > MAX_ARCS * self.effort:
            raise LimitError(
                f"the state set's diagram is too wide: over {int(MAX_ARCS * self.effort):,} arcs"
            )


@dataclass(frozen=True, eq=False)
class Diagram:
    """A finite set of states. A sum's layer lies below the layers of all its automata.

    A diagram of a model's states has the model's `terms`, under which it is closed. If it is
    `directed`, each of its states is reached from the initial one. If not, each is joined to
    it by transitions in either direction: the same thing once a positive measure balances.
    `shadows` names the layers that hold functions of automata, as terms of a tally.
    `constraints`, where given, define the set within its ranges.
    `memo` holds work that does not depend on any factor.
    """

    layers: Sequence[Layer]
    terms: Sequence[Term] | None = None
    directed: bool = True
    shadows: Mapping[Expr, str] = field(default_factory=dict)
    constraints: Sequence[Constraint] | None = None
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def depth(self) -> dict[Sum, int]:
        """Each coordinate's layer."""
        return {layer.coordinate: depth for depth, layer in enumerate(self.layers)}

    @cached_property
    def ranges(self) -> dict[str, tuple[int, int]]:
        """Each automaton's least and greatest value."""
        return {
            layer.coordinate[0][0]: (int(layer.values[0]), int(layer.values[-1]))
            for layer in self.layers
            if len(layer.coordinate) == 1
        }

    @cached_property
    def count(self) -> int:
        """The number of states."""
        paths = np.ones(1, dtype=np.int64)
        for layer in reversed(self.layers):
            if paths.dtype != object and int(paths.max()) * layer.values.size >= 2**63:
                paths = paths.astype(object)
            paths = np.add.reduceat(paths[layer.target], layer.first[:-1])
        return int(paths[0])

    def _usable(self, allowed: Mapping[int, Bools], top: int, bottom: int) -> dict[int, Bools]:
        """For each depth in a run, the arcs from which allowed symbols lead to the run's end."""
        usable: dict[int, Bools] = {}
        alive = None
        for depth in range(bottom, top - 1, -1):
            layer = self.layers[depth]
            arcs = np.ones(layer.source.size, bool) if alive is None else alive[layer.target]
            usable[depth] = arcs & allowed[depth][layer.symbol] if depth in allowed else arcs
            alive = np.logical_or.reduceat(usable[depth], layer.first[:-1])
        return usable

    def meets(self, allowed: Mapping[int, Bools], wanted: Mapping[int, Bools]) -> bool:
        """Whether a state has allowed symbols at all their depths, and a wanted one at any."""
        depths = [*allowed, *wanted]
        usable = self._usable(allowed, min(depths), max(depths))
        alive = np.ones(self.layers[min(depths)].size, dtype=bool)
        for depth, arcs in reversed(usable.items()):
            layer = self.layers[depth]
            arcs &= alive[layer.source]
            if depth in wanted and wanted[depth][layer.symbol[arcs]].any():
                return True
            alive = np.bincount(layer.target, arcs) > 0
        return False

    def find(self, allowed: Mapping[int, Bools]) -> list[int] | None:
        """The arcs of a state that has allowed symbols at these depths, if there is one."""
        top = min(allowed, default=0)
        usable = self._usable(allowed, top, max(allowed, default=0))
        if not usable[top].any():
            return None
        path = [int(usable[top].argmax())]
        for depth in range(top, 0, -1):
            node = self.layers[depth].source[path[-1]]
            path.append(int((self.layers[depth - 1].target == node).argmax()))
        path.reverse()
        for depth in range(top + 1, len(self.layers)):
            start = int(self.layers[depth].first[self.layers[depth - 1].target[path[-1]]])
            path.append(start + (int(usable[depth][start:].argmax()) if depth in usable else 0))
        return path

    def state(self, path: Sequence[int], names: Iterable[str]) -> dict[str, int]:
        """The values of these automata along a path of arcs."""
        values = [int(a.values[a.symbol[arc]]) for a, arc in zip(self.layers, path, strict=True)]
        return {name: values[self.depth[coordinate_of(name)]] for name in names}

    def tracking(self, sums: Iterable[Sum], room: Room) -> Diagram:
        """The same set, with a layer for each of these sums."""
        missing = tuple(sorted({pairs for pairs in sums if pairs not in self.depth}))
        if not missing:
            return self
        if ("tracking", missing) not in self.memo:
            layers = unfold(self.layers, missing, room)[0]
            self.memo["tracking", missing] = replace(self, layers=layers)
        return self.memo["tracking", missing]


def unfold(
    layers: Sequence[Layer], sums: Sequence[Sum], room: Room
) -> tuple[list[Layer], list[Ints | None]]:
    """Split the nodes of consecutive layers by partial sums, and add a layer for each sum.

    Also returns, for each layer but the added ones, the arc that each of its arcs is a copy of.
    """
    readers: dict[Sum, list[tuple[Sum, int]]] = {}
    for pairs in sums:
        for name, weight in pairs:
            readers.setdefault(coordinate_of(name), []).append((pairs, weight))
    unread = {pairs: len(pairs) for pairs in sums}
    result: list[Layer] = []
    origins: list[Ints | None] = []
    partial: dict[Sum, Ints] = {}
    nodes: Ints = np.arange(layers[0].size)
    for layer in layers:
        room.take(nodes.size, float(np.diff(layer.first)[nodes].sum()))
        source, arcs = spread(layer.first[nodes], layer.first[nodes + 1])
        symbol = layer.symbol[arcs]
        partial = {pairs: column[source] for pairs, column in partial.items()}
        for pairs, weight in readers.get(layer.coordinate, ()):
            partial[pairs] = partial.get(pairs, 0) + weight * layer.values[symbol]
            unread[pairs] -= 1
        size = nodes.size
        target, nodes, partial = _merged(layer.target[arcs], partial)
        result.append(Layer(layer.coordinate, size, layer.values, source, symbol, target))
        origins.append(arcs)
        for pairs in [pairs for pairs in partial if not unread[pairs]]:
            total = partial.pop(pairs)
            room.take(total.size, total.size)
            target, nodes, partial = _merged(nodes, partial)
            result.append(Layer.of(pairs, np.arange(total.size), total, target))
            origins.append(None)
    return result, origins


def _merged(nodes: Ints, partial: dict[Sum, Ints]) -> tuple[Ints, Ints, dict[Sum, Ints]]:
    ranks, places = rank_rows([nodes, *partial.values()], nodes.size)
    return ranks, nodes[places], {pairs: column[places] for pairs, column in partial.items()}
