"""What a function of one unbounded counter becomes far out.

Past some threshold its tests, tables, minima and maxima have settled. What is left is a product
of *atoms*, each periodic, rational, or opaque but positive. Identities between such functions
follow from finitely many values, and their series have remainders that can be bounded.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache
from itertools import zip_longest
from math import inf
from typing import NamedTuple

from prodform._terms.intervals import Interval, Ranges, interval
from prodform.errors import LimitError
from prodform.expr import Expr, call, const, linear, nodes, rebuild

MAX_THRESHOLD = 2_000_000
MAX_DEGREE = 24

Polynomial = tuple[Fraction, ...]
"""Coefficients from the constant upwards, with no leading zero."""


def _plus(p: Polynomial, q: Polynomial, sign: int = 1) -> Polynomial:
    total = [a + sign * b for a, b in zip_longest(p, q, fillvalue=Fraction(0))]
    while total and not total[-1]:
        total.pop()
    return tuple(total)


def _times(p: Polynomial, q: Polynomial) -> Polynomial:
    total = [Fraction(0)] * (len(p) + len(q) - 1 if p and q else 0)
    for i, a in enumerate(p):
        for j, b in enumerate(q):
            total[i + j] += a * b
    return tuple(total)


def _past_roots(p: Polynomial) -> int:
    """A whole number, at least 0, above every real root."""
    opposed = [-a / p[-1] for a in p[:-1] if a * p[-1] < 0]
    if opposed:
        return math.floor(max(opposed)) + (1 if len(p) == 2 else 2)
    return 1 if p and not p[0] else 0


class Rational(NamedTuple):
    """A ratio of polynomials in `n`, in exact arithmetic."""

    above: Polynomial
    below: Polynomial = (Fraction(1),)

    @property
    def degree(self) -> int:
        return max(len(self.above), 1) + len(self.below) - 2

    @property
    def sign(self) -> int:
        """The sign from `steady_from` onwards."""
        return 0 if not self.above else 1 if self.above[-1] * self.below[-1] > 0 else -1

    @property
    def steady_from(self) -> int:
        return max(_past_roots(self.above), _past_roots(self.below))

    @property
    def slope(self) -> Polynomial:
        """The numerator of the derivative."""
        above, below = (tuple(k * a for k, a in enumerate(p))[1:] for p in self)
        return _plus(_times(above, self.below), _times(self.above, below), -1)

    @property
    def monotone_from(self) -> int:
        return max(self.steady_from, _past_roots(self.slope))

    @property
    def limit(self) -> float:
        if len(self.above) == len(self.below):
            return float(self.above[-1] / self.below[-1])
        return 0.0 if len(self.above) < len(self.below) else self.sign * inf


@lru_cache(maxsize=4096)
def rational(expr: Expr) -> Rational | None:
    """The expression as a rational function, if it is one as written."""
    if expr.op == "const":
        return Rational(_plus((Fraction(expr.value),), ())) if math.isfinite(expr.value) else None
    if expr.op == "var":
        return Rational((Fraction(0), Fraction(1)))
    op, args = expr.op, expr.args
    if op == "^" and args[1].is_constant and args[1].is_whole and abs(args[1].value) <= MAX_DEGREE:
        op, args = "*" if args[1].value > 0 else "/", (const(1), *args[:1] * abs(args[1].value))
    result = rational(args[0]) if op in ("+", "*", "/") else None
    for other in map(rational, args[1:] if result else ()):
        if result is None or other is None or (op == "/" and not other.above):
            return None
        above, below = other[::-1] if op == "/" else other
        if op == "+":
            top = _plus(_times(result.above, below), _times(above, result.below))
        else:
            top = _times(result.above, above)
        result = Rational(top, _times(result.below, below))
        if result.degree > MAX_DEGREE:
            return None
    return result


@lru_cache(maxsize=4096)
def settle(expr: Expr) -> tuple[int, Expr]:
    """A threshold, at least 0, and a simpler expression that equals this one from there on."""
    if not expr.args:
        return 0, expr
    settled = [settle(arg) for arg in expr.args]
    own, result = _decided(rebuild(expr, [arg for _, arg in settled]))
    threshold = max(own, *(start for start, _ in settled))
    if threshold > MAX_THRESHOLD:
        raise LimitError(f"a function of an unbounded counter changes beyond {MAX_THRESHOLD:,}")
    return threshold, result


def _decided(expr: Expr) -> tuple[int, Expr]:
    op, args = expr.op, expr.args
    if op in ("<", "<=", "==", "!="):
        if far := _far_sign(args[0] - args[1]):
            return far[0], call(op, far[1], 0)
    elif op in ("min", "max", "abs"):
        threshold, best = 0, args[0]
        for other in (-best,) if op == "abs" else args[1:]:
            far = _far_sign(other - best)
            if far is None:
                return 0, expr
            threshold = max(threshold, far[0])
            best = other if far[1] == (-1 if op == "min" else 1) else best
        return threshold, best
    elif op == "table":
        for index, end, sign in ((len(expr.value) - 1, -1, 1), (0, 0, -1)):
            if (far := _far_sign(args[0] - index)) and far[1] == sign:
                return far[0], const(expr.value[end])
    return 0, expr


def _far_sign(gap: Expr) -> tuple[int, int] | None:
    """A threshold, and the sign that a function keeps from there on."""
    if function := rational(gap):
        # Rounding can move a root on to the next whole number, as it does in 0.1 * n <= 1.
        start = function.steady_from
        return start + (start > 0 and not gap.is_whole), function.sign
    for start in (0, *(2**power for power in range(MAX_THRESHOLD.bit_length()))):
        low, high = interval(gap, {"n": (start, inf)})
        if low > 0 or high < 0:
            return start, 1 if low > 0 else -1
    return None


def _period(expr: Expr) -> int | None:
    """The period of a function that reads `n` only through remainders."""
    if not expr.args:
        return 1 if expr.is_constant else None
    if expr.op == "mod" and expr.is_whole and expr.args[1].is_constant and linear(expr.args[0]):
        return max(1, int(expr.args[1].value))
    periods = [_period(arg) for arg in expr.args]
    return None if None in periods else math.lcm(*filter(None, periods))


def atoms(expr: Expr, power: int = 1) -> list[tuple[Expr, int]]:
    """The non-constant factors of a product or quotient, with their powers."""
    if expr.op == "*":
        return [atom for arg in expr.args for atom in atoms(arg, power)]
    if expr.op == "/":
        return atoms(expr.args[0], power) + atoms(expr.args[1], -power)
    return [] if expr.is_constant else [(expr, power)]


class Shape(NamedTuple):
    """From `threshold` on, a function is `tail`: on each residue modulo `period`, a rational
    function of at most this `degree` and of one sign, times the positive `opaque` atoms."""

    threshold: int
    tail: Expr
    period: int
    degree: int
    opaque: tuple[tuple[Expr, int], ...]


@lru_cache(maxsize=4096)
def shape(expr: Expr) -> Shape:
    """Raises `LimitError` for a function whose far behaviour cannot be told."""
    threshold, tail = settle(expr)
    period, degree, opaque = 1, 0, []
    for atom, power in atoms(tail):
        if (own := _period(atom)) is not None:
            period = math.lcm(period, own)
        elif (function := rational(atom)) is not None:
            threshold, degree = max(threshold, function.steady_from), degree + function.degree
        else:
            threshold = _positive_from(atom, threshold)
            opaque.append((atom, power))
    if max(threshold, period) > MAX_THRESHOLD:
        raise LimitError(f"a function of an unbounded counter changes beyond {MAX_THRESHOLD:,}")
    return Shape(threshold, tail, period, degree, tuple(opaque))


def _positive_from(atom: Expr, start: int) -> int:
    base = atom.args[0]
    always = atom.op == "exp" or (atom.op == "^" and base.is_constant and base.value > 0)
    for threshold in (start, start + 2, start + 100):
        if always or interval(atom, {"n": (threshold, inf)})[0] > 0:
            return threshold
    raise LimitError(f"cannot tell that {atom} stays positive as the counter n grows")


def grows_polynomially(expr: Expr, ranges: Ranges) -> bool:
    """Whether weights that fall geometrically give the function a finite mean."""
    bounds: dict[Expr, Interval] = {}
    large: set[Expr] = set()
    steep: set[Expr] = set()
    for node in nodes([expr]):
        op, args = node.op, node.args
        power = args[-1] if op in ("exp", "^") else const(1)
        grows = not power.is_constant and not math.isfinite(_width(interval(power, ranges, bounds)))
        if not (grows or steep.intersection(args)):
            continue
        steep.add(node)
        divisor = args[1] if op == "/" else args[0] if op == "^" and not grows else None
        if op == "^" and interval(power, ranges, bounds)[0] >= 0:
            divisor = None
        vanishes = divisor in steep and not interval(divisor, ranges, bounds)[0] > 0
        operands = args[:1] if op == "/" else args
        if (grows or vanishes or large.intersection(operands)) and not math.isfinite(
            _width(interval(node, ranges, bounds))
        ):
            large.add(node)
    return expr not in large


def require_moderate(measure: Expr, ranges: Ranges) -> None:
    if not grows_polynomially(measure, ranges):
        raise LimitError("a measure grows exponentially with an unbounded counter")


def _width(ends: Interval) -> float:
    return ends[1] - ends[0]
