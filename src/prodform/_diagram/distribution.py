"""A product form on a diagram, normalised."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from prodform._budget import Budget
from prodform._certificate import Factor
from prodform._diagram.arrays import Floats, Ints
from prodform._diagram.constraints import EmptySet, described
from prodform._diagram.folding import folded_mean
from prodform._diagram.layers import Diagram, Room, unfold
from prodform._diagram.tallies import in_shadows
from prodform._diagram.walk import Tables, Walk
from prodform._distribution import Distribution
from prodform._sets.invariants import Constraint, as_constraint
from prodform._terms import Piece, Product, Separator, coordinate_of
from prodform.errors import LimitError
from prodform.expr import ONE, Expr, conjuncts, evaluate
from prodform.ir import Sum, primitive

MAX_MARGINAL = 50_000_000


class _Window(NamedTuple):
    """A run of layers from `top`, with further sums, and the arcs that its arcs are copies of."""

    diagram: Diagram
    top: int
    origins: list[Ints | None]


class _Batch(NamedTuple):
    """Products on one window, or on the whole diagram, and the functions that they add to."""

    window: _Window | None
    owners: list[int]
    coefficients: list[float]
    tables: list[Tables]


def log_weights(
    diagram: Diagram, factors: Sequence[Factor], budget: Budget
) -> tuple[Diagram, list[Floats]]:
    """The diagram with a layer for every factor, and the log weight of each layer's symbols."""
    keys = [primitive(dict(factor.over)) for factor in factors]
    diagram = diagram.tracking((key for key, _ in keys), Room(budget))
    logs = [np.zeros(layer.values.size) for layer in diagram.layers]
    for factor, (key, scale) in zip(factors, keys, strict=True):
        depth = diagram.depth[key]
        logs[depth] += factor.log_at(scale * diagram.layers[depth].values)
    return diagram, logs


