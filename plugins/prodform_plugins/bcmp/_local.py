"""Means of expressions, from what is known of each station by itself.

An expression is multiplied out. Nearly every term is then a function of one station's total, or
a counter times such a function, and needs no joint distribution.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from prodform.errors import LimitError
from prodform.expr import ONE, ZERO, Expr, all_of, conjuncts, multiply, substitute, where
from prodform.ir import Sum
from prodform.plugin import Distribution
from prodform.views.counters import ARGUMENT, in_one_sum
from prodform_plugins.bcmp._network import Floats, Network, Station, at, probes, proportion

MAX_TERMS = 100_000


class ByStations(Distribution):
    """A distribution that can give the mean of any sum of functions of single stations."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.station_of = {name: s for s in network.stations for name in s.members}
        self._means: dict[tuple[Expr, ...], float] = {}
        self._forms: dict[Expr, tuple[Sum, Expr] | None] = {}

    @abstractmethod
    def of_total(self, station: Station, function: Expr) -> float:
        """E[function(total)]."""

    @abstractmethod
    def with_count(self, name: str, function: Expr) -> float:
        """E[counter · function(its station's total)]."""

    @abstractmethod
    def of_counters(self, station: Station, function: Expr) -> float:
        """The mean of any function of the station's counters."""

    def expect(self, functions: Sequence[Expr]) -> Floats:
        fixed = self.network.fixed
        loose = (substitute(function, fixed) if fixed else function for function in functions)
        return np.array(
            [math.fsum(map(self._scaled_mean, self._terms(each, True))) for each in loose]
        )

    def _terms(self, expr: Expr, outermost: bool = False) -> Iterator[tuple[Expr, ...]]:
        """Products whose sum is the expression. A test that fails makes its product 0."""
        if expr.op == "+" and (outermost or not self._reads_one_total(expr)):
            for arg in expr.args:
                yield from self._terms(arg)
        elif expr.op == "*":
            choices = [list(self._terms(arg)) for arg in expr.args]
            if math.prod(map(len, choices)) > MAX_TERMS:
                raise LimitError(f"a measure multiplies out to more than {MAX_TERMS:,} terms")
            yield from (sum(chosen, ()) for chosen in product(*choices))
        elif expr.op == "/":
            divisors = expr.args[1].args if expr.args[1].op == "*" else expr.args[1:]
            yield from (
                (*term, *(1 / each for each in divisors)) for term in self._terms(expr.args[0])
            )
        elif expr.op == "if" and expr.args[2] is ZERO:
            yield from ((*conjuncts(expr.args[0]), *term) for term in self._terms(expr.args[1]))
        else:
            yield conjuncts(expr) if expr.op == "and" else (expr,)

    def _reads_one_total(self, expr: Expr) -> bool:
        station = self.station_of[expr.variables[0]]
        if len(expr.variables) != len(station.members):
            return len(expr.variables) == 1
        form = self._form(expr)
        return form is not None and form[0] == station.total

    def _scaled_mean(self, term: tuple[Expr, ...]) -> float:
        scale = math.prod(float(piece.value) for piece in term if piece.is_constant)
        pieces = tuple(piece for piece in term if not piece.is_constant)
        if scale and pieces not in self._means:
            self._means[pieces] = self._mean(self._without_implied_tests(pieces))
        return scale and scale * self._means[pieces]

    def _form(self, piece: Expr) -> tuple[Sum, Expr] | None:
        if piece not in self._forms:
            self._forms[piece] = in_one_sum(piece)
        return self._forms[piece]

    def _without_implied_tests(self, pieces: Sequence[Expr]) -> list[Expr]:
        """Drop the tests for room that hold whenever there is a customer to move."""
        tests = {piece: form for piece in pieces if piece.is_test and (form := self._form(piece))}
        empty = np.zeros(1, np.int64)
        needed = (s[0][0] for s, test in tests.values() if len(s) == 1 and not at(test, empty)[0])
        present = next(needed, None)

        def implied(coordinate: Sum, test: Expr) -> bool:
            least, most = self.network.chains.span(coordinate, present)
            small = least == 0 and most <= len(probes(math.inf))
            return small and bool(at(test, np.arange(int(most) + 1)).all())

        return [piece for piece in pieces if not (piece in tests and implied(*tests[piece]))]

    def _mean(self, pieces: Sequence[Expr]) -> float:
        names = dict.fromkeys(name for piece in pieces for name in piece.variables)
        if not names:
            return 1.0
        station, *others = dict.fromkeys(self.station_of[name] for name in names)
        if others:
            raise LimitError(f"a measure reads '{station.name}' and '{others[0].name}' together")
        forms = [form for piece in pieces if (form := self._form(piece))]
        total = station.total
        apart = list(dict.fromkeys(coordinate for coordinate, _ in forms if coordinate != total))
        if len(forms) == len(pieces):
            function = _product([each for coordinate, each in forms if coordinate == total])
            if not apart:
                if (scale := self._slope(function, station.members)) is None:
                    return self.of_total(station, function)
                return scale * math.fsum(self.with_count(name, ONE) for name in station.members)
            if len(apart) == 1 and len(apart[0]) == 1:
                own = _product([each for coordinate, each in forms if coordinate != total])
                if (scale := self._slope(own, [apart[0][0][0]])) is not None:
                    return scale * self.with_count(apart[0][0][0], function)
        return self.of_counters(station, _product(pieces))

    def _slope(self, function: Expr, names: Sequence[str]) -> float | None:
        """The c for which the function of these counters' sum is c · n."""
        if at(function, np.zeros(1, np.int64))[0]:
            return None
        return proportion(function, ARGUMENT, self.network.chains.most(names))


def _product(pieces: Sequence[Expr]) -> Expr:
    tests = all_of(*(piece for piece in pieces if piece.is_test))
    return where(tests, multiply(*(piece for piece in pieces if not piece.is_test)), 0)
