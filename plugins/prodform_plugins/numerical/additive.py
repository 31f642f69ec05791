"""Least squares for a sum of tables: `values[x] ≈ Σ table[labels[x]]`, one table a scope."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from prodform.plugin import Budget
from prodform_plugins.numerical.graph import Floats, Ints

_PASSES = 4
_ITERATIONS = 400
_SMALL = 3000
_THIN = 4


class AdditiveFit:
    """Conjugate gradients on the normal equations, restarted from the true residual."""

    def __init__(self, labels: Sequence[Ints], counts: Sequence[int], budget: Budget) -> None:
        self._labels, self._budget = labels, budget
        self._ends = np.cumsum([0, *counts])
        self._sizes = np.maximum(self._totals(np.ones(labels[0].size)), 1)
        self._precondition: Callable[[Floats], Floats] = lambda totals: totals / self._sizes
        self._factored = False

    def __call__(self, values: Floats) -> tuple[list[Floats], Floats]:
        """The tables, and what they leave unexplained."""
        entries, residual = np.zeros(self._ends[-1]), values
        for _ in range(_PASSES):
            step = self._solve(residual)
            entries += step
            residual = residual - self._spread(step)
            if np.abs(self._totals(residual)).sum() <= 1e-15 * np.abs(residual).sum():
                break
        return np.split(entries, self._ends[1:-1]), residual

    def _totals(self, values: Floats) -> Floats:
        pairs = zip(self._labels, np.diff(self._ends), strict=True)
        return np.concatenate([np.bincount(labels, values, count) for labels, count in pairs])

    def _spread(self, entries: Floats) -> Floats:
        total = np.zeros(self._labels[0].size)
        for labels, start in zip(self._labels, self._ends, strict=False):
            total += entries[start:].take(labels)
        return total

    def _solve(self, values: Floats) -> Floats:
        entries, totals = np.zeros(self._ends[-1]), self._totals(values)
        direction = self._precondition(totals)
        energy = totals @ direction
        # The equations are singular, so going on into the rounding noise would diverge.
        enough = max(1e-18 * energy, 1e-31 * (values @ values) * len(self._labels))
        for _ in range(_ITERATIONS):
            self._budget.tick("fitting factors")
            if energy <= enough:
                return entries
            image = self._spread(direction)
            length = energy / (image @ image)
            entries += length * direction
            totals -= length * self._totals(image)
            scaled = self._precondition(totals)
            previous, energy = energy, totals @ scaled
            direction = scaled + energy / previous * direction
        if not self._factored and (entries.size <= _SMALL or values.size <= _THIN * entries.size):
            self._factor()
        return entries

    def _factor(self) -> None:
        """Slow progress means long, thin couplings between tables, which factor cheaply."""
        from scipy.sparse import csr_array, diags_array
        from scipy.sparse.linalg import splu

        columns = np.column_stack(self._labels) + self._ends[:-1]
        starts = np.arange(0, columns.size + 1, columns.shape[1])
        shape = len(columns), self._ends[-1]
        design = csr_array((np.ones(columns.size), columns.ravel(), starts), shape=shape)
        normal = (design.T @ design + diags_array(1e-9 * self._sizes)).tocsc()
        self._precondition = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
        self._factored = True
