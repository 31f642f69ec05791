"""The stationary distribution of an irreducible chain, by the method that suits its shape."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from prodform.errors import LimitError
from prodform.plugin import Budget
from prodform_plugins.numerical.direct import QUICK, Elimination, reduce_states
from prodform_plugins.numerical.graph import Floats, Graph, Solution

MAX_BAND_WORK = 2e12
MAX_FACTORED_WIDTH = 2500
MAX_SWEPT_ARCS = 5e10
MAX_SWEEPS = 20_000

DEEPEST = 1e-280
"""The lowest floor that leaves an iteration room above underflow."""

_PATH_LIKE = 2.5
_MODEST = 30_000
_NARROW = 40
_RARE, _UNCOMMON = 1e-4, 0.1
_FIRST_SWEEPS = 1000
_FACTORED_STEPS = 100


def stationary(graph: Graph, budget: Budget, floor: float, *, persist: bool = True) -> Solution:
    """Probabilities above `floor` have a small relative error, or else this raises `LimitError`.

    Without `persist`, methods that may take more than some seconds are left out.
    """
    for solution in _attempts(graph, budget, floor, persist):
        if solution is not None:
            return solution
    raise LimitError(
        f"the chain of {graph.size:,} states mixes too slowly to iterate with a proven error, "
        "and is too large to eliminate"
    )


def exact_logs(graph: Graph, budget: Budget) -> Floats:
    """The logarithms of the stationary probabilities, down to the very smallest."""
    return np.maximum(stationary(graph, budget, DEEPEST).logs, np.finfo(np.float32).min)


def eliminated(graph: Graph, budget: Budget) -> Solution | None:
    """The solution with no floor at all, unless that takes more than some seconds."""
    return Elimination(graph, reorder=True).solve(30 * QUICK, budget)


def _attempts(
    graph: Graph, budget: Budget, floor: float, persist: bool
) -> Iterator[Solution | None]:
    """Methods in the order of their likely cost. Each gives None rather than a doubtful answer."""
    if graph.size == 1:
        yield Solution(np.zeros(1), "GTH elimination")
    modest, path_like = graph.size <= _MODEST, graph.rates.size <= _PATH_LIKE * graph.size
    if modest:
        yield Elimination(graph, reorder=False).solve(QUICK, budget)
    if path_like:
        yield reduce_states(graph, budget, persist=False)
    if modest:
        yield Elimination(graph, reorder=True).solve(2 * QUICK, budget)

    from prodform_plugins.numerical.iterative import Iteration

    iteration = Iteration(graph, budget, floor, partial(exact_logs, budget=budget))
    iteration.aggregate(_RARE, graph.size)
    narrow = graph.size < _NARROW * iteration.depth()
    if not narrow:
        yield iteration.solve(_FIRST_SWEEPS)
    elimination = Elimination(graph, reorder=True)
    yield elimination.solve(10 * QUICK, budget)
    if narrow and not path_like:
        yield reduce_states(graph, budget, persist=False)
    # Sparse factors stay sparse only where the chain is about as flat as a plane.
    widest = np.clip(2.5 * graph.size**0.5, _NARROW, MAX_FACTORED_WIDTH / (1 if persist else 4))
    if elimination.band.widths.max() <= widest:
        yield iteration.solve(_FACTORED_STEPS, factored=True)
    if persist:
        if iteration.aggregate(_UNCOMMON, _MODEST):
            yield iteration.solve(2 * _FIRST_SWEEPS)
        if elimination.band.work > 10 * QUICK:
            yield elimination.solve(MAX_BAND_WORK, budget)
        yield reduce_states(graph, budget, persist=True) if narrow or modest else None
        iteration.aggregate(_RARE, _MODEST)
        yield iteration.solve(int(min(MAX_SWEEPS, MAX_SWEPT_ARCS / graph.rates.size)))
