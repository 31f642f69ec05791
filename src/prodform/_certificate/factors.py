"""Factors and certificates. Weights are held as natural logarithms, with -inf for zero."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prodform.errors import LimitError
from prodform.expr import Expr, const, evaluate, parse
from prodform.ir import Sum

Floats = NDArray[np.float64]

MAX_TERMS = 20_000_000


def _frozen_logs(logs: ArrayLike) -> Floats:
    array = np.array(logs, dtype=np.float64)
    if array.ndim != 1 or not array.size or not (array < np.inf).all():
        raise ValueError("a factor needs one or more logarithms, none of them NaN or +inf")
    array.flags.writeable = False
    return array


class Factor:
    """A function g of one automaton, or of a weighted sum of automata.

    `logs` holds log g(start), log g(start + 1), ... Past the last entry g(n + 1) is
    `ratio` · g(n), where the ratio is a number or an expression in `n`. Without a ratio, and
    below `start`, g is 0. So `Factor("q", ratio=0.4)` is 0.4^q, `Factor("q", ratio="3 / (n + 1)")`
    is 3^q / q!, and `Factor({"a": 1, "b": 1}, ratio="n + 1")` is (a + b)!.
    """

    __slots__ = ("logs", "over", "ratio", "start")

    def __init__(
        self,
        over: str | Mapping[str, int] | Sum,
        logs: ArrayLike = (0.0,),
        *,
        start: int = 0,
        ratio: Expr | float | str | None = None,
    ) -> None:
        weights = {over: 1} if isinstance(over, str) else dict(over)
        if not weights or any(weight != int(weight) or not weight for weight in weights.values()):
            raise ValueError("a factor needs automata with whole, non-zero weights")
        self.over: Sum = tuple(sorted((name, int(weight)) for name, weight in weights.items()))
        self.logs = _frozen_logs(logs)
        self.start = int(start)
        self.ratio: Expr | None = None
        if ratio is not None:
            self.ratio = parse(ratio) if isinstance(ratio, str) else const(ratio)
            if self.ratio.variables not in ((), ("n",)):
                raise ValueError("a factor's ratio may read only `n`")

    @classmethod
    def of(
        cls,
        over: str | Mapping[str, int] | Sum,
        weights: ArrayLike,
        *,
        start: int = 0,
        ratio: Expr | float | str | None = None,
    ) -> Factor:
        """The same, from plain weights instead of their logarithms."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return cls(over, np.log(np.asarray(weights, dtype=float)), start=start, ratio=ratio)

    def __repr__(self) -> str:
        return f"<Factor over {dict(self.over)}: {self.logs.size} entries, ratio {self.ratio}>"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.over)

    @property
    def last(self) -> int:
        """The last argument in the table."""
        return self.start + self.logs.size - 1

    def log_at(self, arguments: ArrayLike) -> Floats:
        """log g at these arguments. A negative or undefined ratio gives NaN from there on."""
        places = np.asarray(arguments, dtype=np.int64) - self.start
        beyond = np.maximum(places - (self.logs.size - 1), 0)
        logs = self.logs.take(places, mode="clip")
        if beyond.any():
            logs = logs + self._tail(beyond)
        return np.where(places < 0, -np.inf, logs)

    def _tail(self, beyond: NDArray[np.int64]) -> Floats:
        with np.errstate(all="ignore"):
            if self.ratio is None or self.ratio.is_constant:
                step = -np.inf if self.ratio is None else np.log(float(self.ratio.value))
                return np.where(beyond > 0, beyond * step, 0.0)
            count = int(beyond.max())
            if count > MAX_TERMS:
                raise LimitError(f"a factor is needed at more than {MAX_TERMS:,} values")
            ratios = evaluate(self.ratio, {"n": np.arange(self.last, self.last + count)})
            # Extended precision, where there is one, keeps a long running sum from drifting.
            steps = np.cumsum(np.log(np.asarray(ratios, dtype=float)), dtype=np.longdouble)
            return np.concatenate(([0.0], steps.astype(np.float64)))[beyond]

    def log_weight(self, states: Mapping[str, Any]) -> Floats:
        """log g in the states given as one array for each automaton."""
        terms = (weight * np.asarray(states[name], dtype=np.int64) for name, weight in self.over)
        return self.log_at(sum(terms))


class GroupFactor:
    """A function of several automata of one group: `logs[i]` belongs to the values `rows[i]`.

    It is 0 at any row that is not listed.
    """

    __slots__ = ("logs", "names", "rows")

    def __init__(self, names: Sequence[str], rows: ArrayLike, logs: ArrayLike) -> None:
        self.names = tuple(names)
        self.logs = _frozen_logs(logs)
        self.rows = np.array(rows, dtype=np.int64)
        self.rows.flags.writeable = False
        if self.rows.shape != (self.logs.size, len(set(self.names))) or not self.names:
            raise ValueError("a group factor needs one row of values for each logarithm")
        if len(np.unique(self.rows, axis=0)) < len(self.rows):
            raise ValueError("a group factor lists a row twice")

    def __repr__(self) -> str:
        return f"<GroupFactor over {self.names}: {self.logs.size} entries>"

    def log_weight(self, states: Mapping[str, Any]) -> Floats:
        """log g in the states given as one array for each automaton."""
        columns = np.broadcast_arrays(*(np.asarray(states[name]) for name in self.names))
        listed = np.zeros(len(self.rows), dtype=np.int64)
        asked = np.zeros(columns[0].shape, dtype=np.int64)
        found = np.ones(columns[0].shape, dtype=bool)
        # Rank one column at a time, so that the keys stay small however many columns there are.
        for own, column in zip(self.rows.T, columns, strict=True):
            low, span = own.min(), np.ptp(own) + 1
            found &= (column >= low) & (column < low + span)
            keys, listed = np.unique(listed * span + (own - low), return_inverse=True)
            wanted = asked * span + (column.astype(np.int64) - low)
            asked = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            found &= keys[asked] == wanted
        return np.where(found, self.logs[np.argsort(listed)][asked], -np.inf)


@dataclass(frozen=True, eq=False)
class Certificate:
    """The claim that on the reachable set, the steady state is proportional to the product of
    these factors. An automaton with no factor has the factor 1.

    The host finds the reachable set and checks the claim. `details` go into the result.
    """

    factors: Sequence[Factor | GroupFactor]
    details: Mapping[str, Any] = field(default_factory=dict)

    def log_weight(self, states: Mapping[str, Any]) -> Floats:
        """The logarithm of the product, in the states given as one array for each automaton."""
        total = np.zeros(np.shape(next(iter(states.values()), 0)))
        for factor in self.factors:
            total = total + factor.log_weight(states)
        return total
