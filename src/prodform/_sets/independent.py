"""Parts of a model that never interact are decided and solved apart."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from prodform._distribution import Distribution
from prodform._sets.polytope import linked
from prodform._terms import Product, Ranges, Separator
from prodform.expr import Expr, all_of, multiply, substitute, var, where
from prodform.ir import Assertion, Event, Model, sum_expr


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
        asked: dict[int, dict[Expr, float]] = {}
        for _, factors in (product for products in sums for product in products):
            for place, factor in factors.items():
                asked.setdefault(place, {})[factor] = 0.0
        for place, means in asked.items():
            means.update(zip(list(means), self._parts[place].expect(list(means)), strict=True))
        return np.array(
            [
                math.fsum(c * math.prod(asked[p][f] for p, f in own.items()) for c, own in products)
                for products in sums
            ]
        )

    def _products(self, function: Expr) -> list[tuple[float, dict[int, Expr]]]:
        """The function as a sum of products of functions of single parts."""
        homes = {self._home[name] for name in function.variables}
        if len(homes) < 2:
            return [(1.0, {min(homes, default=0): function})]
        if function.op == "+":
            return [product for arg in function.args for product in self._products(arg)]
        products = Separator(self._ranges, signed=True)(function)
        sums = [key for product in products for key in product.pieces]
        crossing = [key for key in sums if len({self._home[name] for name, _ in key}) > 1]
        if not crossing:
            return list(map(self._by_part, products))
        name, values = Separator(self._ranges).narrowest(name for name, _ in crossing[0])
        return [
            (
                scale,
                own
                | {self._home[name]: where(var(name).eq(value), own.get(self._home[name], 1), 0)},
            )
            for value in values
            for scale, own in self._products(substitute(function, {name: value}))
        ]

    def _by_part(self, product: Product) -> tuple[float, dict[int, Expr]]:
        pieces: dict[int, list[list[Expr]]] = {}
        for key, piece in product.pieces.items():
            own = [substitute(expr, {"n": sum_expr(key)}) for expr in piece]
            pieces.setdefault(self._home[key[0][0]], []).append(own)
        return product.coefficient, {
            place: where(all_of(*(test for test, _ in own)), multiply(*(v for _, v in own)), 0)
            for place, own in pieces.items()
        }
