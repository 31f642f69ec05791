"""Any expression as a sum of products of functions of single coordinates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from prodform._terms.intervals import Ranges, interval, span
from prodform.errors import LimitError
from prodform.expr import (
    FALSE,
    ONE,
    TRUE,
    Expr,
    add,
    all_of,
    any_of,
    call,
    linear,
    multiply,
    rebuild,
    substitute,
    var,
    where,
)
from prodform.ir import Sum, primitive, sum_expr

N = var("n")
MAX_PRODUCTS = 20_000
_MAX_ENTANGLED = 40


class Piece(NamedTuple):
    """`value` where `test` holds, else 0. Both are expressions in `N`.

    The value may be undefined wherever any test of the same product fails.
    """

    test: Expr = TRUE
    value: Expr = ONE


class Product(NamedTuple):
    coefficient: float
    pieces: dict[Sum, Piece]


def coordinate_of(name: str) -> Sum:
    """The coordinate that is one automaton."""
    return ((name, 1),)


@lru_cache(maxsize=1 << 14)
def in_n(expr: Expr, name: str) -> Expr:
    """A function of one automaton, as a function of `N`."""
    return substitute(expr, {name: N})


def times(left: list[Product], right: list[Product]) -> list[Product]:
    """Multiply two sums out."""
    if len(left) * len(right) > MAX_PRODUCTS:
        raise LimitError(f"an expression splits into more than {MAX_PRODUCTS:,} products")
    result = []
    for a in left:
        for b in right:
            pieces = a.pieces | b.pieces
            if len(pieces) < len(a.pieces) + len(b.pieces):
                for key in a.pieces.keys() & b.pieces.keys():
                    p, q = a.pieces[key], b.pieces[key]
                    pieces[key] = _settled(Piece(p.test & q.test, p.value * q.value))
                if any(piece.test is FALSE for piece in pieces.values()):
                    continue
            result.append(Product(a.coefficient * b.coefficient, pieces))
    return result


def joined(pieces: Mapping[Sum, Piece]) -> Expr:
    """A product of pieces as one function of the state."""
    tests, values = (
        [substitute(piece[side], {"n": sum_expr(key)}) for key, piece in pieces.items()]
        for side in (0, 1)
    )
    return where(all_of(*tests), multiply(*values), 0)


def pinned(test: Expr) -> int | None:
    """The one value of `N` that a test allows, if it says so outright."""
    for arg in test.args if test.op == "and" else (test,):
        if arg.op == "==" and arg.args[0] is N and arg.args[1].is_constant and arg.args[1].is_whole:
            return int(arg.args[1].value)
    return None


def _settled(piece: Piece) -> Piece:
    value = pinned(piece.test)
    if value is None or piece.test.op == "==":
        return piece
    return Piece(N.eq(value) & substitute(piece.test, {"n": value}), piece.value)


class Separator:
    """Separates expressions over automata whose values lie in `ranges`.

    Unless `signed`, the products of a non-negative expression are non-negative themselves, so
    their supports add up to its support. Signed products are fewer, and suit expectations.
    What does not separate is split by the values of one automaton; `LimitError` if too many.
    """

    def __init__(self, ranges: Ranges, *, signed: bool = False) -> None:
        self.ranges, self._signed = ranges, signed
        self._separated: dict[Expr, list[Product]] = {}
        self._local: dict[Expr, tuple[Sum, Expr] | None] = {}

    def __call__(self, expr: Expr) -> list[Product]:
        """The products. They are shared, so leave them unchanged."""
        if expr.op == "const":
            return [Product(float(expr.value), {})] if expr.value else []
        result = self._separated.get(expr)
        if result is None:
            result = self._separated[expr] = self._separate(expr)
        return result

    def _separate(self, expr: Expr) -> list[Product]:
        op, args = expr.op, expr.args
        if op in ("*", "and"):
            return self._product(args)
        if op == "if" and args[2].value == 0:
            return self._product(args[:2])
        if op == "/":
            divisor = self(args[1])
            if len(divisor) == 1 and all(p.test is TRUE for p in divisor[0].pieces.values()):
                inverse = {key: Piece(TRUE, 1 / p.value) for key, p in divisor[0].pieces.items()}
                return times(self(args[0]), [Product(1 / divisor[0].coefficient, inverse)])
        if op == "+" and self._signed and len(expr.variables) > 1:
            return self._joined(map(self, args))
        local = self.local(expr)
        if local is not None:
            key, function = local
            if function.is_constant:
                return self(function)
            return [Product(1.0, {key: Piece(function) if expr.is_test else Piece(TRUE, function)})]
        return self._entangled(expr)

    def _entangled(self, expr: Expr) -> list[Product]:
        op, args = expr.op, expr.args
        if op == "if":
            return self._product(args[:2]) + self._product((~args[0], args[2]))
        if op == "or":
            return self._either(args)
        if op == "not" and args[0].op in ("and", "or"):
            join = any_of if args[0].op == "and" else all_of
            return self(join(*(~arg for arg in args[0].args)))
        if op == "/" and not args[0].is_constant:
            return self._product((args[0], 1 / args[1]))
        if op == "^" and args[1].is_constant and args[1].value in (2, 3, 4):
            return self._product((args[0],) * args[1].value)
        if op == "+":
            products = self._joined(map(self, args))
            if all(map(self._is_non_negative, products)):
                return products
        return self._by_cases(expr)

    def _product(self, args: Iterable[Expr]) -> list[Product]:
        result = [Product(1.0, {})]
        for arg in args:
            result = times(result, self(arg))
        return result

    def _either(self, args: tuple[Expr, ...]) -> list[Product]:
        """A disjunction as disjoint cases: the first holds, or else the second does, ..."""
        alike: dict[Sum | Expr, list[Expr]] = {}
        for arg in args:
            local = self.local(arg)
            alike.setdefault(arg if local is None else local[0], []).append(arg)
        tests = [any_of(*group) for group in alike.values()]
        cases, none_yet = [], [Product(1.0, {})]
        for test in tests:
            cases.append(times(none_yet, self(test)))
            if test is not tests[-1]:
                none_yet = times(none_yet, self(~test))
        return self._joined(cases)

    def _by_cases(self, expr: Expr) -> list[Product]:
        if len(expr.variables) > _MAX_ENTANGLED:
            raise LimitError(f"an expression ties {len(expr.variables):,} automata together")
        name, values = self.narrowest(expr.variables)
        return self._joined(
            self._product((var(name).eq(value), substitute(expr, {name: value})))
            for value in values
        )

    def narrowest(self, names: Iterable[str]) -> tuple[str, range]:
        """The automaton with the fewest values, and those values."""
        name = min(names, key=lambda name: self.ranges[name][1] - self.ranges[name][0])
        low, high = self.ranges[name]
        if high - low >= MAX_PRODUCTS:
            raise LimitError(f"an expression ties '{name}', which has too many values, to others")
        return name, range(int(low), int(high) + 1)

    @staticmethod
    def _joined(sums: Iterable[list[Product]]) -> list[Product]:
        result: list[Product] = []
        for products in sums:
            result += products
            if len(result) > MAX_PRODUCTS:
                raise LimitError(f"an expression splits into more than {MAX_PRODUCTS:,} products")
        return result

    def _is_non_negative(self, product: Product) -> bool:
        return 0 <= product.coefficient < math.inf and all(
            interval(piece.value, {"n": span(key, self.ranges)})[0] >= 0
            for key, piece in product.pieces.items()
        )

    def local(self, expr: Expr) -> tuple[Sum, Expr] | None:
        """The one coordinate that the expression reads, and the expression in `N`; or None."""
        if expr not in self._local:
            self._local[expr] = self._localise(expr)
        return self._local[expr]

    def _localise(self, expr: Expr) -> tuple[Sum, Expr] | None:
        names = expr.variables
        if len(names) < 2:
            return (coordinate_of(names[0]), in_n(expr, names[0])) if names else None
        args = expr.args
        if expr.op in ("<", "<=", "==", "!=") and args[0].is_whole and args[1].is_whole:
            difference = _as_sum(args[0] - args[1])
            if difference is not None:
                return difference[0], call(expr.op, difference[1], 0)
        if expr.op == "+":
            whole = [arg for arg in args if arg.is_whole and linear(arg) is not None]
            if len(whole) == len(args):
                return _as_sum(expr)
            others = set(args) - set(whole)
            args = (add(*whole), *(arg for arg in args if arg in others))
        found = [None if arg.is_constant else self.local(arg) for arg in args]
        keys = {item and item[0] for item, a in zip(found, args, strict=True) if not a.is_constant}
        key = keys.pop()
        if keys or not key:
            return None
        operands = (item[1] if item else arg for item, arg in zip(found, args, strict=True))
        return key, rebuild(expr, operands)


def _as_sum(expr: Expr) -> tuple[Sum, Expr] | None:
    form = linear(expr)
    if form is None or not form[0]:
        return None
    key, scale = primitive({name: int(weight) for name, weight in form[0].items()})
    return key, scale * N + form[1]
