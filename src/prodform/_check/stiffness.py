"""Slow flows, which can be wrong by any factor beside fast ones that balance to 15 digits.

Two tests expose them. Each automaton's long-run flows must balance across every cluster of its
values. And the automata that fast transitions leave unmixed must balance among themselves, with
all the others averaged out.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from math import inf

import numpy as np

from prodform._check.cuts import worst_cut
from prodform._sets.axes import Operator
from prodform._sets.connect import unconnected
from prodform._sets.described import DescribedSet, Step
from prodform._sets.polytope import linked
from prodform._sets.product import ProductDistribution
from prodform._sets.series import Series
from prodform._sets.weights import UNIFORM
from prodform._terms import N, Piece
from prodform.ir import Sum


def moved_by(steps: Iterable[Step]) -> dict[str, list[Step]]:
    """For each automaton, the steps that may change it."""
    moved: dict[str, list[Step]] = {}
    for step in steps:
        for key, operator in step.operators.items():
            if len(key) == 1 and operator.shift != 0:
                moved.setdefault(key[0][0], []).append(step)
    return moved


class Scales:
    """The time scales of a described set, whose weights `distribution` normalises."""

    def __init__(
        self, space: DescribedSet, distribution: Callable[[], ProductDistribution]
    ) -> None:
        self._space, self._distribution = space, distribution

    @cached_property
    def _sums(self) -> list[Sum]:
        space = self._space
        return [key for key in (*space.polytope.constraints, *space.axes) if len(key) > 1]

    @cached_property
    def summed(self) -> set[str]:
        return {name for key in self._sums for name, _ in key}

    def slow(self, steps: list[Step], share: float) -> set[str]:
        """The automata that transitions of at least this share of the top rate leave unmixed,
        with any that sums tie to them."""
        spans = [_rates(step) for step in steps]
        floor = share * max(most for _, most in spans)
        if min(least for least, _ in spans) >= floor:
            return set()
        fast = [
            step if least >= floor else _thinned(step, floor / most)
            for step, (least, most) in zip(steps, spans, strict=True)
            if most >= floor
        ]
        apart = set(unconnected(self._space, fast, moved_by(steps)))
        groups = linked(self._space.polytope.ranges, self._sums)
        return {name for names, _ in groups if apart.intersection(names) for name in names}

    def averaged(self, steps: list[Step], slow: set[str]) -> list[Step]:
        """The steps of the slow automata, at their mean rates over all the others."""
        result = []
        for step in steps:
            own = {key: item for key, item in step.operators.items() if key[0][0] in slow}
            if any(operator.shift != 0 for operator in own.values()):
                rate = self._mean_of_rest(step, own)
                outflow = self._space.simplify(rate, {key: own[key].outflow for key in own})
                if outflow is not None:
                    result.append(Step(step.event, rate, own, outflow))
        return result

    def _mean_of_rest(self, step: Step, keys: Iterable[Sum]) -> float:
        pieces = {key: own.total for key, own in step.operators.items() if key not in keys}
        return step.coefficient * (self._distribution().mean(pieces) if pieces else 1.0)

    def cut_gap(self, key: Sum, steps: list[Step]) -> float:
        """The worst imbalance of the mean flows over clusters of a lone automaton's values.

        The tail of an unbounded counter counts as one value.
        """
        axis, weight = self._space.axes[key], self._space.weights.get(key, UNIFORM)
        last = axis.end
        if axis.period:
            far = (move for step in steps for _, move in step.operators[key].far)
            last -= max(-1, *(-(move.shift or 0) - 1 for move in far))
            if last - axis.low < 3:
                return 0.0
        logs = weight.logs(axis.low, axis.end)
        found = []
        with np.errstate(divide="ignore"):
            for step in steps:
                own, rate = step.operators[key], np.log(self._mean_of_rest(step, [key]))
                near = own.sources <= axis.end
                flows = logs[own.places[near]] + np.log(own.weights[near]) + rate
                found.append((own.sources[near], own.targets[near], flows))
                for target, flow in self._resets(key, own):
                    found.append((np.array([last]), np.array([target]), np.array([flow + rate])))
        sources, targets, flows = map(np.concatenate, zip(*found, strict=True))
        sources, targets = (np.minimum(end, last) - axis.low for end in (sources, targets))
        return worst_cut(sources, targets, flows)[0]

    def _resets(self, key: Sum, operator: Operator) -> Iterable[tuple[int, float]]:
        """Each reset's target, and the logarithm of its flow from beyond the head."""
        axis = operator.axis
        for move, (far, settled) in zip(operator.moves, operator.far, strict=False):
            if settled.target.is_constant and far.tail.value != 0:
                series = Series((axis.low, inf), self._space.weights.get(key, UNIFORM))
                flow = move.scale * series.mean(Piece(move.test & (axis.end < N), move.value))
                yield settled.target.value, np.log(flow) + series.log_total

    def has_valley(self, name: str, depth: float) -> bool:
        """Whether some value has under this share of the chance of values on both sides of it."""
        chances = self._distribution().marginal(name)[1]
        left, right = np.maximum.accumulate(chances), np.maximum.accumulate(chances[::-1])[::-1]
        return bool((chances < depth * np.minimum(left, right)).any())


def _rates(step: Step) -> tuple[float, float]:
    """Bounds on a step's positive rates."""
    ends = [operator.extremes for operator in step.operators.values()]
    least, most = (step.coefficient * math.prod(end[side] for end in ends) for side in (0, 1))
    return least, most


def _thinned(step: Step, share: float) -> Step:
    """The step without the arcs that have less than this share of their operator's top weight."""
    operators = {
        key: own.only((own.weights >= share * own.extremes[1]) | (own.sources > own.axis.end))
        for key, own in step.operators.items()
    }
    return step._replace(operators=operators)
