"""State reduction: taking states out of a sparse chain without ever subtracting.

This is the elimination of Grassmann, Taksar and Heyman (1985), applied to a whole set of mutually
unconnected states in each round. Every result has a small relative error, however stiff the chain.
"""

from __future__ import annotations

import numpy as np

from prodform._chain.arrays import Bools, Ints, ranges
from prodform._chain.wide import Wide


class Reduction:
    """A chain watched only while it is in the states that are left, which keep their numbers.

    `sources`, `targets` and `rates` are its arcs, sorted by source, with no loop or repeat.
    """

    def __init__(self, size: int, sources: Ints, targets: Ints, rates: Wide) -> None:
        self.left = np.ones(size, dtype=bool)
        self._rounds: list[tuple[Ints, Ints, Ints, Wide]] = []
        self._set_arcs(sources, targets, rates)

    def _set_arcs(self, sources: Ints, targets: Ints, rates: Wide) -> None:
        moving = sources != targets
        pairs = sources[moving].astype(np.int64) * self.left.size + targets[moving]
        pairs, groups = np.unique(pairs, return_inverse=True)
        self.sources, self.targets = np.divmod(pairs, self.left.size)
        self.rates = rates[moving].sums(groups, pairs.size)

    def choose(self, allowed: Bools) -> tuple[Ints, int]:
        """Allowed states that are cheap to remove together, and how many arcs that would make."""
        size = self.left.size
        leaving = np.bincount(self.sources, minlength=size)
        made = leaving * np.bincount(self.targets, minlength=size)
        free = allowed & self.left & (leaving > 0)
        if not free.any():
            return np.flatnonzero(free), 0
        free &= made <= 2 * np.median(made[free])
        # Scattered ties, or a path would lose only one state a round.
        ranks = made + np.arange(size) * 0.6180339887498949 % 1
        chosen = np.zeros(size, dtype=bool)
        sources, targets = self.sources, self.targets
        for _ in range(2):
            rivals = free[sources] & free[targets]
            sources, targets = sources[rivals], targets[rivals]
            best = free.copy()
            best[np.where(ranks[sources] > ranks[targets], sources, targets)] = False
            chosen |= best
            free &= ~best
            free[sources[best[targets]]] = free[targets[best[sources]]] = False
        return np.flatnonzero(chosen), int(made[chosen].sum())

    def remove(self, states: Ints) -> None:
        """Remove states from `choose`, sending each arc into one onwards to its successors."""
        self.left[states] = False
        sources, targets, rates = self.sources, self.targets, self.rates
        leaving, entering = ~self.left[sources], ~self.left[targets]
        places = np.empty(self.left.size, dtype=np.intp)
        places[states] = np.arange(states.size)
        exits, entries = places[sources[leaving]], places[targets[entering]]
        stays = rates[entering] / rates[leaving].sums(exits, states.size)[entries]
        self._rounds.append((states, sources[entering], entries, stays))
        counts = np.bincount(exits, minlength=states.size)
        second, first = ranges((np.cumsum(counts) - counts)[entries], counts[entries])
        kept = ~(leaving | entering)
        self._set_arcs(
            np.concatenate((sources[kept], sources[entering][first])),
            np.concatenate((targets[kept], targets[leaving][second])),
            Wide.join((rates[kept], stays[first] * rates[leaving][second])),
        )

    def extend(self, weights: Wide) -> Wide:
        """Given the long-run weights of the states that are left, those of all states."""
        full = Wide.of(np.zeros(self.left.size))
        full[self.left] = weights
        for states, sources, entries, stays in reversed(self._rounds):
            full[states] = (full[sources] * stays).sums(entries, states.size)
        return full
