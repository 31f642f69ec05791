"""The distribution of one automaton that is independent of all the others."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from math import inf

import numpy as np
from numpy.typing import NDArray

from prodform._sets.growth import ceiling
from prodform._sets.weights import Weight
from prodform._terms import Interval, Piece
from prodform._terms.tails import rational, require_moderate, settle
from prodform.errors import LimitError
from prodform.expr import Expr, evaluate, where

Floats = NDArray[np.float64]

MAX_LENGTH = 16_000_000
NEGLIGIBLE = 1e-18
_NEAREST_LOAD = 1e-8
"""Nearer to 1 than this, the rounding of a load would show in the eighth digit of its mean."""


def values_of(piece: Piece, low: int, size: int) -> Floats:
    """A piece on low, low + 1, ..."""
    values = evaluate(where(piece.test, piece.value, 0), {"n": np.arange(low, low + size)})
    return np.broadcast_to(np.asarray(values, dtype=float), size)


def dot(chances: Floats, values: Floats) -> float:
    """Σ chances · values, where a value of no chance may be undefined."""
    with np.errstate(invalid="ignore"):
        total = float(chances @ values)
        return total if math.isfinite(total) else float(chances[chances > 0] @ values[chances > 0])


def log_sum(logs: Floats) -> float:
    top = float(logs.max(initial=-inf))
    return top + math.log(np.exp(logs - top).sum()) if top > -inf else top


class Series:
    """A weight normalised over a range. A geometric tail is summed in closed form, and any
    other until its remainder is bounded below rounding. The weight must be summable."""

    def __init__(self, bounds: Interval, weight: Weight) -> None:
        self.low, self._high, self._weight = int(bounds[0]), bounds[1], weight
        self._means: dict[Piece, float] = {}
        self._heads: dict[int, Floats] = {}
        self._load: float | None = None
        if self._high < inf:
            self._size = int(self._high) - self.low + 1
            self.log_total = log_sum(self._logs(self._size))
            return
        threshold, tail = settle(weight.ratio)
        self._size = max(threshold, weight.last, self.low) - self.low + 1
        if tail.is_constant:
            self._load = float(tail.value)
            if 1 - self._load < _NEAREST_LOAD:
                raise LimitError(f"a load of {self._load!r} is too near 1 for exact figures")
            logs = self._logs(self._size)
            logs[-1] -= math.log1p(-self._load)
            self.log_total = log_sum(logs)
        else:
            self.log_total = log_sum(self._long_enough(self._size, NEGLIGIBLE))

    def _logs(self, size: int) -> Floats:
        if size > MAX_LENGTH:
            raise LimitError(f"a distribution needs more than {MAX_LENGTH:,} values")
        return self._weight.logs(self.low, self.low + size - 1)

    def _long_enough(self, size: int, remainder: float, after: int = 0) -> Floats:
        """Logarithms so far out that what is left is this share of the mass from `after` on."""
        size = max(size, after + 16)
        while True:
            logs = self._logs(size)
            ratio = ceiling(self._weight.ratio, self.low + size - 1)
            if ratio < 1 and logs[-1] - math.log1p(-ratio) <= log_sum(logs[after:]) + math.log(
                remainder
            ):
                return logs
            size *= 2

    def _head(self, size: int) -> Floats:
        if size not in self._heads:
            self._heads[size] = np.exp(self._logs(size) - self.log_total)
        return self._heads[size]

    def chances(self, remainder: float = NEGLIGIBLE) -> Floats:
        """The probabilities from `low` upwards, until at most `remainder` is left."""
        if self._high < inf:
            return self._head(self._size)
        chances = np.exp(self._long_enough(self._size, remainder) - self.log_total)
        left = np.cumsum(chances[::-1])[::-1]
        return chances[: max(1, np.count_nonzero(left > remainder))]

    def mean(self, piece: Piece) -> float:
        if piece not in self._means:
            self._means[piece] = self._mean(piece)
        return self._means[piece]

    def _mean(self, piece: Piece) -> float:
        if self._high < inf:
            return dot(self._head(self._size), values_of(piece, self.low, self._size))
        threshold, tail = settle(where(piece.test, piece.value, 0))
        size = max(self._size, threshold - self.low + 1)
        differences = _differences(tail, self.low + size - 1)
        if self._load is None or differences is None:
            return self._summed(piece, tail, size)
        # Σ ρ^k p(k) = Σ Δ^j p(0) ρ^j / (1 - ρ)^(j + 1) for a polynomial p.
        odds = self._load / (1 - self._load)
        far = sum(step * odds**power for power, step in enumerate(differences)) / (1 - self._load)
        head = self._head(size)
        return dot(head[:-1], values_of(piece, self.low, size - 1)) + float(head[-1]) * far

    def _summed(self, piece: Piece, tail: Expr, size: int) -> float:
        require_moderate(tail, {"n": (self.low + size - 1, inf)})
        remainder = NEGLIGIBLE
        while True:
            chances = np.exp(self._long_enough(size, remainder, size - 1) - self.log_total)
            values = values_of(piece, self.low, chances.size)
            last = slice(-max(1, chances.size // 16), None)
            if not dot(chances[last], np.abs(values[last])) > 1e-15 * dot(chances, np.abs(values)):
                return dot(chances, values)
            remainder = max(remainder * remainder, 1e-300) if remainder > 1e-300 else 0.0
            if not remainder:
                raise LimitError("the series for a measure does not settle")


@lru_cache(maxsize=1024)
def _differences(tail: Expr, start: int) -> tuple[float, ...] | None:
    """The forward differences of a polynomial at `start`; None for any other function."""
    function = rational(tail)
    if function is None or len(function.below) > 1:
        return None
    row = [
        sum((a * n**k for k, a in enumerate(function.above)), Fraction(0)) / function.below[0]
        for n in range(start, start + len(function.above))
    ]
    result = []
    while row:
        result.append(float(row[0]))
        row = [b - a for a, b in pairwise(row)]
    return tuple(result)
