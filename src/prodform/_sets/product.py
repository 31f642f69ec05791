"""A product form on a described set, measured one independent block at a time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from math import inf

import numpy as np
from numpy.typing import NDArray

from prodform._budget import Budget
from prodform._distribution import Distribution
from prodform._sets.invariants import Constraint, as_constraint
from prodform._sets.polytope import Polytope, linked
from prodform._sets.series import MAX_LENGTH, Series, dot, values_of
from prodform._sets.total import Total
from prodform._sets.weights import UNIFORM, Weight
from prodform._terms import Interval, Piece, Separator, coordinate_of, meet
from prodform._terms.separate import joined
from prodform._terms.tails import require_moderate
from prodform.errors import LimitError
from prodform.expr import ONE, TRUE, Expr, conjuncts, evaluate
from prodform.ir import Sum

Floats = NDArray[np.float64]
Pieces = Mapping[Sum, Piece]


class _Tangle:
    """Finite automata under several sums at once, which take a diagram."""

    def __init__(
        self,
        names: list[str],
        sums: list[Sum],
        polytope: Polytope,
        weights: Mapping[Sum, Weight],
        budget: Budget,
    ) -> None:
        from prodform._diagram import DiagramDistribution, from_constraints

        ranges = {name: polytope.ranges[name] for name in names}
        if any(high == inf for _, high in ranges.values()):
            raise LimitError("its unbounded counters are tied by several sums")
        limits = [Constraint(key, *polytope.bounds(key)) for key in sums]
        diagram = from_constraints(ranges, limits, budget)
        factors = [f for key, own in weights.items() if key[0][0] in ranges for f in own.factors]
        self.distribution = DiagramDistribution(diagram, factors, budget)

    def mean(self, pieces: Pieces) -> float:
        return float(self.distribution.expect([joined(pieces)])[0])


class ProductDistribution(Distribution):
    """Blocks that no constraint or factor joins are independent: lone automata, or counters under
    one sum. Any other finite block takes a diagram, and is refused unless `diagrams` is set."""

    def __init__(
        self,
        polytope: Polytope,
        weights: Mapping[Sum, Weight],
        budget: Budget,
        *,
        diagrams: bool = False,
    ) -> None:
        self._polytope, self._budget = polytope, budget
        self._separate = Separator(polytope.ranges, signed=True)
        sums = dict.fromkeys(key for key in (*polytope.constraints, *weights) if len(key) > 1)
        blocks = linked(polytope.ranges, sums)
        if not diagrams and any(len(keys) > 1 for _, keys in blocks):
            raise LimitError("its counters are tied by several sums")
        self._blocks: dict[str, Series | Total | _Tangle] = {}
        for names, keys in blocks:
            block: Series | Total | _Tangle
            if len(keys) > 1:
                block = _Tangle(names, keys, polytope, weights, budget)
            elif keys:
                block = Total(keys[0], polytope, weights, budget)
            else:
                key = coordinate_of(names[0])
                block = Series(polytope.bounds(key), weights.get(key, UNIFORM))
            self._blocks.update(dict.fromkeys(names, block))

    def marginal(self, name: str) -> tuple[int, Floats]:
        block = self._blocks[name]
        if isinstance(block, Series):
            return block.low, block.chances()
        return (
            block.marginal(name) if isinstance(block, Total) else block.distribution.marginal(name)
        )

    def expect(self, functions: Sequence[Expr]) -> Floats:
        return np.array([self._expect(function) for function in functions], dtype=float)

    def _expect(self, function: Expr) -> float:
        self._budget.tick()
        if not self._polytope.is_finite:
            require_moderate(function, self._polytope.ranges)
        try:
            products = self._separate(function)
        except LimitError:
            return self._on_grid(function)
        return sum(coefficient * self.mean(pieces) for coefficient, pieces in products)

    def mean(self, pieces: Pieces) -> float:
        """The mean of a product of functions of coordinates."""
        if len(pieces) > 1 and self._polytope.constraints:
            pieces = self._without_implied(pieces)
        names = {name: None for key in pieces for name, _ in key}
        shared: dict[int, list[str]] = {}
        for name in names:
            shared.setdefault(id(self._blocks[name]), []).append(name)
        ties = [tuple((name, 1) for name in group) for group in shared.values()]
        means = []
        for group, _ in linked(names, [*pieces, *ties]) if len(shared) > 1 else [(list(names), [])]:
            own = {key: piece for key, piece in pieces.items() if key[0][0] in group}
            means.append(self._linked_mean(group, own) if own else 1.0)
        return 0.0 if 0.0 in means else math.prod(means)

    def _linked_mean(self, names: list[str], pieces: Pieces) -> float:
        block = self._blocks[names[0]]
        if any(self._blocks[name] is not block for name in names):
            return self._across(names, pieces)
        return block.mean(*pieces.values()) if isinstance(block, Series) else block.mean(pieces)

    def _without_implied(self, pieces: Pieces) -> Pieces:
        """Drop the tests, such as `m < N` beside `n > 0`, that the constraints make true."""
        hulls: dict[Sum, Interval] = {}
        plain = []
        for key, piece in pieces.items():
            limits = [as_constraint(test) for test in conjuncts(piece.test)]
            ends = [limit[1:] for limit in limits if limit is not None]
            hulls[key] = reduce(meet, ends, self._polytope.bounds(key))
            if piece.value is ONE and piece.test is not TRUE and len(ends) == len(limits):
                plain.append(key)
        names = [key[0][0] for key in pieces if len(key) == 1]
        for key in plain:
            window = self._polytope.window(key, hulls, names)
            if hulls[key][0] <= window[0] <= window[1] <= hulls[key][1]:
                del hulls[key]
        return {key: piece for key, piece in pieces.items() if key in hulls}

    def _apart(self, names: Sequence[str], remainder: float) -> dict[str, tuple[int, Floats]]:
        """The marginals of automata that lie in different blocks, and so are independent."""
        blocks = [self._blocks[name] for name in names]
        if len(set(map(id, blocks))) < len(blocks):
            raise LimitError(f"a measure over {', '.join(names[:6])} does not separate")
        return {
            name: (own.low, own.chances(remainder))
            if isinstance(own, Series)
            else self.marginal(name)
            for name, own in zip(names, blocks, strict=True)
        }

    def _across(self, names: list[str], pieces: Pieces) -> float:
        """A function of sums of independent automata, times functions of those automata."""
        sums = [key for key in pieces if len(key) > 1]
        mean = self._by_convolution(names, sums[0], pieces) if len(sums) == 1 else math.nan
        if math.isfinite(mean):
            return mean
        # One piece may be undefined just where another's test fails.
        return self._on_grid(joined(pieces))

    def _by_convolution(self, names: list[str], key: Sum, pieces: Pieces) -> float:
        lengths = [chances.size for _, chances in self._apart(names, 1e-18).values()]
        # Deep enough for a far tail probability to have its digits, where that is affordable.
        remainder = 1e-18 ** min(16.0, max(1.0, 30_000 / sum(lengths)))
        marginals = self._apart(names, remainder)
        base, total = 0, np.ones(1)
        for name, times in key:
            low, chances = marginals[name]
            chances = chances * values_of(
                pieces.get(coordinate_of(name), Piece()), low, chances.size
            )
            if abs(times) * chances.size * total.size > 1e10:
                raise LimitError("a measure reads a sum that is too large to convolve")
            spaced = np.zeros((chances.size - 1) * abs(times) + 1)
            spaced[:: abs(times)] = chances if times > 0 else chances[::-1]
            base += times * (low if times > 0 else low + chances.size - 1)
            total = np.convolve(total, spaced)
            self._budget.tick()
        values = values_of(pieces[key], base, total.size)
        with np.errstate(invalid="ignore"):
            return float(total[total != 0] @ values[total != 0])

    def _on_grid(self, function: Expr) -> float:
        """A function of a few independent automata that does not separate."""
        lone = self._apart(function.variables, 1e-24)
        if math.prod(chances.size for _, chances in lone.values()) > MAX_LENGTH:
            raise LimitError(f"a measure over {', '.join(list(lone)[:6])} does not separate")
        grid = np.ix_(*(low + np.arange(chances.size) for low, chances in lone.values()))
        joint = reduce(np.multiply.outer, (chances for _, chances in lone.values()))
        values = evaluate(function, dict(zip(lone, grid, strict=True)))
        return dot(joint.ravel(), np.broadcast_to(values, joint.shape).ravel().astype(float))
