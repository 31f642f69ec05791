"""An irreducible chain as a list of arcs, and what solving one gives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from prodform.views.chains import Chain, Wide

Ints = NDArray[np.signedinteger[Any]]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]


class Graph(NamedTuple):
    """Arcs join different states, and two of them may join the same ones."""

    size: int
    sources: Ints
    targets: Ints
    rates: Floats

    @classmethod
    def of(cls, chain: Chain) -> Graph:
        return cls(chain.size, chain.sources, chain.targets, chain.rates)

    def exit_rates(self) -> Floats:
        totals = np.zeros(self.size)
        np.add.at(totals, self.sources, self.rates)
        return totals

    def among(self, kept: Bools) -> Graph:
        """The chain on a closed set of states, numbered afresh."""
        if kept.all():
            return self
        places, arcs = np.cumsum(kept, dtype=np.int32) - 1, kept[self.sources]
        ends = places[self.sources[arcs]], places[self.targets[arcs]]
        return Graph(int(places[-1]) + 1, *ends, self.rates[arcs])


class Lumping:
    """A chain seen only through a label on each state."""

    def __init__(self, graph: Graph, labels: Ints) -> None:
        self.labels, self.count = labels, int(labels.max()) + 1
        crossing = labels[graph.sources] != labels[graph.targets]
        self._sources, self._rates = graph.sources[crossing], graph.rates[crossing]
        pairs = (
            labels[self._sources].astype(np.int64) * self.count + labels[graph.targets[crossing]]
        )
        pairs, self._arcs = np.unique(pairs, return_inverse=True)
        self._ends = np.divmod(pairs, self.count)

    def _flows(self, weights: Floats) -> Floats:
        flows = np.bincount(self._arcs, weights[self._sources] * self._rates)
        return flows.astype(np.float64)

    def correction(self, weights: Wide, solve: Callable[[Graph], Floats]) -> Floats:
        """For each label, the logarithm of the factor that balances the lumped chain."""
        masses = weights.sums(self.labels, self.count)
        rates = self._flows((weights / masses[self.labels]).floats())
        return solve(Graph(self.count, *self._ends, rates + 1e-300)) - masses.log_shares()

    def doubt(self, weights: Floats, errors: Floats) -> float:
        """The largest relative error that these errors can put in a rate of the lumped chain."""
        return float((self._flows(errors) / self._flows(weights)).max())


class Solution(NamedTuple):
    """The logarithms of the stationary probabilities.

    An iteration also gives a bound on the error of each probability. Elimination needs none: all
    of its results have a relative error of a few roundings.
    """

    logs: Floats
    method: str
    errors: Floats | None = None
