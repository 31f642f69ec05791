"""A function of the state as a sum of products of functions of single blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from prodform.errors import LimitError
from prodform.expr import ONE, Expr, all_of, any_of, evaluate, where
from prodform.views.counters import split_product
from prodform_plugins.expected_rates._blocks import Block
from prodform_plugins.expected_rates._local import Floats

MAX_TERMS = 20_000
MAX_GRID = 1_000_000
_SMALL_GRID = 4096


class Term(NamedTuple):
    """`scale` times, for each listed block, a vector indexed by the block's state."""

    scale: float
    vectors: dict[int, Floats]


class Separator:
    """Undefined values count as 0, since a guard in the same product must exclude them."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = blocks
        self._home = {name: place for place, block in enumerate(blocks) for name in block.names}
        self._known: dict[Expr, list[Term]] = {}

    def __call__(self, function: Expr) -> list[Term]:
        if function not in self._known:
            terms = self._separate(function)
            _limit(len(terms))
            self._known[function] = terms
        return self._known[function]

    def _separate(self, function: Expr) -> list[Term]:
        scope = sorted({self._home[name] for name in function.variables})
        cells = math.prod(self._blocks[place].size for place in scope)
        if len(scope) > 1:
            tests, terms = split_product(function)
            factors = [factor for factor in (*tests, *terms) if factor is not ONE]
            if factors != [function]:
                return self._product(factors)
            summands = _summands(function) if cells > _SMALL_GRID else None
            if summands is not None:
                return [term for summand in summands for term in self(summand)]
        if cells > MAX_GRID:
            names = ", ".join(function.variables[:4])
            raise LimitError(f"a function reads too many automata at once, among them {names}")
        return list(islice(_slices(self._grid(function, scope), scope), MAX_TERMS + 1))

    def _product(self, factors: Sequence[Expr]) -> list[Term]:
        result = [Term(1.0, {})]
        for factor in factors:
            terms = self(factor)
            _limit(len(result) * len(terms))
            result = [both for a in result for b in terms if (both := _times(a, b)) is not None]
        return result

    def _grid(self, function: Expr, scope: Sequence[int]) -> Floats:
        values = {
            name: column.reshape((-1,) + (1,) * (len(scope) - axis - 1))
            for axis, place in enumerate(scope)
            for name, column in self._blocks[place].columns.items()
        }
        grid = np.zeros([self._blocks[place].size for place in scope]) + evaluate(function, values)
        return np.where(np.isfinite(grid), grid, 0.0)


def _limit(terms: int) -> None:
    if terms > MAX_TERMS:
        raise LimitError(f"a function is a sum of more than {MAX_TERMS:,} products")


def _summands(function: Expr) -> Sequence[Expr] | None:
    """Simpler functions that add up to this one, none of them subtracted."""
    op, args = function.op, function.args
    if op == "+":
        return args
    if op == "if":
        return where(args[0], args[1], 0), where(args[0], 0, args[2])
    if op == "or":
        return [all_of(*(~earlier for earlier in args[:k]), args[k]) for k in range(len(args))]
    if op == "not" and args[0].op in ("and", "or"):
        return [(any_of if args[0].op == "and" else all_of)(*(~arg for arg in args[0].args))]
    return None


def _times(first: Term, second: Term) -> Term | None:
    vectors = first.vectors | second.vectors
    for place in first.vectors.keys() & second.vectors.keys():
        vectors[place] = first.vectors[place] * second.vectors[place]
        if not vectors[place].any():
            return None
    return Term(first.scale * second.scale, vectors)


def _slices(grid: Floats, scope: Sequence[int]) -> Iterator[Term]:
    """One term for each distinct slice along the first block, and so on down."""
    if not grid.any():
        return
    first = grid.flat[0]
    if (np.abs(grid - first) <= 1e-14 * abs(first)).all():
        yield Term(float(first), {})
    elif len(scope) == 1:
        yield Term(1.0, {scope[0]: grid})
    else:
        alike: dict[bytes, list[int]] = {}
        for state, row in enumerate(grid):
            alike.setdefault(row.tobytes(), []).append(state)
        for states in alike.values():
            chosen = np.bincount(states, minlength=len(grid)).astype(float)
            for scale, vectors in _slices(grid[states[0]], scope[1:]):
                yield Term(scale, {scope[0]: chosen} | vectors)
