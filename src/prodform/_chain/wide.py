"""Non-negative numbers with a double's precision and an exponent that cannot run out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from prodform._chain.arrays import Floats, Ints

_ZERO = -(1 << 40)
_OUT_OF_RANGE = 2200


class Wide:
    """An array of `mantissa · 2^exponent`. Logarithms would lose digits as they grow."""

    __slots__ = ("exponents", "mantissas")

    def __init__(self, mantissas: Floats, exponents: Ints) -> None:
        self.mantissas, self.exponents = mantissas, exponents

    @classmethod
    def of(cls, values: Floats, exponents: Any = 0) -> Wide:
        """`values · 2^exponents`."""
        mantissas, own = np.frexp(values)
        return cls(mantissas, np.where(mantissas > 0, own.astype(np.int64) + exponents, _ZERO))

    @classmethod
    def exp(cls, logs: Floats) -> Wide:
        exponents = np.maximum(logs / np.log(2), _ZERO).astype(np.int64)
        return cls.of(np.exp(logs - exponents * np.log(2)), exponents)

    @classmethod
    def join(cls, pieces: Sequence[Wide]) -> Wide:
        mantissas = np.concatenate([piece.mantissas for piece in pieces])
        return cls(mantissas, np.concatenate([piece.exponents for piece in pieces]))

    def __getitem__(self, chosen: Any) -> Wide:
        return Wide(self.mantissas[chosen], self.exponents[chosen])

    def __setitem__(self, chosen: Any, other: Wide) -> None:
        self.mantissas[chosen], self.exponents[chosen] = other.mantissas, other.exponents

    def __mul__(self, other: Wide) -> Wide:
        return Wide.of(self.mantissas * other.mantissas, self.exponents + other.exponents)

    def __truediv__(self, other: Wide) -> Wide:
        return Wide.of(self.mantissas / other.mantissas, self.exponents - other.exponents)

    def sums(self, groups: Ints, count: int) -> Wide:
        """The total of each of `count` groups."""
        tops = np.full(count, _ZERO)
        np.maximum.at(tops, groups, self.exponents)
        return Wide.of(np.bincount(groups, self.floats(tops[groups]), count).astype(float), tops)

    def floats(self, scale: Any = 0) -> Floats:
        """The numbers divided by `2^scale`, as doubles."""
        exponents = np.clip(self.exponents - scale, -_OUT_OF_RANGE, _OUT_OF_RANGE)
        with np.errstate(over="ignore", under="ignore"):
            return np.ldexp(self.mantissas, exponents.astype(np.int32))

    def log_shares(self) -> Floats:
        """The logarithm of each number's share of the total."""
        top = self.exponents.max()
        with np.errstate(divide="ignore"):
            logs = np.log(self.mantissas / self.floats(top).sum())
        return logs + (self.exponents - top) * np.log(2)
