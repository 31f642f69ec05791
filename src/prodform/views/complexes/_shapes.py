"""Finding Φ, one coordinate at a time, and with it each move's constant κ."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prodform._certificate import Factor
from prodform.expr import ONE, Expr, call, const, multiply, nodes, substitute, where
from prodform.ir import Sum, sum_expr
from prodform.views.complexes._classes import Link, Unbalanced
from prodform.views.complexes._pieces import MAX_PROBE, probe_length, values_of, within
from prodform.views.counters import ARGUMENT, Interval, Invariants, Move

Floats = NDArray[np.float64]

_TOLERANCE = 1e-9


class Profile(NamedTuple):
    """How a move depends on one coordinate: what it takes from it, and its rate's factor."""

    taken: int
    function: Expr


_PLAIN = Profile(0, ONE)


class Family(NamedTuple):
    """The profiles in one class, each with a move that has it, and the z at which they fire."""

    moves: dict[Profile, Move]
    domain: Interval


def families(
    links: Sequence[Link], invariants: Invariants
) -> Iterator[tuple[Sum, Family, dict[int, Profile]]]:
    """Each coordinate that a class touches, with the profiles of the links that touch it.

    Raises `Unbalanced` unless all of the moves fire at the same values of z.
    """
    touching: dict[Sum, dict[int, Profile]] = {}
    for place, (move, source, _) in enumerate(links):
        taken = invariants.project(dict(source))
        for coordinate in dict.fromkeys((*taken, *move.bounds, *move.factors)):
            profile = Profile(taken.get(coordinate, 0), move.factors.get(coordinate, ONE))
            touching.setdefault(coordinate, {})[place] = profile
    for coordinate, profiles in touching.items():
        domain = _common_domain(coordinate, profiles, links, invariants)
        moves = {profile: links[place].move for place, profile in profiles.items()}
        if len(profiles) < len(links):
            other = next(link.move for place, link in enumerate(links) if place not in profiles)
            moves = {_PLAIN: other} | moves
        yield coordinate, Family(moves, domain), profiles


def _common_domain(
    coordinate: Sum, profiles: dict[int, Profile], links: Sequence[Link], invariants: Invariants
) -> Interval:
    allowed = {
        place: links[place].move.bounds.get(coordinate, Interval()).shifted(-profile.taken)
        for place, profile in profiles.items()
    }
    common = Interval(max(a.low for a in allowed.values()), min(a.high for a in allowed.values()))
    whole = invariants.span(coordinate)
    domain = common.meet(whole) if len(profiles) < len(links) else common
    for place in profiles if whole.meet(common) == whole else range(len(links)):
        move, (taken, function) = links[place].move, profiles.get(place, _PLAIN)
        fires = whole.meet(move.bounds.get(coordinate, whole)).shifted(-taken)
        if function is not ONE or fires.meet(common) != fires:
            fires = invariants.span(coordinate, move.bounds).shifted(-taken)
        if fires.meet(common) != fires and not fires.is_empty:
            held = links[next(k for k, own in allowed.items() if fires.meet(own) != fires)].move
            raise Unbalanced(
                held,
                f"{held.event.label} is held up by {sum_expr(coordinate)} while "
                f"{move.event.label} goes on, and the flows are not reversible there",
                close=not any(low == high for low, high in held.bounds.values()),
            )
        domain = domain.meet(fires)
    return domain


def _product(*factors: Expr) -> Expr:
    """The product as one fraction, with what cancels left out."""
    sides: tuple[list[Expr], list[Expr]] = [], []
    stack = [(factor, 0) for factor in reversed(factors)]
    while stack:
        factor, side = stack.pop()
        if factor.op == "*":
            stack += [(arg, side) for arg in reversed(factor.args)]
        elif factor.op == "/":
            stack += [(factor.args[1], 1 - side), (factor.args[0], side)]
        elif factor in sides[1 - side]:
            sides[1 - side].remove(factor)
        else:
            sides[side].append(factor)
    return multiply(*sides[0]) / multiply(*sides[1])


