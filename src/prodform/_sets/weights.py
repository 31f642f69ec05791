"""A certificate's factors, gathered by coordinate."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from prodform._certificate import Factor
from prodform._terms import Ranges, span
from prodform._terms.tails import MAX_THRESHOLD
from prodform.errors import LimitError
from prodform.expr import ZERO, Expr, evaluate, multiply
from prodform.ir import Sum, primitive

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

_NEAR = 64


class Weight:
    """The product g of the factors on one coordinate; 1 if there are none."""

    def __init__(self, factors: Iterable[Factor] = ()) -> None:
        self.factors = tuple(factors)
        self.last = max((factor.last for factor in self.factors), default=0)

    @cached_property
    def ratio(self) -> Expr:
        """g(n + 1) / g(n) from `last` onwards."""
        return multiply(*(ZERO if f.ratio is None else f.ratio for f in self.factors))

    @cached_property
    def _step(self) -> float | None:
        """log g(n + 1) - log g(n), if g is geometric from 0 on, as it is for most queues."""
        if all(f.last == f.start == 0 for f in self.factors) and self.ratio.is_constant:
            return math.log(self.ratio.value) if 0 < self.ratio.value < math.inf else None
        return None

    def steps(self, values: Ints) -> Floats:
        """log g(n + 1) - log g(n), exact to rounding however far out n lies."""
        total = np.zeros(values.shape)
        with np.errstate(all="ignore"):
            for factor in self.factors:
                ratio = 0.0 if factor.ratio is None else evaluate(factor.ratio, {"n": values})
                step = np.log(np.asarray(ratio, dtype=float))
                if factor.logs.size > 1:
                    listed = np.diff(factor.logs).take(values - factor.start, mode="clip")
                    step = np.where(values < factor.last, listed, step)
                total += np.where(values < factor.start, np.inf, step)
        return total

    def logs(self, low: int, high: int) -> Floats:
        """log g on low..high."""
        values = np.arange(low, high + 1)
        if self._step is not None and low >= 0:
            return values * self._step + sum(factor.logs[0] for factor in self.factors)
        return sum((factor.log_at(values) for factor in self.factors), np.zeros(values.size))

    def log_ratio(self, sources: Ints, targets: Ints) -> Floats:
        """log g(source) - log g(target)."""
        gaps = sources - targets
        if self._step is not None:
            return gaps * self._step
        if not self.factors or not gaps.any():
            return np.zeros(gaps.shape)
        widest = int(np.abs(gaps).max())
        if widest > _NEAR or (widest > 1 and max(sources.max(), targets.max()) <= self.last):
            return np.sum([f.log_at(sources) - f.log_at(targets) for f in self.factors], axis=0)
        lower, total = np.minimum(sources, targets), np.zeros(gaps.shape)
        if widest == 1 and gaps.all():
            return self.steps(lower) * gaps
        for step in range(widest):
            total += np.where(step < np.abs(gaps), self.steps(lower + step), 0.0)
        return total * np.sign(gaps)


UNIFORM = Weight()


def weights_by_coordinate(factors: Iterable[Factor], ranges: Ranges) -> dict[Sum, Weight]:
    """The factors on each coordinate, with every sum in lowest terms."""
    gathered: dict[Sum, list[Factor]] = {}
    for factor in factors:
        key, scale = primitive(dict(factor.over))
        if scale != 1:
            low, high = span(key, ranges)
            if not math.isfinite(high - low) or high - low > MAX_THRESHOLD:
                raise LimitError("a factor on an unbounded sum must have it in lowest terms")
            logs = factor.log_at(scale * np.arange(int(low), int(high) + 1))
            factor = Factor(key, np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf), start=int(low))
        gathered.setdefault(key, []).append(factor)
    return {key: Weight(own) for key, own in gathered.items()}
