"""Whether given probabilities balance a listed chain, and how wrong their ratios can be."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from prodform._check.cuts import Floats, Ints, worst_cut

if TYPE_CHECKING:
    from prodform._chain import Chain

_BALANCED = 1e-9
_NEGLIGIBLE = 1e-18
_ALWAYS_CUT = 200_000
_STIFF = 1e-6
_EPSILON = np.finfo(float).eps


class Stationarity:
    """`holds` says that states balance, to a negligible share of the whole flow at worst.

    So must clusters, where the chain is small or has rates of very different sizes.
    """

    def __init__(self, chain: Chain, probabilities: Floats) -> None:
        self._chain, self._probabilities = chain, probabilities
        self._flows = probabilities[chain.sources]
        self._flows *= chain.rates
        out, into = np.zeros((2, chain.size))
        np.add.at(out, chain.sources, self._flows)
        np.add.at(into, chain.targets, self._flows)
        gaps, floor = np.abs(into - out), _NEGLIGIBLE * out.sum()
        self._imbalance = gaps.sum() + 4 * _EPSILON * out.sum()
        self._cut_error = np.inf
        self.holds = bool((gaps <= _BALANCED * (into + out + floor)).all())
        if self.holds and floor and (chain.rates.size <= _ALWAYS_CUT or self._is_stiff()):
            self.holds = self._clusters_balance(floor)

    def _is_stiff(self) -> bool:
        return bool(self._chain.rates.min() < _STIFF * self._chain.rates.max())

    def _clusters_balance(self, floor: float) -> bool:
        if self._probabilities[self._chain.classes >= 0].min() > 0:
            gap = self._worst_gap(0)
            if gap <= _BALANCED:
                self._cut_error = self._error_from(gap)
                return True
        return self._worst_gap(floor) <= _BALANCED

    def _worst_gap(self, floor: float) -> float:
        """The worst cut, where a trickle between each state and a hub hides flows below `floor`."""
        chain = self._chain
        sources, targets = chain.sources, chain.targets
        with np.errstate(divide="ignore"):
            logs = np.log(self._probabilities)[sources] + np.log(chain.rates)
        if floor:
            states, hub = np.arange(chain.size), np.full(chain.size, chain.size)
            sources, targets = np.r_[sources, states, hub], np.r_[targets, hub, states]
            logs = np.r_[logs, np.full(2 * chain.size, np.log(floor))]
        return worst_cut(sources, targets, logs)[0]

    def _error_from(self, gap: float) -> float:
        # Changing rates by about the gap would balance the chain, and by the Markov chain tree
        # theorem that moves a probability by at most so much for each state.
        return (gap + _EPSILON) * self._chain.size

    def ratios_within(self, states: Ints, error: float) -> bool:
        """Whether the ratios between these states' probabilities are right to this error."""
        if self._cut_error < error:
            return True
        least = self._probabilities[states].min()
        for share in (1, 1e-3):
            resistance = self._path_resistance(states, least * share)
            if self._imbalance * resistance < error:
                return True
        # The states are too rare for that bound, but a trickle can be far below their links.
        floor = 1 / resistance / self._chain.size
        return floor > 0 and self._error_from(self._worst_gap(floor)) < error

    def _path_resistance(self, states: Ints, least: float) -> float:
        """The largest Σ 1 / flow from one of the states to another, on the best path through
        states of at least this probability.

        No cut is out of balance by more than the total imbalance E. Cutting where the ratio of the
        true to the given probability passes a level shows that it changes by at most E / f along
        an arc of flow f.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        chain, heavy = self._chain, self._probabilities >= least
        arcs = np.flatnonzero(heavy[chain.sources])
        arcs = arcs[heavy[chain.targets[arcs]] & (self._flows[arcs] > 1e-300)]
        places = np.cumsum(heavy, dtype=np.int32) - 1
        ends = places[chain.sources[arcs]], places[chain.targets[arcs]]
        graph = csr_array((self._flows[arcs], ends), shape=(places[-1] + 1,) * 2)
        graph.data = 1 / graph.data
        return dijkstra(graph, directed=False, indices=places[states[0]])[places[states]].max()
