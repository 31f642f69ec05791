"""The compositional check on a described set. Its cost follows the model's text, not its states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from prodform._budget import Budget
from prodform._certificate import Factor
from prodform._check.expansion import first_fault
from prodform._check.finding import TOLERANCE, Accepted, Finding, Refuted, Undecided
from prodform._check.flows import Inflows, require_positive
from prodform._check.local import Group, Ledger
from prodform._check.stiffness import Scales, moved_by
from prodform._sets.described import DescribedSet, Monomial, Step
from prodform._sets.growth import require_summable
from prodform._sets.product import ProductDistribution
from prodform._sets.spaces import Spaces
from prodform._sets.weights import weights_by_coordinate
from prodform._terms import coordinate_of
from prodform.errors import LimitError, NoSteadyState
from prodform.ir import Sum

Point = dict[Sum, int]
Flows = list[tuple[Monomial, Monomial | None]]

_CUT_TOLERANCE = 10 * TOLERANCE
_ACCURACY = 1e-8
"""The error in a probability that the residual of the balance equations may be allowed to hide."""


def check_algebraically(spaces: Spaces, factors: Sequence[Factor]) -> Finding:
    """Raises `LimitError` where the method does not apply, and `NoSteadyState` if the factors
    balance but have no finite sum."""
    weights = weights_by_coordinate(factors, spaces.ranges)
    space = spaces.described(weights, TOLERANCE / 8)
    require_positive(space)
    balance = Balance(space, spaces.budget)
    if (fault := balance.fault()) is not None:
        return fault
    polytope = space.polytope
    load = require_summable(spaces.model, polytope, weights)
    if balance.residual > 10 * _ACCURACY * (1 - load):
        return Undecided(f"at a load of {load:.12g} the factors do not balance closely enough")
    spaces.confirm(polytope)
    return Accepted(
        "compositional",
        polytope.count(),
        cache(lambda: ProductDistribution(polytope, weights, spaces.budget)),
    )


class Balance:
    """Whether a space's weights balance in every one of its states.

    `residual` is the largest relative difference that was let pass as rounding.
    """

    def __init__(self, space: DescribedSet, budget: Budget) -> None:
        self._space, self._budget = space, budget
        self._inflows = Inflows(space)
        self.residual = float(np.finfo(float).eps)

        @cache
        def distribution() -> ProductDistribution:
            try:
                require_summable(space.model, space.polytope, space.weights)
            except NoSteadyState:
                # Until their slow flows are compared, the factors prove nothing about the model.
                raise LimitError("its factors have no finite sum") from None
            return ProductDistribution(space.polytope, space.weights, budget, diagrams=True)

        self._scales = Scales(space, distribution)

    def fault(self) -> Refuted | Undecided | None:
        steps = [step for step in map(self._without_loops, self._space.steps) if step]
        return self._fault(steps, averaged=False)

    def _without_loops(self, step: Step) -> Step | None:
        """Standing still always balances, and may dwarf the moves beside it."""
        moving = [key for key, operator in step.operators.items() if operator.shift != 0]
        own = step.operators[moving[0]]
        if len(moving) > 1 or own.shift is not None or own.without_loops is own:
            return step
        operators = step.operators | {moving[0]: own.without_loops}
        profiles = {key: operator.outflow for key, operator in operators.items()}
        outflow = self._space.simplify(step.coefficient, profiles)
        return None if outflow is None else step._replace(operators=operators, outflow=outflow)

    def _fault(self, steps: list[Step], *, averaged: bool) -> Refuted | Undecided | None:
        ledger, flows = Ledger(TOLERANCE / 2), []
        for step in steps:
            self._budget.tick()
            flows.append((step.outflow, self._inflows(step)))
            ledger.enter(step.event, *flows[-1])
        groups = ledger.unbalanced()
        point, residual = first_fault(groups, TOLERANCE)
        if point is not None and self._is_state(point) and self._hides(flows, point):
            # A slow flow's counterpart may have passed as rounding in a fast group.
            groups = ledger.groups
            point, residual = first_fault(groups, TOLERANCE)
        if point is not None:
            if not self._is_state(point) or self._hides(flows, point):
                events = list(dict.fromkeys(event.label for event in groups[0].events))
                return Undecided(f"the flows of {', '.join(events[:3])} do not cancel locally")
            if averaged:
                return Refuted(f"the slow flows of {_listed(moved_by(steps))} do not balance")
            state, (inflow, outflow) = self._state(point), self._totals(flows, point)
            if not inflow and state != self._space.model.initial:
                return Undecided("the guards exclude some states that ranges and sums allow")
            return Refuted.at(self._space.model, state, inflow, outflow)
        self.residual = max(self.residual, ledger.residual, residual)
        if groups or any(own.shift is None for step in steps for own in step.operators.values()):
            return self._slow_fault(steps, groups)
        # Each flow is that of one transition, so the groups show every cluster that there is.
        if ledger.worst_cut() > _CUT_TOLERANCE:
            return Refuted("the slow flows between clusters of fast events do not balance")
        return None

    def _slow_fault(self, steps: list[Step], groups: list[Group]) -> Refuted | Undecided | None:
        scales, moved, share = self._scales, moved_by(steps), self.residual / _ACCURACY
        expanded = {name for group in groups for key in group.profiles for name, _ in key}
        for name, own in moved.items():
            if name not in scales.summed:
                if scales.cut_gap(coordinate_of(name), own) > _CUT_TOLERANCE:
                    return Refuted(f"the slow flows between some values of '{name}' do not balance")
            elif name in expanded and scales.has_valley(name, share):
                return Undecided(f"some values of '{name}' are too rare to compare their flows")
        slow = scales.slow(steps, share)
        if not slow or (len(moved) == 1 and not slow & scales.summed):
            return None
        if slow.issuperset(moved):
            return Undecided(f"the rates of {_listed(moved)} are too far apart to compare")
        return self._fault(scales.averaged(steps, slow), averaged=True)

    def _is_state(self, point: Point) -> bool:
        return not self._space.polytope.constraints and all(len(key) == 1 for key in point)

    def _state(self, point: Point) -> dict[str, int]:
        return self._space.model.initial | {key[0][0]: value for key, value in point.items()}

    def _hides(self, flows: Flows, point: Point) -> bool:
        """Whether the fault at a point is lost in the whole of its inflow and outflow."""
        return math.isclose(*self._totals(flows, point), rel_tol=TOLERANCE / 10)

    def _totals(self, flows: Flows, point: Point) -> tuple[float, float]:
        state = self._state(point)

        def value(flow: Monomial) -> float:
            total = flow.coefficient
            for key, profile in flow.profiles.items():
                here = sum(weight * state[name] for name, weight in key)
                total *= np.interp(here, profile.axis.values, profile.values)
            return total

        outflow = math.fsum(value(flow) for flow, _ in flows)
        inflow = math.fsum(value(flow) for _, flow in flows if flow is not None)
        return inflow, outflow


def _listed(moved: dict[str, list[Step]]) -> str:
    return ", ".join(list(moved)[:4]) + (", ..." if len(moved) > 4 else "")
