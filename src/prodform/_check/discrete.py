"""The compositional check in discrete time.

Where every state has the same total weight, a step is a uniformised jump, and the chain has the
steady state of its twin in continuous time. Where one event moves every automaton at once, they
are summed out one at a time in reverse dependency order: each must keep its own factor
stationary whatever the automata that it reads may hold. A cycle among them is fatal to that.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from prodform._certificate import Factor
from prodform._check.algebraic import Balance
from prodform._check.expansion import first_fault
from prodform._check.finding import TOLERANCE, Accepted, Finding, Undecided
from prodform._check.flows import require_positive
from prodform._check.local import Ledger
from prodform._check.lockstep import is_one_class, slice_of
from prodform._distribution import Distribution, Measures, tabulate
from prodform._sets.described import DescribedSet, Monomial
from prodform._sets.growth import require_summable
from prodform._sets.polytope import Polytope
from prodform._sets.product import ProductDistribution
from prodform._sets.spaces import Spaces
from prodform._sets.weights import Weight, weights_by_coordinate
from prodform._terms import kronecker
from prodform.errors import LimitError
from prodform.expr import Expr, add, evaluate
from prodform.ir import Event, Measure, Model, Sum

Check = Callable[[Spaces, list[Factor]], Finding]


def check_in_discrete_time(spaces: Spaces, factors: list[Factor], continuous: Check) -> Finding:
    """Raises `LimitError` where neither argument applies. `continuous` checks the twin."""
    model = spaces.model
    if model.initial_test is not None:
        raise LimitError("it takes a single initial state")
    twin = replace(model, time="continuous")
    if len(model.events) == 1 and len(model.events[0].parts) > 1:
        return _check_in_lockstep(spaces, twin, factors)
    total = _constant_total(_on_box(spaces, twin, {}))
    finding = continuous(Spaces(twin, spaces.budget), factors)
    if not isinstance(finding, Accepted):
        return finding

    def integrand(measure: Measure) -> Expr:
        flows = tuple((action, reward / total) for action, reward in measure.flows)
        return twin.integrand(measure._replace(flows=flows))

    return replace(finding, distribution=lambda: _PerStep(finding.distribution(), integrand))


def _check_in_lockstep(spaces: Spaces, twin: Model, factors: list[Factor]) -> Finding:
    event, ranges = twin.events[0], spaces.ranges
    parts = _in_dependency_order([event._replace(parts=(part,)) for part in event.parts])
    weights = weights_by_coordinate(factors, ranges)
    owner = {name: part for part in parts for name in part.writes}
    if any(len({id(owner.get(name, name)) for name, _ in key}) > 1 for key in weights):
        raise LimitError("a factor spans automata that step separately")
    require_positive(_on_box(spaces, replace(twin, events=()), weights))
    for part in parts:
        spaces.budget.tick()
        # What it reads comes with its factors too, for the sake of mean rates.
        read = (owner[name] for name in part.reads if name in owner)
        alone = slice_of(twin, part, [name for other in read for name in other.writes])
        own = {key: weight for key, weight in weights.items() if key[0][0] in alone.index}
        space = _on_box(spaces, alone, own)
        _constant_total(space)
        if Balance(space, spaces.budget).fault() is not None:
            names = ", ".join(part.writes)
            return Undecided(f"the factor on {names} is not stationary for all that it reads")
    if not is_one_class(spaces, twin, parts):
        raise LimitError("not every combination of values is shown to be reached")
    box = Polytope(ranges, ())
    require_summable(twin, box, weights)

    def integrand(measure: Measure) -> Expr:
        return add(measure.value, *(value for name, value in measure.flows if name == event.action))

    def distribution() -> Distribution:
        return _PerStep(ProductDistribution(box, weights, spaces.budget), integrand)

    return Accepted("compositional", box.count(), distribution)


def _in_dependency_order(parts: list[Event]) -> list[Event]:
    owner = {name: place for place, part in enumerate(parts) for name in part.writes}
    needs = {
        place: sorted({owner.get(name, place) for name in part.reads} - {place})
        for place, part in enumerate(parts)
    }
    try:
        return [parts[place] for place in TopologicalSorter(needs).static_order()]
    except CycleError as error:
        names = ", ".join(parts[place].writes[0] for place in error.args[1][1:7])
        raise LimitError(f"{names} read each other in a cycle") from None


def _on_box(spaces: Spaces, model: Model, weights: dict[Sum, Weight]) -> DescribedSet:
    ranges = {name: spaces.ranges[name] for name in model.index}
    terms = kronecker(model, ranges, spaces.budget)
    return DescribedSet(model, terms, ranges, None, weights, TOLERANCE / 8)


def _constant_total(space: DescribedSet) -> float:
    """The total weight out of a state, which must be the same throughout the set."""
    model = space.model
    total = float(evaluate(model.total_weight, model.initial))
    if 0 < total < math.inf:
        ledger = Ledger(TOLERANCE / 8)
        for event, outflow in space.outflows:
            ledger.enter(event, outflow, None)
        ledger.enter(model.events[0], None, Monomial(total, {}))
        if first_fault(ledger.unbalanced(), TOLERANCE / 8)[0] is None:
            return total
    raise LimitError("the number of choices in a step varies from state to state")


class _PerStep(Distribution):
    """Measures flows without dividing by a total weight that is known to be constant."""

    def __init__(self, inner: Distribution, integrand: Callable[[Measure], Expr]) -> None:
        self._inner, self._integrand = inner, integrand

    def expect(self, functions: Sequence[Expr]) -> NDArray[np.float64]:
        return self._inner.expect(functions)

    def marginal(self, name: str) -> tuple[int, NDArray[np.float64]]:
        return self._inner.marginal(name)

    def measures(self, model: Model) -> Measures:
        direct = [measure for measure in model.measures if isinstance(measure, Measure)]
        return tabulate(model, self.expect([self._integrand(measure) for measure in direct]))