class DiagramDistribution(Distribution):
    """The product of the factors over a set. `log_total` is the log of the normalising constant."""

    def __init__(
        self, diagram: Diagram, factors: Sequence[Factor], budget: Budget | None = None
    ) -> None:
        self._budget, self._factors = budget or Budget(), factors
        self.diagram, logs = log_weights(diagram, factors, self._budget)
        if not all((weights < np.inf).all() for weights in logs):
            raise LimitError("a factor is undefined in some state")
        self.walk, self.log_total = Walk.weighted(self.diagram.layers, logs)

    def expect(self, functions: Sequence[Expr]) -> Floats:
        result = np.zeros(len(functions))
        products = []
        for owner, function in enumerate(functions):
            self._budget.tick()
            for term in function.args if function.op == "+" else (function,):
                try:
                    products += [(owner, product) for product in self._separate(term)]
                except LimitError:
                    result[owner] += folded_mean(self.walk, term, self._budget)
        try:
            return result + self._means(products, result.size)
        except LimitError:
            if self.diagram.constraints is None:
                raise
        narrow = []
        for owner, product in products:
            if sum(key not in self.diagram.depth for key in product.pieces) > 1:
                result[owner] += product.coefficient * self._share(product)
            else:
                narrow.append((owner, product))
        return result + self._means(narrow, result.size)

    def _means(self, products: list[tuple[int, Product]], size: int) -> Floats:
        result = np.zeros(size)
        for window, owners, coefficients, tables in self._batches(products, None):
            np.add.at(result, owners, self._walk(window).means(tables) * coefficients)
        return result

    def _share(self, product: Product) -> float:
        """The chance of bounds on more sums than can be tracked: the weight of a smaller set."""
        constraints, ranges = list(self.diagram.constraints or ()), self.diagram.ranges
        for key, (test, value) in product.pieces.items():
            bounds = [as_constraint(own) for own in conjuncts(test)]
            if value is not ONE or None in bounds:
                raise LimitError("a measure reads more sums than the diagram can track")
            constraints += [Constraint(key, *bound[1:]) for bound in filter(None, bounds)]
        order = [key[0][0] for key in self.diagram.depth if len(key) == 1]
        try:
            smaller = described(ranges, constraints, Room(self._budget), order=order)
        except EmptySet:
            return 0.0
        total = DiagramDistribution(smaller, self._factors, self._budget).log_total
        return math.exp(total - self.log_total)

    def marginal(self, name: str) -> tuple[int, Floats]:
        logs = self.walk.marginal(self.diagram.depth[coordinate_of(name)])[0]
        return self._by_values(name, np.exp(logs))

    def by_value(self, name: str, functions: Sequence[Expr]) -> tuple[int, Floats]:
        key = coordinate_of(name)
        layer = self.diagram.layers[self.diagram.depth[key]]
        result = np.zeros((len(functions), layer.values.size))
        # An iteration asks the same questions under new factors, sweep after sweep.
        question = ("by value", name, tuple(functions))
        if question not in self.diagram.memo:
            products = [(n, p) for n, f in enumerate(functions) for p in self._separate(f)]
            self.diagram.memo[question] = list(self._batches(products, name))
        for window, owners, coefficients, tables in self.diagram.memo[question]:
            depth = (window.diagram if window else self.diagram).depth[key]
            means = self._walk(window).given(depth, tables)
            np.add.at(result, owners, means * np.array(coefficients)[:, None])
        return self._by_values(name, result)

    def _by_values(self, name: str, by_symbols: Floats) -> tuple[int, Floats]:
        values = self.diagram.layers[self.diagram.depth[coordinate_of(name)]].values
        size = int(values[-1] - values[0]) + 1
        if size * (by_symbols.size // values.size) > MAX_MARGINAL:
            raise LimitError(f"the values of '{name}' lie too far apart to list")
        result = np.zeros((*by_symbols.shape[:-1], size))
        result[..., values - values[0]] = by_symbols
        return int(values[0]), result

    def _walk(self, window: _Window | None) -> Walk:
        self._budget.tick()
        if window is None:
            return self.walk
        layers, inherited = window.diagram.layers, iter(self.walk.arcs[window.top :])
        arcs = [
            np.zeros(layer.size) if origin is None else next(inherited)[origin]
            for layer, origin in zip(layers, window.origins, strict=True)
        ]
        return Walk(layers, self.walk.nodes[window.top], arcs)

    def _separate(self, function: Expr) -> list[Product]:
        if "separator" not in self.diagram.memo:
            self.diagram.memo["separator"] = Separator(self.diagram.ranges, signed=True)
        rewritten = self.diagram.memo.setdefault("in shadows", {})
        return self.diagram.memo["separator"](in_shadows(function, self.diagram.shadows, rewritten))

    def _batches(self, products: list[tuple[int, Product]], given: str | None) -> Iterator[_Batch]:
        """The products, tabulated, by the further sums that they need and the layers they span."""
        depth = self.diagram.depth
        groups: dict[tuple[tuple[Sum, ...], int, int] | None, list[tuple[int, Product]]] = {}
        for owner, product in products:
            extent = None
            if sums := sorted(key for key in product.pieces if key not in depth):
                keys = [key for key in product.pieces if key in depth]
                keys += [coordinate_of(name) for pairs in sums for name, _ in pairs]
                keys += [] if given is None else [coordinate_of(given)]
                extent = (tuple(sums), min(depth[k] for k in keys), max(depth[k] for k in keys))
            groups.setdefault(extent, []).append((owner, product))
        for extent, group in groups.items():
            window = extent and self._window(*extent)
            diagram = window.diagram if window else self.diagram
            coefficients, tables = zip(*(_tabulated(diagram, p) for _, p in group), strict=True)
            yield _Batch(window, [owner for owner, _ in group], [*coefficients], [*tables])

    def _window(self, sums: tuple[Sum, ...], top: int, bottom: int) -> _Window:
        layers, origins = unfold(self.diagram.layers[top : bottom + 1], sums, Room(self._budget))
        return _Window(Diagram(layers), top, origins)


def _tabulated(diagram: Diagram, product: Product) -> tuple[float, Tables]:
    """The coefficient and the tables. The former is NaN if the product is undefined in a state."""
    found = {diagram.depth[key]: _piece(diagram, key, p) for key, p in product.pieces.items()}
    coefficient = product.coefficient
    for depth, (_, _, undefined) in found.items():
        if undefined is not None:
            tests = {other: holds for other, (_, holds, _) in found.items()}
            if diagram.find(tests | {depth: undefined}) is not None:
                coefficient = np.nan
    return coefficient, {depth: values for depth, (values, _, _) in found.items()}


def _piece(
    diagram: Diagram, key: Sum, piece: Piece
) -> tuple[Floats, np.ndarray, np.ndarray | None]:
    """A piece's values, where its test holds, and where it is undefined, if anywhere."""
    found = diagram.memo.get(("piece", key, piece))
    if found is None:
        here = {"n": diagram.layers[diagram.depth[key]].values}
        holds = np.ones(here["n"].size, dtype=bool) & evaluate(piece.test, here)
        values = np.where(holds, evaluate(piece.value, here), 0.0)
        undefined = ~np.isfinite(values)
        values[undefined] = 0
        found = (values, holds, undefined if undefined.any() else None)
        diagram.memo["piece", key, piece] = found
    return found
