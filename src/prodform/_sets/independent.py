"""Parts of a model that never interact are decided and solved apart."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prodform._distribution import Distribution
from prodform._sets.polytope import linked
from prodform._terms import Piece, Product, Ranges, Separator, span
from prodform._terms.separate import joined
from prodform._terms.tails import require_moderate
from prodform.errors import LimitError
from prodform.expr import Expr, evaluate, where
from prodform.ir import Assertion, Event, Model, Sum, sum_expr

_MAX_VALUES = 20_000


def independent_parts(model: Model) -> list[Model]:
    """The model's independent parts, without measures; none if it is all of a piece.

    In discrete time the parts would share the steps, and so are not independent.
    """
    if model.time == "discrete" or model.initial_test is not None or model.has_immediate_events:
        return []
    moved = {name for event in model.events for name in event.writes}
    still = {name: value for name, value in model.initial.items() if name not in moved}
    touched = [(*event.writes, *event.reads) for event in model.events]
    touched += [assertion.test.variables for assertion in model.assertions]
    ties = [tuple((name, 1) for name in names) for names in touched]
    groups = [names for names, _ in linked(model.index, filter(None, ties))]
    live = [names for names in groups if not still.keys() >= set(names)]
    if len(live) < 2:
        return []
    live[0] += [name for names in groups if still.keys() >= set(names) for name in names]
    home = {name: place for place, names in enumerate(live) for name in names}
    items: list[list] = [[] for _ in live]
    for item, names in zip((*model.events, *model.assertions), touched, strict=True):
        items[home[names[0]] if names else 0].append(item)
    return [
        replace(
            model,
            automata=tuple(model[name] for name in names),
            events=tuple(item for item in own if isinstance(item, Event)),
            assertions=tuple(item for item in own if isinstance(item, Assertion)),
            hints=tuple(hint for hint in model.hints if set(hint.counters) <= set(names)),
            measures=(),
            warnings=(),
        )
        for names, own in zip(live, items, strict=True)
    ]


def joint_count(counts: Iterable[int | float | None]) -> int | float | None:
    """The number of states of the whole, from those of its parts."""
    counts = list(counts)
    if math.inf in counts:
        return math.inf
    return None if None in counts else math.prod(filter(None, counts))


class Independent(Distribution):
    """The product of the parts' distributions."""

    def __init__(
        self, models: Sequence[Model], parts: Sequence[Distribution], ranges: Ranges
    ) -> None:
        self._parts = parts
        self._home = {name: place for place, model in enumerate(models) for name in model.index}
        self._ranges = ranges

    def marginal(self, name: str) -> tuple[int, NDArray[np.float64]]:
        return self._parts[self._home[name]].marginal(name)

    def expect(self, functions: Sequence[Expr]) -> NDArray[np.float64]:
        sums = [self._products(function) for function in functions]
        # Each part is asked once, for all that is wanted of it.
        asked: dict[int, dict[Expr, float]] = {}
        for product in (product for products in sums for product in products):
            for place, (_, own) in product.shares.items():
                asked.setdefault(place, {}).update(dict.fromkeys(own, 0.0))
        for place, means in asked.items():
            means.update(zip(list(means), self._parts[place].expect(list(means)), strict=True))
        return np.array([sum(product.mean(asked) for product in products) for products in sums])

    def _products(self, function: Expr) -> list[_Product]:
        homes = {self._home[name] for name in function.variables}
        if len(homes) < 2:
            return [_Product(1.0, {min(homes, default=0): (0, [function])}, Piece())]
        if function.op == "+":
            return [product for arg in function.args for product in self._products(arg)]
        require_moderate(function, self._ranges)
        return list(map(self._by_part, Separator(self._ranges, signed=True)(function)))

    def _by_part(self, product: Product) -> _Product:
        pieces: dict[int, dict[Sum, Piece]] = {}
        crossing: Sum = ()
        for key, piece in product.pieces.items():
            homes = {self._home[name] for name, _ in key}
            if len(homes) == 1:
                pieces.setdefault(homes.pop(), {})[key] = piece
            elif crossing:
                raise LimitError("a measure reads several sums across independent parts")
            else:
                crossing = key
        shares = {place: (0, [joined(own)]) for place, own in pieces.items()}
        for place in dict.fromkeys(self._home[name] for name, _ in crossing):
            own = tuple(pair for pair in crossing if self._home[pair[0]] == place)
            factor, values = joined(pieces.get(place, {})), self._values(own)
            shares[place] = values[0], [where(sum_expr(own).eq(v), factor, 0) for v in values]
        return _Product(product.coefficient, shares, product.pieces.get(crossing, Piece()))

    def _values(self, pairs: Sum) -> range:
        """The values of a sum within one part, as far as they have any chance to speak of."""
        ranges = {}
        for name, _ in pairs:
            first, chances = self.marginal(name)
            ranges[name] = first, first + chances.size - 1
        low, high = span(pairs, ranges)
        if high - low > _MAX_VALUES:
            raise LimitError("a measure reads a sum with too many values across independent parts")
        return range(int(low), int(high) + 1)


class _Product(NamedTuple):
    """Functions of single parts, times a function `across` of one sum over several.

    Each part has the least value of its share of that sum, and its function on each value.
    """

    coefficient: float
    shares: dict[int, tuple[int, list[Expr]]]
    across: Piece

    def mean(self, means: dict[int, dict[Expr, float]]) -> float:
        rows = [[means[place][f] for f in own] for place, (_, own) in self.shares.items()]
        # A function may be undefined where another part's test never passes.
        if not all(map(any, rows)):
            return 0.0
        total = reduce(np.convolve, rows, np.ones(1))
        first = sum(first for first, _ in self.shares.values())
        places = np.flatnonzero(total)
        values = evaluate(where(*self.across, 0), {"n": first + places})
        return self.coefficient * float(np.sum(total[places] * values))