class Shape:
    """The function of one coordinate that makes every class's rates proportional to one ψ.

    It is known up to a geometric factor, and held as the ratio of successive values.
    `constants[i]` maps each profile of the i-th family to its share of κ.
    """

    def __init__(
        self, coordinate: Sum, found: Sequence[Family], span: Interval, lattice: tuple[int, int]
    ) -> None:
        """`lattice` is a value that the coordinate takes, and the least step between values."""
        self._coordinate, self._families, self._span = coordinate, found, span
        self._origin, self._stride = lattice
        functions = [profile.function for family in found for profile in family.moves]
        self._ratio, self._logs = ONE, np.zeros(1)
        self.constants = [dict.fromkeys(family.moves, 1.0) for family in found]
        if all(function is ONE for function in functions):
            return
        if span.low == -math.inf:
            raise Unbalanced(self._some_move, f"{sum_expr(coordinate)} has no least value")
        edges = [end for family in found for end in family.domain if abs(end) < MAX_PROBE]
        length = max(map(probe_length, functions)) + 2 * self._stride
        furthest = max([0, span.low, *(end for end in edges if end < span.high - length)])
        last = min(span.high, furthest + length, span.low + MAX_PROBE)
        self._arguments = np.arange(int(span.low), int(last) + 1)
        self._fit()

    @property
    def _some_move(self) -> Move:
        return next(iter(self._families[0].moves.values()))

    def _fit(self) -> None:
        faults = []
        for ratio in dict.fromkeys(self._candidates()):
            with np.errstate(all="ignore"):
                steps = np.log(values_of(ratio, self._arguments[:-1]))
            if np.isfinite(steps).all():
                self._ratio, self._logs = ratio, np.concatenate(([0.0], np.cumsum(steps)))
                try:
                    self.constants = [self._constants(family) for family in self._families]
                    return
                except Unbalanced as fault:
                    faults.append(fault)
        raise faults[0]

    def _candidates(self) -> Iterator[Expr]:
        """The ratios that pairs of moves dictate, then those of constant rates and mass action."""
        widest = sorted(self._families, key=lambda family: family.domain.low - family.domain.high)
        for moves, domain in widest[:4]:
            lowest = min(moves, key=lambda profile: profile.taken)
            above = next((p for p in moves if p.taken == lowest.taken + self._stride), None)
            if above is not None:
                after = substitute(above.function, {"n": ARGUMENT + self._stride})
                ratio, known = _product(lowest.function, 1 / after), domain.shifted(lowest.taken)
                if self._stride == 1:
                    yield ratio
                on_lattice = call("mod", ARGUMENT - self._origin, self._stride).eq(0)
                yield where(within(known) & (self._stride == 1 or on_lattice), ratio, 1)
        yield ONE
        yield 1 / (ARGUMENT + 1)

    def _constants(self, family: Family) -> dict[Profile, float]:
        profiles, low = list(family.moves), int(self._arguments[0])
        taken = [profile.taken for profile in profiles]
        first = int(max(family.domain.low, low - min(taken)))
        first += (self._origin - first - taken[0]) % self._stride
        last = int(min(family.domain.high, self._arguments[-1] - max(taken)))
        z = np.arange(first, last + 1, self._stride)
        rates = np.array([values_of(function, z + own) for own, function in profiles])
        firing = (rates > 0).any(axis=0)
        if not firing.any():
            return dict.fromkeys(profiles, 1.0)
        z, rates = z[firing], rates[:, firing]
        with np.errstate(all="ignore"):
            logs = np.log(rates) + self._logs[np.add.outer(taken, z) - low]
            logs -= logs[0].copy()
            off = ~(np.abs(logs - logs[:, :1]) < _TOLERANCE * (1 + len(z) / 1000))
        if off.any():
            row, column = np.argwhere(off[1:] if off[1:].any() else off)[0]
            raise self._mismatch(family, profiles[min(row + 1, len(profiles) - 1)], z[column])
        # Taken afresh from a few ratios: the running sum has lost digits that the check needs.
        start = z[0] + min(taken)
        steps = values_of(self._ratio, np.arange(start, z[0] + max(taken)))
        weights = rates[:, 0] * np.concatenate(([1.0], np.cumprod(steps)))[z[0] + taken - start]
        return dict(zip(profiles, (weights / weights[0]).tolist(), strict=True))

    def _mismatch(self, family: Family, profile: Profile, z: int) -> Unbalanced:
        move, name = family.moves[profile], sum_expr(self._coordinate)
        return Unbalanced(
            move,
            f"the rate of {move.event.label} depends on {name} in a way that the moves it must "
            f"balance do not share (first at {name} = {z + profile.taken})",
        )

    def factor(self, growth: float) -> Factor | None:
        """The shape times growth^n, with a geometric tail where it has one. None if it is flat."""
        if self._ratio.is_constant:
            ratio = growth * self._ratio.value
            if ratio == 1:
                return None
            if self._span.low == -math.inf:
                raise Unbalanced(
                    self._some_move, f"{sum_expr(self._coordinate)} has no least value"
                )
            return Factor(self._coordinate, start=int(self._span.low), ratio=ratio)
        start, ratios = int(self._span.low), values_of(self._ratio, self._arguments[:-1])
        logs = np.concatenate(([0.0], np.cumsum(np.log(growth * ratios), dtype=np.longdouble)))
        head = self._geometric_from(ratios)
        if head is not None:
            return Factor(
                self._coordinate, logs[: head + 1], start=start, ratio=growth * ratios[-1]
            )
        piecewise = any(node.op in ("if", "table") for node in nodes([self._ratio]))
        if self._arguments[-1] == self._span.high and (piecewise or not ratios.size):
            return Factor(self._coordinate, logs, start=start)
        return Factor(self._coordinate, start=start, ratio=_product(const(growth), self._ratio))

    def _geometric_from(self, ratios: Floats) -> int | None:
        """The place from which the ratio is constant, if that is well before the end."""
        far = self._arguments[-1] + 2 ** np.arange(40) - 1
        beyond = values_of(self._ratio, far[far < self._span.high])
        if ratios.size < 2 or not np.allclose(beyond, ratios[-1], rtol=1e-14, atol=0):
            return None
        changes = np.flatnonzero(np.abs(ratios - ratios[-1]) > 1e-14 * ratios[-1])
        head = int(changes[-1]) + 1 if changes.size else 0
        return head if head < ratios.size - 1 else None
