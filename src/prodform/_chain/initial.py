"""The states that pass a test, found by halving boxes, so that a huge range is never listed."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np

from prodform._chain.arrays import Ints
from prodform._chain.guards import Batch
from prodform._chain.packing import declared_ranges
from prodform.errors import LimitError
from prodform.expr import Expr, evaluate, nodes, rebuild, var
from prodform.ir import Model

MAX_BOXES = 20_000_000
_CHUNK_CELLS = 1 << 15
_RISING = frozenset({"+", "min", "max", "floor", "ceil", "round", "exp", "and", "or"})

Span = tuple[Any, Any]


class InitialStates:
    """A depth-first search that can stop and go on. `pending` is empty when it is over."""

    def __init__(self, model: Model) -> None:
        self._model, self._boxes = model, 0
        lows, highs = declared_ranges(model)
        if model.initial_test is None:
            lows = highs = np.array(list(model.initial.values()), dtype=np.int64)
        self.pending = [(lows[:, None], highs[:, None])]

    def more(self) -> Ints:
        """Some more initial states, perhaps none, as one row for each automaton."""
        if self._boxes > MAX_BOXES:
            raise LimitError(f"the initial states were not all found in {MAX_BOXES:,} trials")
        (lows, highs), test = self.pending.pop(), self._model.initial_test
        if test is None:
            return lows
        self._boxes += lows.shape[1]
        point = (lows == highs).all(axis=0)
        points = lows[:, point]
        passed = np.broadcast_to(Batch(self._model.index, points)(test), points.shape[1])
        spans = {
            var(name): (low.astype(float), high.astype(float))
            for name, low, high in zip(self._model.index, lows, highs, strict=True)
        }
        open_ = ~point & _truth(_enclose(test, spans))[1]
        if open_.any():
            self._halve(lows[:, open_], highs[:, open_])
        return points[:, passed != 0]

    def _halve(self, lows: Ints, highs: Ints) -> None:
        # Narrow ranges first: they are soon decided, and may decide the wide ones.
        widths = highs - lows
        rows = np.where(widths > 0, widths, np.iinfo(np.int64).max).argmin(axis=0)
        boxes = np.arange(rows.size)
        middle = (lows[rows, boxes] + highs[rows, boxes]) >> 1
        lows, highs = lows.repeat(2, axis=1), highs.repeat(2, axis=1)
        highs[rows, 2 * boxes], lows[rows, 2 * boxes + 1] = middle, middle + 1
        step = _CHUNK_CELLS // len(lows) + 2
        for start in reversed(range(0, lows.shape[1], step)):
            self.pending.append((lows[:, start : start + step], highs[:, start : start + step]))


def _enclose(test: Expr, spans: dict[Expr, Span]) -> Span:
    """Bounds on the test over each box, by interval arithmetic."""
    with np.errstate(all="ignore"):
        for node in nodes([test]):
            if node.op != "var":
                low, high = (np.asarray(end, float) for end in _span(node, spans))
                unknown = np.isnan(low) | np.isnan(high)
                spans[node] = np.where(unknown, -np.inf, low), np.where(unknown, np.inf, high)
    return spans[test]


def _truth(span: Span) -> Span:
    return (span[0] > 0) | (span[1] < 0), (span[0] != 0) | (span[1] != 0)


def _span(node: Expr, spans: dict[Expr, Span]) -> Span:
    op, args = node.op, [spans[arg] for arg in node.args]
    if op == "const":
        return node.value, node.value
    if op in _RISING:
        return _apply(node, [low for low, _ in args]), _apply(node, [high for _, high in args])
    if op == "*":
        return reduce(_times, args)
    if op == "not":
        return 1 - args[0][1], 1 - args[0][0]
    if op in ("<", "<="):
        (a, b), (c, d) = args
        # Without bounds an operand may be undefined, and then no comparison holds.
        return _apply(node, [b, c]) & np.isfinite(b - c), _apply(node, [a, d])
    if op in ("==", "!="):
        (a, b), (c, d) = args
        must, may = (a == d) & (b == c), (a <= d) & (c <= b)
        return (must, may) if op == "==" else (~may, ~must)
    if op == "if":
        (must, may), (a, b), (c, d) = args
        low = np.where(must, a, np.where(may, np.minimum(a, c), c))
        return low, np.where(must, b, np.where(may, np.maximum(b, d), d))
    if op == "abs":
        low, high = args[0]
        return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
    if op == "/" and node.args[1].is_constant:
        ends = args[0][0] / args[1][0], args[0][1] / args[1][0]
        return np.minimum(*ends), np.maximum(*ends)
    known = reduce(np.logical_and, (low == high for low, high in args))
    value = np.where(known, _apply(node, [low for low, _ in args]), np.nan)
    return value, value


def _times(left: Span, right: Span) -> Span:
    corners = [a * b for a in left for b in right]
    return reduce(np.minimum, corners), reduce(np.maximum, corners)


def _apply(node: Expr, operands: list[Any]) -> Any:
    values = {str(place): operand for place, operand in enumerate(operands)}
    return evaluate(rebuild(node, map(var, values)), values)
