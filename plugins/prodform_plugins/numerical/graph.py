"""An irreducible chain as a list of arcs, and what solving one gives."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]


class Graph(NamedTuple):
    """Arcs join different states, and two of them may join the same ones."""

    size: int
    sources: Ints
    targets: Ints
    rates: Floats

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


class Solution(NamedTuple):
    """The logarithms of the stationary probabilities.

    An iteration also gives a bound on the error of each probability. Elimination needs none: all
    of its results have a relative error of a few roundings.
    """

    logs: Floats
    method: str
    errors: Floats | None = None


def log_shares(logs: Floats) -> Floats:
    """Normalise weights that are given as logarithms."""
    logs = logs - logs.max()
    return logs - np.log(np.exp(logs).sum())
