"""Walking two paths down a diagram at once: a state, and the neighbour that a term gives it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from prodform._diagram.arrays import Floats, Ints, batches, joined, offsets, rank_rows, spread
from prodform._diagram.layers import Layer
from prodform._diagram.tables import Table
from prodform.errors import LimitError

MAX_STEPS = 8_000_000

_BATCH = 100_000


class Pairs(NamedTuple):
    """Two nodes of one layer, and the link that says what the term has still to do."""

    node: Ints
    link: Ints
    other: Ints


class Steps(NamedTuple):
    """Each way for a pair to go down one layer, along `arc` and `other_arc`.

    `onward` is the place of the pair that it becomes, or -1 if the term has ended and the two
    paths have met: then every way on is a state with a neighbour.
    """

    pair: Ints
    arc: Ints
    other_arc: Ints
    weight: Floats
    onward: Ints


class Links:
    """Terms as linked lists of tables, which share their common tails. Link 0 ends each list."""

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}
        self._rests, self._depths = [0], [-1]
        self._tables: dict[int, list[tuple[int, Table]]] = {}
        self._gathered: dict[int, tuple[Ints, Ints, Floats]] = {}

    def add(self, tables: Sequence[tuple[int, Hashable, Table]]) -> tuple[int, int]:
        """Add a term as (depth, name, table)s, and return its first depth and link."""
        link = 0
        for depth, name, table in sorted(tables, key=lambda item: -item[0]):
            rest, link = link, self._numbers.setdefault((depth, name, link), len(self._rests))
            if link == len(self._rests):
                self._rests.append(rest)
                self._depths.append(depth)
                self._tables.setdefault(depth, []).append((link, table))
        return self._depths[link], link

    @cached_property
    def _index(self) -> tuple[Ints, Ints, Ints]:
        """Each link's depth, its rest, and its place from 1 among the tables at that depth."""
        places = np.zeros(len(self._rests), dtype=np.int64)
        for tables in self._tables.values():
            places[[link for link, _ in tables]] = np.arange(1, len(tables) + 1)
        return np.array(self._depths), np.array(self._rests), places

    def _gather(self, depth: int, symbols: int) -> tuple[Ints, Ints, Floats]:
        """The identity and the tables at one depth, as one sparse matrix by rows."""
        if depth not in self._gathered:
            tables = [Table(np.arange(symbols), np.arange(symbols), np.ones(symbols))]
            tables += [table for _, table in self._tables.get(depth, ())]
            _affordable(len(tables) * symbols)
            rows = np.concatenate([n * symbols + table.source for n, table in enumerate(tables)])
            order = np.argsort(rows, kind="stable")
            self._gathered[depth] = (
                offsets(rows[order], len(tables) * symbols),
                np.concatenate([table.target for table in tables])[order],
                np.concatenate([table.weight for table in tables])[order],
            )
        return self._gathered[depth]

    def advance(self, depth: int, layer: Layer, pairs: Pairs) -> tuple[Steps, Pairs]:
        """The steps through one layer, and the distinct pairs below it, sorted by node."""
        degrees = layer.first[pairs.node + 1] - layer.first[pairs.node]
        _affordable(degrees.sum() / 4)
        steps, below = [], []
        taken = found = 0
        for batch in batches(degrees, _BATCH):
            own, reached = self._advance(depth, layer, pairs, batch)
            own.onward[own.onward >= 0] += found
            steps.append(own)
            below.append(reached)
            taken, found = taken + own.pair.size, found + reached.node.size
            _affordable(taken)
        if len(steps) == 1:
            return steps[0], below[0]
        ranks, distinct = _distinct(joined(below))
        for own in steps:
            own.onward[own.onward >= 0] = ranks[own.onward[own.onward >= 0]]
        return joined(steps), distinct

    def _advance(self, depth: int, layer: Layer, pairs: Pairs, batch: slice) -> tuple[Steps, Pairs]:
        depths, rests, places = self._index
        first, targets, weights = self._gather(depth, layer.values.size)
        node, link, other = (array[batch] for array in pairs)
        acting = depths[link] == depth
        pair, arc = spread(layer.first[node], layer.first[node + 1])
        rows = (acting * places[link] * layer.values.size)[pair] + layer.symbol[arc]
        owner, entry = _spread(first[rows], first[rows + 1])
        taken, other_arc = _spread(*layer.leaving(other[pair[owner]], targets[entry]))
        pair, arc = pair[owner[taken]], arc[owner[taken]]
        link = np.where(acting, rests[link], link)[pair]
        node, other = layer.target[arc], layer.target[other_arc]
        apart = np.flatnonzero((link > 0) | (node != other))
        onward = np.full(pair.size, -1, dtype=np.int32)
        onward[apart], below = _distinct(Pairs(node[apart], link[apart], other[apart]))
        pair, arc, other_arc = (a.astype(np.int32) for a in (pair + batch.start, arc, other_arc))
        return Steps(pair, arc, other_arc, weights[entry[taken]], onward), below


def _distinct(pairs: Pairs) -> tuple[Ints, Pairs]:
    # Ranked in two stages, each of which is usually small enough to need no sorting.
    kinds = rank_rows([pairs.link, pairs.other - pairs.node], pairs.node.size)[0]
    ranks, kept = rank_rows([pairs.node, kinds], pairs.node.size)
    return ranks, Pairs(*(array[kept] for array in pairs))


def _spread(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    _affordable(4 * (stops - starts).sum())
    return spread(starts, stops)


def starting(size: int, links: Sequence[int]) -> Pairs:
    """Every node paired with itself, for each of the terms that start at its layer."""
    _affordable(size * len(links))
    nodes = np.repeat(np.arange(size), len(links))
    return Pairs(nodes, np.tile(np.array(links, dtype=np.int64), size), nodes)


def _affordable(steps: float) -> None:
    if steps > MAX_STEPS:
        raise LimitError("too many events cross one layer of the state set's diagram")
