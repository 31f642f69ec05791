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
        chain = self._chain
        sources, targets, recurrent = chain.sources, chain.targets, chain.classes >= 0
        with np.errstate(divide="ignore"):
            logs = np.log(self._probabilities)[sources] + np.log(chain.rates)
        if self._probabilities[recurrent].min() > 0:
            gap = worst_cut(sources, targets, logs)[0]
            if gap <= _BALANCED:
                # Changing each rate by the gap would balance the chain, and by the Markov chain
                # tree theorem that moves a probability by at most so much for each state.
                self._cut_error = (gap + _EPSILON) * chain.size
                return True
        # A balanced trickle between every state and a hub covers what has underflowed.
        states, hub = np.arange(chain.size), np.full(chain.size, chain.size)
        sources, targets = np.r_[sources, states, hub], np.r_[targets, hub, states]
        logs = np.r_[logs, np.full(2 * chain.size, np.log(floor))]
        return worst_cut(sources, targets, logs)[0] <= _BALANCED

    def ratios_within(self, states: Ints, error: float) -> bool:
        """Whether the ratios between these states' probabilities are right to this error."""
        least = self._probabilities[states].min()
        return self._cut_error < error or any(
            self._path_error(states, least * share) < error for share in (1, 1e-2, 0)
        )

    def _path_error(self, states: Ints, least: float) -> float:
        """A bound through the states of at least this probability.

        No cut is out of balance by more than the total imbalance E. Cutting where the ratio of the
        true to the given probability passes a level shows that it changes by at most E / f along
        an arc of flow f.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        chain, heavy = self._chain, self._probabilities >= least
        arcs = np.flatnonzero(heavy[chain.sources] & heavy[chain.targets])
        arcs = arcs[self._flows[arcs] > self._imbalance]
        places = np.cumsum(heavy, dtype=np.int32) - 1
        ends = places[chain.sources[arcs]], places[chain.targets[arcs]]
        graph = csr_array((self._flows[arcs], ends), shape=(places[-1] + 1,) * 2)
        graph.data = self._imbalance / graph.data
        return dijkstra(graph, directed=False, indices=places[states[0]])[places[states]].max()
