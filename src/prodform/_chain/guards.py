"""Many conjunctions tested on many states at once, 64 states to a word."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from prodform._chain.arrays import Ints
from prodform._chain.packing import MAX_VALUE
from prodform.expr import TRUE, Expr, evaluate

Bits = NDArray[np.uint64]
_FAR = 4 * MAX_VALUE


class Batch:
    """Some states, on which each distinct expression is evaluated once."""

    def __init__(self, names: Iterable[str], values: Ints) -> None:
        self.values, self.size = values, values.shape[1]
        self._columns = dict(zip(names, values, strict=True))
        self._memo: dict[Expr, Any] = {}

    def __call__(self, expr: Expr) -> Any:
        return evaluate(expr, self._columns, self._memo)

    def state(self, place: int) -> dict[str, int]:
        return dict(zip(self._columns, self.values[:, place].tolist(), strict=True))


class Within(NamedTuple):
    """The test that an automaton is in `low..high`, or with `negated` that it is not."""

    automaton: int
    low: int
    high: int
    negated: bool = False


def _as_range(test: Expr | Within, index: Mapping[str, int]) -> Expr | Within:
    if isinstance(test, Within) or test.op not in ("<", "<=", "==", "!="):
        return test
    flipped = test.args[0].is_constant
    variable, bound = test.args[::-1] if flipped else test.args
    if variable.op != "var" or not bound.is_constant or not abs(bound.value) <= MAX_VALUE:
        return test
    place, below, above = index[variable.value], math.floor(bound.value), math.ceil(bound.value)
    if test.op in ("==", "!="):
        return Within(place, above, below, test.op == "!=")
    if flipped:
        return Within(place, below + 1 if test.op == "<" else above, _FAR)
    return Within(place, -_FAR, above - 1 if test.op == "<" else below)


class Conjunctions:
    """Tests of one automaton against a number all run as one array operation, so that the
    overhead of a batch does not grow with the number of rules."""

    def __init__(self, rows: Sequence[Sequence[Expr | Within]], index: Mapping[str, int]) -> None:
        rows = [[_as_range(test, index) for test in row or (TRUE,)] for row in rows]
        distinct = dict.fromkeys(test for row in rows for test in row)
        simple = [test for test in distinct if isinstance(test, Within)]
        self._general = [test for test in distinct if isinstance(test, Expr)]
        places = {test: place for place, test in enumerate((*simple, *self._general))}
        table = np.array(simple, dtype=np.int64).reshape(-1, 4)
        self._automata, self._lows, self._highs = table[:, 0], table[:, 1:2], table[:, 2:3]
        self._negated = np.flatnonzero(table[:, 3])
        self._members = np.array([places[test] for row in rows for test in row], dtype=np.intp)
        self._starts = np.cumsum([0, *map(len, rows)])[:-1]
        self.tests = len(places)

    def __call__(self, batch: Batch) -> Bits:
        """One row of bits for each conjunction."""
        padded = np.zeros((self.tests, -(-batch.size // 64) * 64), dtype=bool)
        holds, simple = padded[:, : batch.size], self._automata.size
        values = batch.values[self._automata]
        np.logical_and(values >= self._lows, values <= self._highs, out=holds[:simple])
        holds[self._negated] ^= True
        for row, test in enumerate(self._general, simple):
            holds[row] = batch(test)
        bits = np.packbits(padded, axis=1).view(np.uint64)
        return np.bitwise_and.reduceat(bits[self._members], self._starts)


def set_bits(bits: Bits) -> tuple[Ints, Ints]:
    """The row and the state of every set bit, row by row."""
    rows = np.flatnonzero(bits.any(axis=1))
    width = 64 * bits.shape[1]
    places = np.flatnonzero(np.unpackbits(bits[rows].view(np.uint8)).view(bool))
    nth = places // width
    return rows[nth], places - nth * width
