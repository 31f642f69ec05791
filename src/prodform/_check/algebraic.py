"""The compositional check on a described set. Its cost follows the model's text, not its states."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from prodform._budget import Budget
from prodform._certificate import Factor
from prodform._check.cuts import worst_cut
from prodform._check.expansion import first_fault
from prodform._check.finding import TOLERANCE, Accepted, Finding, Refuted, Undecided
from prodform._check.flows import Inflows, require_positive
from prodform._check.local import Ledger
from prodform._sets.described import DescribedSet, Monomial, Step
from prodform._sets.growth import require_summable
from prodform._sets.product import ProductDistribution
from prodform._sets.spaces import Spaces
from prodform._sets.weights import UNIFORM, weights_by_coordinate
from prodform.ir import Sum

_CUT_TOLERANCE = 10 * TOLERANCE


def check_algebraically(spaces: Spaces, factors: Sequence[Factor]) -> Finding:
    """Raises `LimitError` where the method does not apply, and `NoSteadyState` if the factors
    balance but have no finite sum."""
    weights = weights_by_coordinate(factors, spaces.ranges)
    space = spaces.described(weights, TOLERANCE / 8)
    require_positive(space)
    ranges = space.polytope.ranges
    finding = check_balance(space, spaces.budget)
    if isinstance(finding, Accepted):
        require_summable(spaces.model, ranges, weights)
    return finding


def check_balance(space: DescribedSet, budget: Budget) -> Finding:
    """Whether the space's weights balance in every one of its states."""
    polytope = space.polytope
    inflows, ledger = Inflows(space), Ledger(TOLERANCE / 2)
    flows = []
    for step in space.steps:
        budget.tick()
        flows.append((step.outflow, inflows(step)))
        ledger.enter(step.event, *flows[-1])
    groups = ledger.unbalanced()
    point = first_fault(groups, TOLERANCE) if groups else None
    if point is not None:
        if polytope.constraints or any(len(key) > 1 for key in point):
            events = dict.fromkeys(event.label for event in groups[0].events)
            return Undecided(f"the flows of {', '.join(list(events)[:3])} do not cancel locally")
        return _refuted_at(space, flows, point)

    @cache
    def distribution() -> ProductDistribution:
        require_summable(space.model, polytope.ranges, space.weights)
        return ProductDistribution(polytope, space.weights, budget)

    if groups:
        name = _unbalanced_automaton(space, distribution)
        if name is not None:
            return Refuted(f"the slow flows between some values of '{name}' do not balance")
    elif ledger.worst_cut() > _CUT_TOLERANCE:
        return Refuted("the slow flows between clusters of fast events do not balance")
    return Accepted("compositional", polytope.count(), distribution)


def _refuted_at(
    space: DescribedSet, flows: list[tuple[Monomial, Monomial | None]], point: dict[Sum, int]
) -> Finding:
    state = space.model.initial | {key[0][0]: value for key, value in point.items()}

    def value(flow: Monomial) -> float:
        total = flow.coefficient
        for key, profile in flow.profiles.items():
            here = sum(weight * state[name] for name, weight in key)
            total *= np.interp(here, profile.axis.values, profile.values)
        return total

    outflow = math.fsum(value(flow) for flow, _ in flows)
    inflow = math.fsum(value(flow) for _, flow in flows if flow is not None)
    return Refuted.at(space.model, state, inflow, outflow)


def _unbalanced_automaton(
    space: DescribedSet, distribution: Callable[[], ProductDistribution]
) -> str | None:
    """A finite automaton, in no sum, whose mean flows fail to balance across some cut."""
    sums = (key for key in (*space.polytope.constraints, *space.axes) if len(key) > 1)
    summed = {name for key in sums for name, _ in key}
    moving: dict[Sum, list[Step]] = {}
    for step in space.steps:
        for key, operator in step.operators.items():
            if operator.shift != 0 and not operator.axis.period and key[0][0] not in summed:
                moving.setdefault(key, []).append(step)
    for key, steps in moving.items():
        axis = space.axes[key]
        logs = space.weights.get(key, UNIFORM).logs(axis.low, axis.end)
        found = []
        for step in steps:
            own, rate = step.operators[key], _mean_of_rest(step, key, distribution)
            with np.errstate(divide="ignore"):
                flows = logs[own.places] + np.log(own.weights * rate)
            found.append((own.places, own.targets - axis.low, flows))
        if worst_cut(*map(np.concatenate, zip(*found, strict=True)))[0] > _CUT_TOLERANCE:
            return key[0][0]
    return None


def _mean_of_rest(step: Step, key: Sum, distribution: Callable[[], ProductDistribution]) -> float:
    """The mean of a step's weight without its operator on one coordinate."""
    pieces = {other: own.total for other, own in step.operators.items() if other != key}
    return step.coefficient * (distribution().mean(pieces) if pieces else 1.0)
