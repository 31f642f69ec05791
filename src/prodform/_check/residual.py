"""Proving that inflow minus outflow, the residual, is zero on every path of a diagram.

Give each node one reference path to the bottom. Any state is reached from the root's reference
path by leaving it arc after arc, so it is enough that the root's path balances and that no such
step changes the residual. Terms that a step leaves alone cancel exactly, so a fault is weighed
against the flows near it, however many or fast the others are.

The change in one step is linear in the prefix's vector. So each node keeps only enough actual
prefixes to span the vectors of all its prefixes, and a failure is always at real states.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from prodform._budget import Budget
from prodform._check.spanning import spanning
from prodform._check.stages import Stage
from prodform._diagram.arrays import (
    Floats,
    Ints,
    batches,
    greatest,
    joined,
    offsets,
    spread,
    summed,
)
from prodform.errors import LimitError

MAX_CELLS = 250_000_000

_BATCH_CELLS = 200_000
_LOOK_AHEAD = 16


class _Reference(NamedTuple):
    """Each node's reference arc, and what the terms come to along its reference path.

    `worth` is what a 1 in each column adds to the residual. The others are pairs of a sum and
    the sum of its terms' sizes: of the terms that begin at this layer, and at or below it.
    """

    arc: Ints
    worth: Floats
    own: Floats
    total: Floats


class _Prefixes(NamedTuple):
    """Prefixes sorted by the node that they reach, each an earlier one extended by an arc."""

    node: Ints
    parent: Ints
    arc: Ints


class Residual:
    """Inflow minus outflow, relative to the weight, as a function of the path."""

    def __init__(self, stages: Sequence[Stage], budget: Budget) -> None:
        self._stages, self._budget, self._cells = stages, budget, 0
        self._scales = [np.ones((1, 1))]
        for stage, width in zip(stages, [s.width for s in stages[1:]] + [1], strict=True):
            self._scales.append(_largest(stage, self._scales[-1], width))
        end = _Reference(np.zeros(1, int), np.ones((1, 1)), np.zeros((1, 2)), np.zeros((1, 2)))
        self._references = [end] * (len(stages) + 1)
        for depth in reversed(range(len(stages))):
            self._references[depth] = self._quietest(depth)

    def _along(self, depth: int) -> tuple[Floats, Floats]:
        """For each arc followed by its target's reference path: each column's worth, and the
        sum and size of the terms that begin here."""
        stage, below = self._stages[depth], self._references[depth + 1]
        arcs = stage.layer.source.size
        values = stage.weight * below.worth[stage.layer.target[stage.arc], stage.onward]
        worth = summed(stage.arc, stage.column, values, (arcs, stage.width))
        sizes = np.bincount(stage.arc, np.abs(values) * (stage.column == 0), arcs)
        own = np.stack((worth[:, 0], sizes), axis=1, dtype=np.float64)
        worth[:, 0] = 0
        return worth, own

    def _quietest(self, depth: int) -> _Reference:
        """Refer to the paths with the least flow, beside which a fault shows best."""
        layer = self._stages[depth].layer
        worth, own = self._along(depth)
        total = own + self._references[depth + 1].total[layer.target]
        flows = total[:, 1] + (worth * self._scales[depth][layer.source]).sum(axis=1)
        if not np.isfinite(flows).all():
            raise LimitError("the flows span more orders of magnitude than a double holds")
        arc = greatest(-flows, layer.source)[0]
        worth[:, 0] = 1
        return _Reference(arc, worth[arc], own[arc], total[arc])

    def _changes(self, depth: int) -> tuple[Floats, Floats]:
        """How taking each arc instead of the reference changes the residual, for a 1 in each
        column; and the size of the terms that change."""
        layer = self._stages[depth].layer
        usual = self._references[depth].arc[layer.source]
        worth, own = self._along(depth)
        change = worth - worth[usual]
        size = (worth + worth[usual]) * (change != 0)
        signs = np.array([-1.0, 1.0])
        begun = own + signs * own[usual]
        arcs, left, right = np.arange(usual.size), layer.target, layer.target[usual]
        for below in range(depth + 1, depth + _LOOK_AHEAD + 1):
            apart = left != right
            arcs, left, right = arcs[apart], left[apart], right[apart]
            if not arcs.size:
                break
            reference = self._references[below]
            sums = reference.own if below < depth + _LOOK_AHEAD else reference.total
            begun[arcs] += sums[left] + signs * sums[right]
            onward = self._stages[below].layer.target[reference.arc]
            left, right = onward[left], onward[right]
        change[:, 0], size[:, 0] = begun.T
        return change, size

    def suspects(self, tolerance: float) -> list[list[int]]:
        """Paths of which at least one does not balance; none if every state balances."""
        gap, size = self._references[0].total[0]
        if abs(gap) > tolerance * size:
            return [self._completed([])]
        history = [_Prefixes(*np.zeros((3, 1), dtype=np.int64))]
        vectors = np.ones((1, 1))
        for depth in range(len(self._stages)):
            change, size = self._changes(depth)
            found = []
            for batch in self._extensions(depth, history[-1].node):
                above = vectors[batch.parent]
                gaps = np.abs(np.einsum("ij,ij->i", above, change[batch.arc]))
                sizes = np.einsum("ij,ij->i", np.abs(above), size[batch.arc])
                if not (gaps <= tolerance * sizes).all():
                    worst = np.argmax(gaps / np.maximum(sizes, np.finfo(float).tiny))
                    prefix = _traced(history, int(batch.parent[worst]))
                    return [self._completed(p) for p in ([*prefix, int(batch.arc[worst])], prefix)]
                found.append(self._thinned(depth + 1, batch, self._mapped(depth, batch, above)))
            prefixes, vectors = found[0]
            if len(found) > 1:
                parts, rows = zip(*found, strict=True)
                prefixes, vectors = self._thinned(depth + 1, joined(parts), np.concatenate(rows))
            history.append(prefixes)
        return []

    def _mapped(self, depth: int, prefixes: _Prefixes, above: Floats) -> Floats:
        """The prefixes' vectors, from those of their parents."""
        stage, width = self._stages[depth], self._scales[depth + 1].shape[1]
        row, entry = spread(stage.first[prefixes.arc], stage.first[prefixes.arc + 1])
        values = stage.weight[entry] * above[row, stage.column[entry]]
        below = summed(row, stage.onward[entry], values, (len(above), width))
        below[:, 0] = 1
        return below

    def _extensions(self, depth: int, nodes: Ints) -> Iterator[_Prefixes]:
        """Every kept prefix with every arc that leaves its node, in batches, sorted by target."""
        stage = self._stages[depth]
        layer, arcs = stage.layer, np.argsort(stage.layer.target, kind="stable")
        first = offsets(nodes, layer.size)
        starts, stops = first[layer.source[arcs]], first[layer.source[arcs] + 1]
        width = max(stage.width, self._scales[depth + 1].shape[1])
        self._cells += int((stops - starts).sum()) * width
        if self._cells > MAX_CELLS:
            raise LimitError("the state set's diagram is too wide to check")
        for batch in batches(stops - starts, max(_BATCH_CELLS // width, 4 * width)):
            self._budget.tick()
            owner, parent = spread(starts[batch], stops[batch])
            arc = arcs[batch][owner]
            yield _Prefixes(layer.target[arc], parent, arc)

    def _thinned(
        self, depth: int, prefixes: _Prefixes, vectors: Floats
    ) -> tuple[_Prefixes, Floats]:
        kept = spanning(vectors / self._scales[depth][prefixes.node], prefixes.node)
        return _Prefixes(*(array[kept] for array in prefixes)), vectors[kept]

    def _completed(self, prefix: list[int]) -> list[int]:
        path = list(prefix)
        for depth in range(len(prefix), len(self._stages)):
            node = self._stages[depth - 1].layer.target[path[-1]] if depth else 0
            path.append(int(self._references[depth].arc[node]))
        return path

    def flows(self, path: Sequence[int]) -> tuple[float, float]:
        """The inflow and the outflow of one state, relative to its weight."""
        vector, inflow, outflow = np.ones(1), 0.0, 0.0
        for stage, arc, scales in zip(self._stages, path, self._scales[1:], strict=True):
            own = stage.arc == arc
            values = stage.weight[own] * vector[stage.column[own]]
            ended = values[stage.onward[own] == 0]
            inflow, outflow = inflow + ended[ended > 0].sum(), outflow - ended[ended < 0].sum()
            vector = np.bincount(stage.onward[own], values, scales.shape[1]).astype(float)
            vector[0] = 1
        return float(inflow), float(outflow)


def _largest(stage: Stage, above: Floats, width: int) -> Floats:
    """Roughly the greatest size of each column at each node below a stage."""
    layer = stage.layer
    largest = np.full((layer.target.max() + 1) * width, np.finfo(float).tiny)
    sizes = np.abs(stage.weight) * above[layer.source[stage.arc], stage.column]
    np.maximum.at(largest, layer.target[stage.arc] * width + stage.onward, sizes)
    largest[::width] = 1
    return largest.reshape(-1, width)


def _traced(history: list[_Prefixes], place: int) -> list[int]:
    arcs = []
    for prefixes in reversed(history[1:]):
        arcs.append(int(prefixes.arc[place]))
        place = int(prefixes.parent[place])
    return arcs[::-1]
