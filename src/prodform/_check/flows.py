"""The balance equation of a state, divided by that state's weight, as a sum of monomials."""

from __future__ import annotations

from math import inf

import numpy as np

from prodform._sets.axes import Opaque, Operator, Profile, common_opaque, net_opaque
from prodform._sets.described import DescribedSet, Monomial, Step
from prodform._sets.series import Series
from prodform._sets.weights import UNIFORM, Weight
from prodform._terms import Move, N, Piece, arcs
from prodform._terms.tails import Shape, atoms, shape
from prodform.errors import LimitError
from prodform.expr import Expr, substitute
from prodform.ir import Sum


def require_positive(space: DescribedSet) -> None:
    """Raise `LimitError` unless every factor is positive and finite on its whole axis."""
    for key, weight in space.weights.items():
        axis = space.axes[key]
        steps = weight.steps(axis.values if axis.period else axis.values[:-1])
        if not (np.isfinite(steps).all() and np.isfinite(weight.logs(axis.low, axis.low)).all()):
            names = " + ".join(name for name, _ in key[:6])
            raise LimitError(f"the factor on {names} is not positive on its whole range")


class Inflows:
    """For each step, its flow into a state as a function of that state."""

    def __init__(self, space: DescribedSet) -> None:
        self._space = space
        self._profiles: dict[tuple[Sum, Operator], Profile] = {}
        self._arcs: dict[Operator, tuple] = {}

    def __call__(self, step: Step) -> Monomial | None:
        profiles = {}
        for wanted in step.operators.items():
            if wanted not in self._profiles:
                self._profiles[wanted] = self._profile(*wanted)
            profiles[wanted[0]] = self._profiles[wanted]
        return self._space.simplify(step.coefficient, profiles)

    def _profile(self, key: Sum, operator: Operator) -> Profile:
        """Σ over sources y of g(y) · weight(y → n) / g(n), at each point n."""
        if operator.shift == 0:
            return operator.outflow
        axis, weight = operator.axis, self._space.weights.get(key, UNIFORM)
        if operator not in self._arcs:
            self._arcs[operator] = _arriving(operator)
        places, sources, targets, weights = self._arcs[operator]
        with np.errstate(all="ignore"):
            flows = weights * np.exp(weight.log_ratio(sources, targets))
        # An underflow must not pass for a missing transition.
        flows[flows == 0] = 5e-324
        values = np.bincount(places, flows, axis.values.size).astype(float)
        keys = []
        for move, (far, settled) in zip(operator.moves, operator.far, strict=False):
            if far.tail.value == 0:
                continue
            if settled.target.is_constant:
                self._add_reset(values, operator, weight, move, settled.target.value)
            else:
                keys.append(_opaque(far, settled.shift or 0, shape(weight.ratio)))
        return Profile(axis, values, common_opaque(keys))

    def _add_reset(
        self, values: np.ndarray, operator: Operator, weight: Weight, move: Move, target: int
    ) -> None:
        """A catastrophe brings the whole tail to one value."""
        axis = operator.axis
        series = Series((axis.low, inf), weight)
        flow = move.scale * series.mean(Piece(move.test & (axis.end < N), move.value))
        chance = series.mean(Piece(N.eq(target)))
        if not chance > 1e-280:
            raise LimitError("a reset leads to a value that is too rare to weigh")
        values[target - axis.low] += flow / chance


def _arriving(operator: Operator) -> tuple:
    """The arcs into the axis's points, bar those that come by a reset from beyond its head."""
    axis = operator.axis
    if not axis.period:
        keep = operator.inside
        targets = operator.targets[keep]
        return targets - axis.low, operator.sources[keep], targets, operator.weights[keep]
    found = []
    for move, (_, settled) in zip(operator.moves, operator.far, strict=True):
        points = axis.values[: axis.head]
        if not settled.target.is_constant:
            points = np.union1d(points, axis.values - (settled.shift or 0))
            points = points[points >= axis.low]
        index, reached, weights = arcs((move,), points)
        places = np.minimum(np.searchsorted(axis.values, reached), axis.values.size - 1)
        keep = axis.values[places] == reached
        weights = np.where(weights >= 0, weights, np.nan)
        found.append((places[keep], points[index][keep], axis.values[places][keep], weights[keep]))
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _opaque(rate: Shape, shift: int, ratio: Shape) -> Opaque:
    """The opaque atoms of rate(n - shift) · g(n - shift) / g(n)."""

    def moved(own: tuple[tuple[Expr, int], ...], by: int, sign: int) -> list[tuple[Expr, int]]:
        shifted = ((substitute(atom, {"n": N + by}), power) for atom, power in own)
        return [part for atom, power in shifted for part in atoms(atom, sign * power)]

    powers = moved(rate.opaque, -shift, 1)
    for by in range(min(0, -shift), max(0, -shift)) if ratio.opaque else ():
        powers += moved(ratio.opaque, by, 1 if shift < 0 else -1)
    return net_opaque(powers)
