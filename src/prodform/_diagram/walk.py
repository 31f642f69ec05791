"""A product form on a diagram, as a random walk from the top to the bottom.

One pass upwards, in logarithms, turns the factors into each arc's probability given its source.
Every later sum is of probabilities, so none overflows, and the normalising constant never appears.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from prodform._diagram.arrays import Floats, Ints, log_sums, summed
from prodform._diagram.layers import Layer
from prodform.errors import LimitError

Tables: TypeAlias = Mapping[int, Floats]
"""A product of functions: for some depths, a value for each symbol."""

_BATCH_CELLS = 2_000_000
_DENSE = 4


class Walk:
    """`top` holds the log probability of each top node, and `arcs` that of each arc given its
    source. The layers may be a run out of a larger diagram."""

    def __init__(self, layers: Sequence[Layer], top: Floats, arcs: Sequence[Floats]) -> None:
        self.layers, self.arcs = layers, arcs
        self.nodes = [top]
        self._chances: dict[tuple[int, bool], Floats] = {}
        self._matrices: dict[tuple[int, bool], Floats] = {}
        self._marginals: dict[int, tuple[Floats, Floats]] = {}
        for depth, (layer, logs) in enumerate(zip(layers, arcs, strict=True)):
            joint = self.nodes[-1][layer.source] + logs
            totals, shares = log_sums(layer.target, joint, int(layer.target.max()) + 1)
            self.nodes.append(totals)
            self._chances[depth, False] = np.exp(shares)
        self._batch = max(1, _BATCH_CELLS // max(layer.source.size for layer in layers))

    @classmethod
    def weighted(cls, layers: Sequence[Layer], logs: Sequence[Floats]) -> tuple[Walk, float]:
        """The walk with these log weights for each layer's symbols, and the log of their total."""
        below, total, arcs = np.zeros(1), 0.0, []
        for layer, weights in zip(reversed(layers), reversed(logs), strict=True):
            joint = weights[layer.symbol] + below[layer.target]
            below, shares = log_sums(layer.source, joint, layer.size)
            peak = below.max()
            if not np.isfinite(peak):
                raise LimitError("the factors do not give the states a positive, finite weight")
            below, total = below - peak, total + float(peak)
            arcs.append(shares)
        return cls(layers, np.zeros(1), arcs[::-1]), total

    def marginal(self, depth: int) -> tuple[Floats, Floats]:
        """The log probability of each symbol, and the probability of each arc given its symbol."""
        if depth not in self._marginals:
            layer = self.layers[depth]
            joint = self.nodes[depth][layer.source] + self.arcs[depth]
            logs, shares = log_sums(layer.symbol, joint, layer.values.size)
            self._marginals[depth] = logs, np.exp(shares)
        return self._marginals[depth]

    def means(self, products: Sequence[Tables]) -> Floats:
        """The mean of each product. Each is carried only through the layers that it spans."""
        result = np.ones(len(products))
        for place, tables in enumerate(products):
            if len(tables) == 1:
                ((depth, values),) = tables.items()
                result[place] = values @ np.exp(self.marginal(depth)[0])
        ranked = sorted((max(t), place) for place, t in enumerate(products) if len(t) > 1)
        for start in range(0, len(ranked), self._batch):
            places = np.array([place for _, place in ranked[start : start + self._batch]])
            batch = [products[place] for place in places]
            for depth, ended, means in self._carry(batch, [min(t) for t in batch], upwards=True):
                result[places[ended]] = means @ np.exp(self.nodes[depth])
        return result

    def given(self, depth: int, products: Sequence[Tables]) -> Floats:
        """The mean of each product (rows) given each symbol of one layer (columns)."""
        layer = self.layers[depth]
        logs, shares = self.marginal(depth)
        result = np.empty((len(products), layer.values.size))
        for start in range(0, len(products), self._batch):
            batch = products[start : start + self._batch]
            joint: dict[int, Floats] = {}
            for upwards, ends, step in ((True, layer.target, 1), (False, layer.source, -1)):
                for _, ended, means in self._carry(batch, [depth + step] * len(batch), upwards):
                    for row, own in zip(ended.tolist(), means, strict=True):
                        joint[row] = joint.get(row, shares) * own[ends]
            for row, tables in enumerate(batch):
                sums = np.bincount(layer.symbol, joint[row]) if row in joint else logs > -np.inf
                result[start + row] = sums * tables.get(depth, 1.0)
        return result

    def _carry(
        self, products: Sequence[Tables], stops: Sequence[int], upwards: bool
    ) -> Iterator[tuple[int, Ints, Floats]]:
        """Average each product's functions from its far end to its stop, given each node there."""
        step = -1 if upwards else 1
        entering: dict[int, list[int]] = {}
        acting: dict[int, list[tuple[int, Floats]]] = {}
        for place, (tables, stop) in enumerate(zip(products, stops, strict=True)):
            if depths := [depth for depth in tables if (stop - depth) * step >= 0]:
                entering.setdefault(max(depths) if upwards else min(depths), []).append(place)
            for depth in depths:
                acting.setdefault(depth, []).append((place, tables[depth]))
        ends, rows = np.array(stops), np.zeros(len(products), dtype=np.int64)
        while entering:
            depth = max(entering) if upwards else min(entering)
            active, means = rows[:0], np.ones((0, self.nodes[depth + upwards].size))
            while active.size or depth in entering:
                if fresh := entering.pop(depth, None):
                    active = np.concatenate((active, fresh))
                    means = np.concatenate((means, np.ones((len(fresh), means.shape[1]))))
                rows[active] = np.arange(active.size)
                functions = {rows[place]: values for place, values in acting.get(depth, ())}
                means = self._average(depth, functions, means, upwards)
                if (done := ends[active] == depth).any():
                    yield depth, active[done], means[done]
                    active, means = active[~done], means[~done]
                depth += step

    def _average(
        self, depth: int, functions: dict[int, Floats], means: Floats, upwards: bool
    ) -> Floats:
        """Carry rows of means through one layer, some of them with a function of its symbol."""
        layer = self.layers[depth]
        if (depth, upwards) not in self._chances:
            self._chances[depth, upwards] = np.exp(self.arcs[depth])
        chances = self._chances[depth, upwards]
        near, far = (layer.target, layer.source) if upwards else (layer.source, layer.target)
        shape = means.shape[1], self.nodes[depth + (not upwards)].size
        rows = list(range(len(means)))
        result = np.empty((len(means), shape[1]))
        # On a dense layer, as in a convolution, a matrix carries the rows that only pass through.
        if len(functions) < len(means) and shape[0] * shape[1] < _DENSE * near.size:
            if (depth, upwards) not in self._matrices:
                self._matrices[depth, upwards] = summed(near, far, chances, shape)
            rows, result = list(functions), means @ self._matrices[depth, upwards]
        for row in rows:
            terms = means[row][near] * chances
            if row in functions:
                terms *= functions[row][layer.symbol]
            result[row] = np.bincount(far, terms, shape[1])
        return result
