"""Elimination without subtraction (Grassmann, Taksar and Heyman, 1985), in blocks along a band.

Only a window of the matrix is dense at a time: from the next state to be eliminated to the last
one that any eliminated state touched.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from prodform.plugin import Budget
from prodform.views.chains import Wide
from prodform_plugins.numerical.graph import Floats, Graph, Ints

_UNBLOCKED = 24
_PLAIN_SPREAD = 200


class Band(NamedTuple):
    """A chain in its order of elimination. `reach[k]` ends the window of state k."""

    graph: Graph
    reach: Ints

    @classmethod
    def of(cls, graph: Graph) -> Band:
        ends = np.arange(graph.size, dtype=graph.sources.dtype)
        np.maximum.at(ends, graph.sources, graph.targets)
        np.maximum.at(ends, graph.targets, graph.sources)
        return cls(graph, np.maximum.accumulate(ends) + 1)

    @property
    def widths(self) -> Floats:
        return self.reach - np.arange(self.reach.size, dtype=float)

    @property
    def cells(self) -> float:
        """How many numbers the elimination holds."""
        return float(self.widths.sum() + 3 * self.widths.max() ** 2)

    @property
    def work(self) -> float:
        """Multiplications, with the overhead of each pivot counted as its worth in them."""
        return float((self.widths**2 + 1e5).sum())


def eliminate(band: Band, budget: Budget) -> Wide | None:
    """Stationary weights, or None if the elimination left the range of a double."""
    with np.errstate(all="ignore"):
        panels = _factor(band, budget)
        weights = Wide.of(np.ones(band.graph.size))
        for start, visits in reversed(panels):
            if not np.isfinite(visits).all():
                return None
            stop = start + visits.shape[1]
            weights[start:stop] = _product(weights[stop : stop + len(visits)], visits)
    return weights


def _factor(band: Band, budget: Budget) -> list[tuple[int, Floats]]:
    """For each panel of states, the time spent in them for a unit of time in each later state."""
    size, sources, targets, rates = band.graph
    later = np.maximum(sources, targets)
    order = np.argsort(later, kind="stable")
    firsts = np.searchsorted(later[order], np.arange(size + 1))
    panels, window, start = [], np.zeros((0, 0)), 0
    while start < size - 1:
        budget.tick(f"eliminating states: {start:,} of {size:,}")
        count = min(int(np.clip((band.reach[start] - start) // 6, 48, 192)), size - 1 - start)
        held, end = len(window), int(band.reach[start + count - 1])
        if end - start > held:
            window = np.pad(window, (0, end - start - held))
            new = order[firsts[start + held] : firsts[end]]
            np.add.at(window, (sources[new] - start, targets[new] - start), rates[new])
        onward = window[:count, count:]
        visits = window[count:, :count] @ _sojourns(window[:count, :count], onward.sum(axis=1))
        window = window[count:, count:]
        window += visits @ onward
        panels.append((start, visits))
        start += count
    return panels


def _sojourns(rates: Floats, exits: Floats) -> Floats:
    """The mean time spent in each state, from each state, before an exit is taken."""
    size = len(rates)
    if size <= _UNBLOCKED:
        work = np.hstack((rates, exits[:, None], np.eye(size)))
        for pivot, row in enumerate(work):
            row[pivot] = 0
            row /= row[pivot + 1 : size + 1].sum()
            work += work[:, pivot, None] * row
        return work[:, size + 1 :]
    head, tail = slice(size // 2), slice(size // 2, size)
    first = _sojourns(rates[head, head], exits[head] + rates[head, tail].sum(axis=1))
    across, back = first @ rates[head, tail], rates[tail, head] @ first
    second = _sojourns(
        rates[tail, tail] + rates[tail, head] @ across, exits[tail] + back @ exits[head]
    )
    times = np.empty((size, size))
    times[tail, tail], times[head, tail], times[tail, head] = second, across @ second, second @ back
    times[head, head] = first + across @ times[tail, head]
    return times


def _product(weights: Wide, matrix: Floats) -> Wide:
    top = weights.exponents.max()
    if top - weights.exponents.min() < _PLAIN_SPREAD:
        return Wide.of(weights.floats(top) @ matrix, top)
    terms = Wide.of(matrix * weights.mantissas[:, None], weights.exponents[:, None])
    tops = terms.exponents.max(axis=0)
    return Wide.of(terms.floats(tops).sum(axis=0), tops)
