"""Linear systems in the jump chain: relaxation, accelerated by BiCGSTAB where that pays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from pyamg.relaxation.relaxation import gauss_seidel
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from prodform.plugin import Budget
from prodform_plugins.numerical.graph import Floats, Graph

_SHIFT = 1e-13
_FAST = 0.7
_KRYLOV_FAST = 1e-2
_KRYLOV_GAIN = 1e-6
_LONGEST_TURN = 400


class Exhausted(Exception):
    """The allowance of sweeps is spent."""


def balance_matrix(graph: Graph, exits: Floats) -> Any:
    """I - Pᵀ for the jump chain P: it takes the flows out of the states to their imbalances."""
    jumps = exits[graph.sources]
    np.divide(graph.rates, jumps, out=jumps)
    arriving = csr_array((jumps, (graph.targets, graph.sources)), shape=(graph.size, graph.size))
    del jumps
    return eye_array(graph.size, format="csr") - arriving


class Relaxation:
    """Gauss-Seidel sweeps in the order of the states, or with `factored` sparse LU steps."""

    def __init__(self, matrix: Any, budget: Budget, sweeps: int, *, factored: bool = False) -> None:
        self.matrix, self.sweeps, self._budget = matrix, sweeps, budget
        self.zero = np.zeros(matrix.shape[0])
        self._factors = None
        if factored:
            # The shift makes a singular M-matrix regular, and then no pivoting is needed.
            shifted = (matrix + _SHIFT * eye_array(self.zero.size)).tocsc()
            self._factors = splu(shifted, "COLAMD", diag_pivot_thresh=0)
        self._burst, self._iterations = 1 if factored else 8, 2 if factored else 30

    def on(self, matrix: Any) -> Relaxation:
        """The same method on another matrix."""
        factored = self._factors is not None
        return Relaxation(matrix.tocsr(), self._budget, self.sweeps, factored=factored)

    def relax(self, values: Floats, right: Floats, times: int = 1) -> Floats:
        """Move `values`, in place, towards a solution of `matrix @ values = right`."""
        self._budget.tick("solving the chain")
        self.sweeps -= times
        if self.sweeps < 0:
            raise Exhausted
        if self._factors is None:
            gauss_seidel(self.matrix, values, right, iterations=times)
        else:
            for _ in range(times):
                values[:] = self._factors.solve(right + _SHIFT * values)
        return values

    def converge(
        self, values: Floats, right: Floats, settle: Callable[[Floats], Floats], goal: float
    ) -> Floats:
        """Iterate, in place, until no residual is above `goal` times its scale.

        `settle` may adjust an iterate in place, and returns the scales. Plain sweeps go on while
        they are fast, and get longer turns when BiCGSTAB has done no good, as happens while
        probability is still drifting across the chain.
        """
        burst, iterations = self._burst, self._iterations
        worst, mean, scale = self._misfit(values, right, settle)
        while worst > goal:
            before = mean
            worst, mean, scale = self._misfit(self.relax(values, right, burst), right, settle)
            if worst <= goal or mean < _FAST**burst * before:
                continue
            gain = max(0.1 * goal / worst, _KRYLOV_GAIN)
            trial = self._accelerate(values, right, scale, gain, iterations)
            misfit = self._misfit(trial, right, settle)
            if not misfit[1] < _KRYLOV_FAST * mean:
                iterations = min(2 * iterations, _LONGEST_TURN)
            if misfit[1] < mean:
                values[:], (worst, mean, scale), burst = trial, misfit, self._burst
            else:
                burst = min(3 * burst + iterations // 2, _LONGEST_TURN)
        return values

    def _misfit(
        self, values: Floats, right: Floats, settle: Callable[[Floats], Floats]
    ) -> tuple[float, float, Floats]:
        scale = settle(values)
        gaps = np.abs(self.matrix @ values - right) / scale
        if not np.isfinite(gaps).all():
            return np.inf, np.inf, scale
        return float(gaps.max()), float(gaps.mean()), scale

    def _accelerate(
        self, values: Floats, right: Floats, scale: Floats, gain: float, iterations: int
    ) -> Floats:
        """A round of BiCGSTAB on the fixed point of a sweep, in units of the scales."""

        def moved(step: Floats) -> Floats:
            swept = self.relax(step * scale, self.zero)
            swept /= scale
            return np.subtract(step, swept, out=swept)

        pull = (self.relax(values.copy(), right) - values) / scale
        length = np.linalg.norm(pull)
        operator = LinearOperator(self.matrix.shape, moved, dtype=float)
        step = bicgstab(operator, pull / length, rtol=gain, maxiter=iterations)[0]
        return self.relax(values + length * step * scale, right, min(self._burst, 2))
