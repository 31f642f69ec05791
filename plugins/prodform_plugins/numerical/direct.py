"""Direct solutions: sparse state reduction while that is cheap, then elimination along a band."""

from __future__ import annotations

import numpy as np

from prodform.plugin import Budget
from prodform.views.chains import Reduction, Wide
from prodform_plugins.numerical.graph import Graph, Ints, Solution
from prodform_plugins.numerical.gth import Band, eliminate

MAX_BAND_CELLS = 250_000_000
MAX_REDUCTION_WORK = 60_000_000
"""Arcs, summed over the rounds of a state reduction."""

QUICK = 3e9
"""Work that takes no longer than loading the libraries of any other method."""

_SMALL = 200
_BALANCED = 1e-11


class Elimination:
    """A chain put in an order that keeps its band narrow."""

    def __init__(self, graph: Graph, *, reorder: bool) -> None:
        self._graph, self.band = graph, Band.of(graph)
        self._places: Ints = np.arange(graph.size)
        if reorder and self.band.work > QUICK:
            places = _narrow_order(graph)
            ends = places[graph.sources], places[graph.targets]
            band = Band.of(Graph(graph.size, *ends, graph.rates))
            if band.work < self.band.work:
                self._places, self.band = places, band

    def weights(self, work: float, budget: Budget) -> Wide | None:
        """None if that takes more than `work`, or if something that matters underflowed."""
        if self.band.work > work or self.band.cells > MAX_BAND_CELLS:
            return None
        weights = eliminate(self.band, budget)
        if weights is None or imbalance(self.band.graph, weights) > _BALANCED:
            return None
        return weights[self._places]

    def solve(self, work: float, budget: Budget) -> Solution | None:
        weights = self.weights(work, budget)
        return None if weights is None else Solution(weights.log_shares(), "GTH elimination")


def _narrow_order(graph: Graph) -> Ints:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    pattern = np.ones(graph.rates.size, dtype=bool), (graph.sources, graph.targets)
    order = reverse_cuthill_mckee(csr_array(pattern, shape=(graph.size, graph.size)))
    return np.argsort(order).astype(np.int32)


def imbalance(graph: Graph, weights: Wide) -> float:
    """The largest relative difference between a state's inflow and its outflow."""
    if not weights.mantissas.all():
        return np.inf
    flows = weights[graph.sources] * Wide.of(graph.rates)
    ratios = flows.sums(graph.targets, graph.size) / (weights * Wide.of(graph.exit_rates()))
    return float(np.abs(ratios.floats() - 1).max())


def reduce_states(graph: Graph, budget: Budget, *, persist: bool) -> Solution | None:
    """Remove states while the arcs dwindle, or with `persist` while they fit, and solve the rest.

    Rates are held with wide exponents, so this also works where the band's doubles run out.
    """
    reduction = Reduction(graph.size, graph.sources, graph.targets, Wide.of(graph.rates))
    most, work, tried = (20 if persist else 1.5) * graph.rates.size + 1e6 * persist, 0, False
    while (left := int(reduction.left.sum())) > 1:
        budget.tick(f"reducing states: {left:,} left")
        states, made = reduction.choose(reduction.left)
        work += reduction.sources.size + made + graph.size // 8
        stalled = reduction.sources.size > most or work > MAX_REDUCTION_WORK
        if not tried and (stalled or left <= _SMALL or 40 * states.size < left):
            tried, weights = True, _core_weights(reduction, left, budget)
            if weights is not None:
                break
        if stalled or (tried and not persist and left > _SMALL):
            return None
        reduction.remove(states)
    else:
        weights = Wide.of(np.ones(1))
    return Solution(reduction.extend(weights).log_shares(), "state reduction")


def _core_weights(reduction: Reduction, size: int, budget: Budget) -> Wide | None:
    places = np.cumsum(reduction.left) - 1
    sources, targets = places[reduction.sources], places[reduction.targets]
    exits = reduction.rates.sums(sources, size)
    jumps = (reduction.rates / exits[sources]).floats()
    if jumps.min() < np.finfo(float).tiny:
        return None
    core = Elimination(Graph(size, sources, targets, jumps), reorder=True)
    flows = core.weights(10 * QUICK, budget)
    return None if flows is None else flows / exits
