"""The stationary distribution by iteration, with a bound on the error of every probability.

The unknowns are the flows u out of the states, and A u = 0. A small residual r says little about
the error. But with one flow held fixed, A is a regular M-matrix on the other states, so any z with
A z ≥ |r| bounds the error state by state. Finding such a z takes a second, rough solve, which
fails exactly where the chain mixes too slowly for its residual to be trusted.

Where rare jumps split the chain into clusters, one flow is held in each, and the weights of the
clusters come from the lumped chain (Koury, McAllister and Stewart, 1984).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.csgraph import breadth_first_order

from prodform.errors import LimitError
from prodform.plugin import Budget
from prodform.views.chains import Wide
from prodform_plugins.numerical.clusters import clusters
from prodform_plugins.numerical.graph import Floats, Graph, Ints, Lumping, Solution
from prodform_plugins.numerical.relaxation import Exhausted, Relaxation, balance_matrix

_EPSILON = float(np.finfo(float).eps)
_FIRST_RESIDUAL, _LEAST_RESIDUAL = 1e-13, 4e-15
_WANTED = 2e-9
# At the least residual the bound supposes that all roundings add up, which they are far from doing.
_TOLERATED = 1e-7
_SLACK = 0.5
_UNDERFLOW = 1e-300


class Iteration:
    """Probabilities below `floor` are not iterated to full relative accuracy.

    `exact` solves the lumped chain. Progress is kept from one call of `solve` to the next.
    """

    def __init__(
        self, graph: Graph, budget: Budget, floor: float, exact: Callable[[Graph], Floats]
    ) -> None:
        self._budget, self._floor, self._exact = budget, floor, exact
        self._exits = graph.exit_rates()
        self._graph = graph
        self._lumping: Lumping | None = None
        self._matrix = balance_matrix(graph, self._exits)
        self._flows: Floats | None = None

    def aggregate(self, rare: float, most: int) -> bool:
        """From now on lump what only jumps this rare connect, if that makes 2 to `most` clusters,
        and otherwise nothing. Returns which."""
        labels = clusters(self._graph, rare)
        usable = labels is not None and labels.max() < most
        if usable or self._lumping is not None:
            self._flows = None
        self._lumping = Lumping(self._graph, labels) if labels is not None and usable else None
        return self._lumping is not None

    def depth(self) -> int:
        """The most steps that any state needs to reach the first."""
        order, parents = breadth_first_order(self._matrix, 0)
        state, steps = order[-1], 0
        while state:
            state, steps = parents[state], steps + 1
        return steps

    def solve(self, sweeps: int, *, factored: bool = False) -> Solution | None:
        """None if so many sweeps do not give a small enough bound."""
        relaxation = Relaxation(self._matrix, self._budget, sweeps, factored=factored)
        try:
            with np.errstate(all="ignore"):
                found = self._iterate(relaxation, self._start(relaxation, afresh=factored))
        except (Exhausted, LimitError):
            return None
        method = "sparse LU" if factored else "Gauss-Seidel and BiCGSTAB"
        method += "" if self._lumping is None else " with aggregation"
        return found and Solution(found[0], method, found[1])

    def _start(self, relaxation: Relaxation, *, afresh: bool) -> Floats:
        # From one state rare flows only have to grow, which is much quicker than draining them.
        if self._flows is None or afresh:
            source = np.zeros(self._exits.size)
            source[0 if self._lumping is None else self._heaviest(self._exits)] = 1
            self._flows = relaxation.relax(np.zeros(source.size), source, 2)
        return self._flows

    def _iterate(self, relaxation: Relaxation, flows: Floats) -> tuple[Floats, Floats] | None:
        relaxation.converge(flows, relaxation.zero, self._settle, _FIRST_RESIDUAL)
        if self._crossings_are_rough(flows):
            self._floor = _UNDERFLOW
            relaxation.converge(flows, relaxation.zero, self._settle, _FIRST_RESIDUAL)
        held = self._heaviest(flows)
        cover, covered = self._supersolution(relaxation, flows, held)
        logs, errors = self._bounded(flows, held, cover, covered)
        if errors.sum() > _WANTED:
            flows = self._refined(relaxation, flows, _FIRST_RESIDUAL * _WANTED / errors.sum())
            logs, errors = self._bounded(flows, held, cover, covered)
        return (logs, errors) if errors.sum() <= _TOLERATED else None

    def _crossings_are_rough(self, flows: Floats) -> bool:
        """The clusters' weights are only as good as the flows between them, however rare."""
        weights, scales = flows / self._exits, self._scale(flows) / self._exits
        return self._lumping is not None and not self._lumping.doubt(weights, scales) < 100

    def _refined(self, relaxation: Relaxation, flows: Floats, goal: float) -> Floats:
        goal = max(goal, _LEAST_RESIDUAL)
        try:
            return relaxation.converge(flows.copy(), relaxation.zero, self._settle, goal)
        except Exhausted:
            return flows

    def _settle(self, flows: Floats) -> Floats:
        """Make an iterate a distribution again, and return the scale of each residual."""
        flows /= flows.sum()
        np.abs(flows, out=flows)
        if self._lumping is not None and np.isfinite(flows).all():
            weights = Wide.of(flows + _UNDERFLOW) / Wide.of(self._exits)
            change = self._lumping.correction(weights, self._exact)
            flows *= np.exp(np.minimum(change, 600))[self._lumping.labels]
            flows /= flows.sum()
        return self._scale(flows)

    def _scale(self, flows: Floats) -> Floats:
        # Scales that fall off more slowly than the flows keep the second solve local in the tails.
        floors: Floats | float = np.sqrt(self._floor)
        if self._lumping is not None:
            labels = self._lumping.labels
            floors = floors * np.sqrt(np.bincount(labels, flows))[labels]
        return flows + floors * np.sqrt(flows + _UNDERFLOW) + _UNDERFLOW

    def _heaviest(self, flows: Floats) -> Ints:
        """The state with the largest flow in each cluster."""
        if self._lumping is None:
            return np.array([flows.argmax()])
        order = np.lexsort((-flows, self._lumping.labels))
        return order[np.searchsorted(self._lumping.labels[order], np.arange(self._lumping.count))]

    def _supersolution(
        self, relaxation: Relaxation, flows: Floats, held: Ints
    ) -> tuple[Floats, Floats]:
        """A vector z that is 0 at the held states, and A z, which is positive at the others."""
        scale = self._scale(flows)
        right, cover = scale.copy(), np.zeros(flows.size)
        if self._lumping is None:
            # With a sink at the held state the system stays singular, and gains no slow mode.
            right[held] -= scale.sum()
            cover = relaxation.converge(cover, right, lambda _: scale, _SLACK)
            cover -= flows * (cover[held] / flows[held])
        else:
            right[held] = 0
            free = (right > 0).astype(float)
            pinned = relaxation.on(diags_array(free) @ self._matrix + diags_array(1 - free))
            cover = pinned.converge(cover, right, lambda _: scale, _SLACK)
        cover[held] = 0
        return cover, self._matrix @ cover - 8 * _EPSILON * np.abs(cover)

    def _bounded(
        self, flows: Floats, held: Ints, cover: Floats, covered: Floats
    ) -> tuple[Floats, Floats]:
        """The logarithms of the probabilities, and the bounds on their errors."""
        ratios = (np.abs(self._matrix @ flows) + 2 * _EPSILON * flows) / np.maximum(covered, 0)
        ratios[held] = 0
        weights, errors = flows / self._exits, ratios.max() * np.abs(cover) / self._exits
        total, common = weights.sum(), errors.sum() / weights.sum()
        if self._lumping is not None:
            common += self._lumping.doubt(weights, errors)
        return np.log(weights / total), (errors + common * weights) / total
