"""The stationary distribution of an irreducible chain, by the method that suits its shape."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from prodform.errors import LimitError
from prodform.plugin import Budget
from prodform_plugins.numerical.direct import QUICK, Elimination, reduce_states
from prodform_plugins.numerical.graph import Graph, Solution

MAX_BAND_WORK = 2e12
_THIN = 2.5


def stationary(graph: Graph, budget: Budget, floor: float) -> Solution:
    """Probabilities above `floor` have a small relative error. Raises `LimitError` otherwise."""
    for solution in _attempts(graph, budget, floor):
        if solution is not None:
            return solution
    raise LimitError(f"no method could solve a chain of {graph.size:,} states with a proven error")


def _attempts(graph: Graph, budget: Budget, floor: float) -> Iterator[Solution | None]:
    if graph.size == 1:
        yield Solution(np.zeros(1), "GTH elimination")
    yield Elimination(graph, reorder=False).solve(QUICK, budget)
    yield reduce_states(graph, budget, persist=False)
    yield Elimination(graph, reorder=True).solve(MAX_BAND_WORK, budget)
    yield reduce_states(graph, budget, persist=True)
