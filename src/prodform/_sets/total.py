"""The distribution of counters that are tied only by one sum: a population, a capacity, or a
factor on their total. This is Buzen's convolution, which stores no arcs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, reduce
from math import inf

import numpy as np
from numpy.typing import NDArray

from prodform._budget import Budget
from prodform._sets.convolve import Sequence, convolve
from prodform._sets.growth import ceiling, limit, scaling
from prodform._sets.polytope import Polytope
from prodform._sets.series import MAX_LENGTH, dot, log_sum, values_of
from prodform._sets.weights import UNIFORM, Weight
from prodform._terms import N, Piece, coordinate_of, span
from prodform.errors import LimitError
from prodform.expr import evaluate, substitute
from prodform.ir import Sum

Floats = NDArray[np.float64]

_MAX_WORK = 3e9
_REMAINDER = 1e-40


@dataclass
class _Split:
    """Some members, and everything but them, reversed, so that correlating is convolving."""

    names: list[str]
    middle: int
    rest: Floats
    halves: dict[int, _Split] = field(default_factory=dict)


class Total:
    """Each member is counted from the end of its range that makes the sum least, so that
    position p of a convolution stands for the sum `base + p`."""

    def __init__(
        self,
        key: Sum,
        polytope: Polytope,
        weights: Mapping[Sum, Weight],
        budget: Budget,
        remainder: float = _REMAINDER,
    ) -> None:
        self.key, self._ranges, self._budget = key, polytope.ranges, budget
        self._times = dict(key)
        self._weights = {name: weights.get(coordinate_of(name), UNIFORM) for name in self._times}
        self._top = weights.get(key, UNIFORM)
        self._base = int(span(key, self._ranges)[0])
        self._least, most = polytope.bounds(key)
        self._roots: dict[Piece | None, list[tuple[float, _Split]]] = {}
        self._remainder = remainder if most == inf else 0.0
        self._deeper = cache(lambda: Total(key, polytope, weights, budget, remainder**2))
        if most < inf:
            self._lay_out(int(most) - self._base + 1)
            return
        size = 64 + max(0, self._top.last - self._base)
        self._lay_out(size)
        while not self._remainder_is_negligible():
            size *= 2
            self._lay_out(size)

    def _lay_out(self, size: int) -> None:
        if size * len(self.key) > MAX_LENGTH:
            raise LimitError(f"a total of {size:,} is too large to convolve")
        self._size = size
        members = {name: self._sequence(name) for name in self._times}
        if sum(sorted(member.work(size) for member in members.values())[:-1]) > _MAX_WORK:
            raise LimitError(f"a total of {size:,} is too large to convolve")
        # Tilting by the last customer's marginal weight keeps the logarithms small where it counts.
        slopes = (np.diff(m.logs[m.logs > -inf]) / m.stride for m in members.values())
        steps = np.concatenate([*slopes, [0.0]])
        rank = max(0, steps.size - size)
        tilt = -float(np.partition(steps, rank)[rank]) if self._least > self._base else 0.0
        self._members = {name: _tilted(member, tilt) for name, member in members.items()}
        top = self._top.logs(self._base, self._base + size - 1) - tilt * np.arange(size)
        top[: int(self._least) - self._base] = -inf
        self._closing = top - top.max()
        self._forward = self._convolved(self._members.values())
        self._total = log_sum(self._forward + self._closing)

    def _sequence(self, name: str) -> Sequence:
        times, (low, high), weight = self._times[name], self._ranges[name], self._weights[name]
        room = (self._size - 1) // abs(times)
        if times < 0:
            return Sequence(weight.logs(int(max(low, high - room)), int(high))[::-1], -times)
        low, end = int(low), int(min(high, low + room))
        logs, steps = weight.logs(low, end), weight.steps(np.arange(low, end))
        if end < low + room or not steps.size or not np.isfinite(logs).all():
            return Sequence(logs, times)
        bends = np.flatnonzero(np.abs(steps - steps[-1]) > 1e-15)
        return Sequence(logs, times, int(bends.max(initial=-1)) + 1, float(steps[-1]))

    def _convolved(self, members: Iterable[Sequence], start: Floats | None = None) -> Floats:
        self._budget.tick("convolving")
        if start is None:
            start = np.where(np.arange(self._size), -inf, 0.0)
        # The costliest first, while the other operand is still a single spike.
        return reduce(convolve, sorted(members, key=lambda m: -m.work(1)), start)

    def _remainder_is_negligible(self) -> bool:
        """Log-concave sequences convolve to one, whose last ratio then bounds all later ones.
        The same holds after multiplying each by n! (Liggett's theorem)."""
        end = self._base + self._size - 1
        unbounded = [self._weights[name] for name in self._times if self._ranges[name][1] == inf]
        scale = scaling(unbounded)
        counts = np.arange(self._size - 1)
        stretch = np.log(np.broadcast_to(evaluate(scale, {"n": counts}), counts.shape))
        for name, member in self._members.items():
            steps = np.diff(member.logs) + stretch[: member.logs.size - 1]
            ratio = self._weights[name].ratio * scale
            if member.stride > 1 or (np.diff(steps) > 1e-9).any():
                raise LimitError(f"the series over '{name}' has no simple bound on its remainder")
            if member.logs.size == self._size and not (
                self._ranges[name][1] == inf
                and self._weights[name].last < self._size
                and max(ceiling(ratio, self._size - 2), *limit(ratio)) <= math.exp(steps[-1] + 1e-9)
            ):
                return False
        growth = math.exp(self._forward[-1] - self._forward[-2] + stretch[-1])
        growth *= ceiling(self._top.ratio / substitute(scale, {"n": N - self._base}), end)
        last = self._forward[-1] + self._closing[-1] - self._total
        return growth < 1 and last - math.log1p(-growth) < math.log(self._remainder)

    def _first(self, name: str) -> int:
        low, high = self._ranges[name]
        return int(low if self._times[name] > 0 else high - self._members[name].logs.size + 1)

    def _along(self, name: str, piece: Piece) -> Floats:
        """A piece in the order of the member's sequence."""
        values = values_of(piece, self._first(name), self._members[name].logs.size)
        return values if self._times[name] > 0 else values[::-1]

    @cached_property
    def _total_chances(self) -> Floats:
        return np.exp(self._forward + self._closing - self._total)

    def marginal(self, name: str) -> tuple[int, Floats]:
        chances = self._chances(name, self._splits(None)[0][1])
        return self._first(name), chances if self._times[name] > 0 else chances[::-1]

    def _splits(self, piece: Piece | None) -> list[tuple[float, _Split]]:
        """All the members, against each sign of a function of the total."""
        if piece not in self._roots:
            names = sorted(self._members, key=lambda name: -self._members[name].work(1))
            self._roots[piece] = [
                (sign, self._split(names, closing[::-1])) for sign, closing in self._closings(piece)
            ]
        return self._roots[piece]

    def _closings(self, piece: Piece | None) -> list[tuple[float, Floats]]:
        if piece is None:
            return [(1.0, self._closing)]
        return _signed(self._closing, values_of(piece, self._base, self._size))

    def _chances(self, name: str, split: _Split) -> Floats:
        """Halve the members until one is left. The halves are kept for the other members."""
        while len(names := split.names) > 1:
            side = int(names.index(name) >= split.middle)
            if side not in split.halves:
                halves = names[: split.middle], names[split.middle :]
                others = (self._members[other] for other in halves[1 - side])
                split.halves[side] = self._split(halves[side], self._convolved(others, split.rest))
            split = split.halves[side]
        member = self._members[name]
        rest = split.rest[::-1][:: member.stride][: member.logs.size]
        return np.exp(member.logs + rest - self._total)

    def _split(self, names: list[str], rest: Floats) -> _Split:
        costs = np.cumsum([self._members[name].work(1) for name in names])
        return _Split(names, max(1, int(np.searchsorted(costs, costs[-1] / 2, side="right"))), rest)

    def mean(self, pieces: Mapping[Sum, Piece]) -> float:
        """The mean of a product of functions of members, of the total, and of sub-totals."""
        mean = self._mean(pieces)
        if self._remainder**2 > 0 and self._remainder * self._largest(pieces) > 1e-12 * abs(mean):
            # It lives in the far tail. Where that is out of reach, only a chance of 0 may stand.
            try:
                return self._deeper().mean(pieces)
            except LimitError:
                if mean:
                    raise
        return mean

    def _largest(self, pieces: Mapping[Sum, Piece]) -> float:
        """The size of a product of pieces, where the convolution ends."""
        size = 1.0
        for piece in pieces.values():
            values = np.abs(values_of(piece, 0, abs(self._base) + self._size))
            size *= max(1.0, values[np.isfinite(values)].max(initial=0))
        return size

    def _mean(self, pieces: Mapping[Sum, Piece]) -> float:
        top = pieces.get(self.key)
        rest = {key: piece for key, piece in pieces.items() if key != self.key}
        if not rest:
            return dot(self._total_chances, values_of(top or Piece(), self._base, self._size))
        if len(rest) == 1 and len(key := next(iter(rest))) == 1:
            name = key[0][0]
            values = self._along(name, rest[key])
            if top is None and (mean := self._by_tails(name, values)) is not None:
                return mean
            return sum(
                _scaled(sign, dot(self._chances(name, split), values))
                for sign, split in self._splits(top)
            )
        total = 0.0
        for sign, members in self._variants(sorted(rest.items(), key=lambda item: len(item[0]))):
            forward = self._convolved(members.values())
            for other, closing in self._closings(top):
                total += _scaled(sign * other, math.exp(log_sum(forward + closing) - self._total))
        return total

    def _by_tails(self, name: str, values: Floats) -> float | None:
        """Buzen's P(n ≥ k) = ratio^k · G(N − k) / G(N), for a single server in a fixed population.

        It takes no convolution, and no subtraction if the values never fall.
        """
        member = self._members[name]
        is_fixed = self._least == self._base + self._size - 1
        if not (is_fixed and member.geometric == 0 and member.stride == 1):
            return None
        if not np.isfinite(values).all() or (rises := np.diff(values, prepend=0)).min() < 0:
            return None
        tails = member.step * np.arange(self._size) + (self._forward[::-1] - self._forward[-1])
        return dot(np.exp(tails), rises)

    def _variants(self, pieces: list[tuple[Sum, Piece]]) -> list[tuple[float, dict[str, Sequence]]]:
        """The members with the pieces multiplied in, once for each choice of signs."""
        variants = [(1.0, self._members)]
        merged: set[str] = set()
        for key, piece in pieces:
            names = [name for name, _ in key]
            if merged.intersection(names):
                raise LimitError("a measure reads sums that overlap")
            merged.update(names if len(key) > 1 else ())
            variants = [
                (
                    sign * other,
                    {n: m for n, m in members.items() if n not in names} | {names[0]: new},
                )
                for sign, members in variants
                for other, new in self._weighed(key, piece, members)
            ]
        return variants

    def _weighed(
        self, key: Sum, piece: Piece, members: dict[str, Sequence]
    ) -> list[tuple[float, Sequence]]:
        if len(key) == 1:
            logs, stride = members[key[0][0]][:2]
            values = self._along(key[0][0], piece)
        else:
            scale = self._times[key[0][0]] // key[0][1]
            if any(self._times[name] != scale * times for name, times in key):
                raise LimitError("a measure reads a sum that cuts across the conserved one")
            stride = abs(scale)
            logs = self._convolved(members[name] for name, _ in key)[::stride]
            low, high = span(key, self._ranges)
            values = values_of(piece, int(low if scale > 0 else high - logs.size + 1), logs.size)
            values = values if scale > 0 else values[::-1]
        return [(sign, Sequence(part, stride)) for sign, part in _signed(logs, values)]


def _tilted(member: Sequence, tilt: float) -> Sequence:
    step = tilt * member.stride
    logs = member.logs + step * np.arange(member.logs.size)
    return member._replace(logs=logs - logs.max(), step=member.step + step)


def _signed(logs: Floats, values: Floats) -> list[tuple[float, Floats]]:
    """Weights times values, as a positive part, a negative part, and an undefined one (NaN)."""
    finite = np.isfinite(values)
    with np.errstate(divide="ignore"):
        sizes = np.log(np.where(finite, np.abs(values), 1.0))
    parts = ((1.0, finite & (values > 0)), (-1.0, finite & (values < 0)), (math.nan, ~finite))
    return [(sign, np.where(where, logs + sizes, -inf)) for sign, where in parts if where.any()]


def _scaled(sign: float, mass: float) -> float:
    return sign * mass if mass else 0.0
