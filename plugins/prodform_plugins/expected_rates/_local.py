"""The chain of one automaton, or of one block of them, under averaged rates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prodform.errors import LimitError
from prodform.views.chains import Reduction, Wide, closed_classes
from prodform.views.stationary import log_normalised, log_stationary_sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MAX_DENSE = 2000
_TINY, _SMALL = 8, 150


class LocalChain(NamedTuple):
    """Arcs among `size` states. They may repeat."""

    size: int
    sources: Ints
    targets: Ints
    rates: Floats

    def log_stationary(self, likely: int = 0) -> Floats:
        """It is found faster if `likely` is a state with much of the mass."""
        size, sources, targets, rates = self
        if not ((rates >= 0) & (rates < np.inf)).all():
            raise LimitError("an averaged rate is negative or undefined")
        if _TINY < size <= 2 * _SMALL and (logs := self._by_lapack(likely)) is not None:
            return logs
        if size <= _SMALL:
            return log_stationary_sparse((1, size), sources, targets, rates)[0]
        live = rates > 0
        reduction = Reduction(size, sources[live], targets[live], Wide.of(rates[live]))
        while (left := int(reduction.left.sum())) > _SMALL:
            states, made = reduction.choose(reduction.left)
            if not states.size or made + reduction.sources.size > left * left / 4:
                break
            reduction.remove(states)
        if left > MAX_DENSE:
            raise LimitError(f"a local chain has more than {MAX_DENSE:,} densely linked states")
        # Each row is scaled to its largest rate, which a double may not hold.
        places, logs = np.cumsum(reduction.left) - 1, _logs(reduction.rates)
        rows, scales = places[reduction.sources], np.full(left, -np.inf)
        np.maximum.at(scales, rows, logs)
        scales[np.isinf(scales)] = 0
        scaled = np.exp(logs - scales[rows])
        core = log_stationary_sparse((1, left), rows, places[reduction.targets], scaled)[0]
        with np.errstate(invalid="ignore"):
            return log_normalised(_logs(reduction.extend(Wide.exp(log_normalised(core - scales)))))

    def _by_lapack(self, likely: int) -> Floats | None:
        """Many times faster than careful elimination, and kept only if every state balances."""
        size, sources, targets, rates = self
        if np.abs(targets - sources).max(initial=0) <= 1:
            return None
        into = np.bincount(targets * size + sources, rates, size * size).reshape(size, size)
        leaving = into.sum(axis=0)
        # The likely state's own equation gives way to a weight of 1.
        system, pinned = np.diag(leaving) - into, np.arange(size) == likely
        system[likely] = system[:, likely] = pinned
        try:
            weights = np.linalg.solve(system, np.where(pinned, 1.0, into[:, likely]))
        except np.linalg.LinAlgError:
            return None
        if not ((weights > 1e-150) & (weights < 1e150)).all():
            return None
        balanced = np.allclose(into @ weights, leaving * weights, rtol=1e-13, atol=0)
        return log_normalised(np.log(weights)) if balanced else None

    def require_one_class(self, name: str) -> None:
        """Where it can end up in several places, averaged rates do not say which."""
        live = self.rates > 0
        classes = closed_classes(self.size, self.sources[live], self.targets[live])
        if classes.max() > 0:
            raise LimitError(f"{name} can end up in more than one closed class of states")


def _logs(numbers: Wide) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(numbers.mantissas) + numbers.exponents * np.log(2)
