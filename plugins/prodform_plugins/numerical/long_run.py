"""The long run of a listed chain from its initial distribution, whether it is reducible or not."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from prodform.errors import LimitError
from prodform.ir import Measure, Model
from prodform.plugin import Budget, Context, Declined, Distribution
from prodform.views.chains import Chain
from prodform_plugins.numerical.graph import Bools, Floats, Graph, Solution
from prodform_plugins.numerical.reducible import absorption, solve_classes
from prodform_plugins.numerical.stationary import DEEPEST, eliminated, stationary

ACCURACY = 1e-8
_FLOORS = (1e-14, 1e-60, DEEPEST)


@dataclass(frozen=True)
class LongRun:
    """`rough` holds the absolute errors of any measures too tiny to get their relative accuracy."""

    chain: Chain
    solution: Solution
    rough: dict[str, float] = field(default_factory=dict)

    @cached_property
    def probabilities(self) -> Floats:
        return np.exp(self.solution.logs)

    @property
    def distribution(self) -> Distribution:
        return self.chain.distribution(self.probabilities)

    @cached_property
    def resolved(self) -> Bools:
        """The states whose probability is positive and has a small relative error."""
        if self.solution.errors is None:
            return self.solution.logs > -np.inf
        errors = self.solution.errors
        return errors < max(ACCURACY, 10 * errors.sum()) * self.probabilities

    def sharpened(self, budget: Budget) -> LongRun | None:
        """The same by elimination, if that would resolve more states and is affordable."""
        recurrent = self.chain.classes >= 0
        if self.resolved[recurrent].all():
            return None
        solution = eliminated(Graph.of(self.chain).among(recurrent), budget)
        if solution is None:
            return None
        logs = np.full(self.chain.size, -np.inf)
        logs[recurrent] = solution.logs
        return LongRun(self.chain, Solution(logs, solution.method))

    @property
    def details(self) -> dict[str, Any]:
        details: dict[str, Any] = {"method": self.solution.method}
        if self.solution.errors is not None:
            details["error_bound"] = float(f"{self.solution.errors.sum():.1e}")
        if self.rough:
            details["absolute_errors"] = self.rough
        return details


def solve_listed(context: Context) -> LongRun | Declined:
    """The long run of the model in hand, iterated as far into the tails as its measures need."""
    model, budget = context.model, context.budget
    try:
        solved = long_run(context.chain(), budget)
    except LimitError as error:
        return Declined(error.message)
    for floor in _FLOORS[1:]:
        if not (rough := _rough_measures(model, solved)):
            break
        try:
            solved = long_run(solved.chain, budget, floor, persist=False)
        except LimitError:
            return replace(solved, rough=rough)
    return solved


def _rough_measures(model: Model, solved: LongRun) -> dict[str, float]:
    """The error of each measure that rests on states too rare to have been resolved."""
    errors, unresolved = solved.solution.errors, ~solved.resolved
    if errors is None or not errors[unresolved].any():
        return {}
    doubts = solved.chain.distribution(errors * unresolved).measures(model)
    values = solved.distribution.measures(model)
    return {
        f"{kind}.{name}": float(f"{abs(doubts[kind][name]):.1e}")
        for kind, name, *_ in (
            measure for measure in model.measures if isinstance(measure, Measure)
        )
        if abs(doubts[kind][name]) > ACCURACY * abs(values[kind][name])
    }


def long_run(
    chain: Chain, budget: Budget, floor: float = _FLOORS[0], *, persist: bool = True
) -> LongRun:
    """Each closed class's distribution, weighted by the chance of ending in that class."""
    solve = partial(stationary, budget=budget, persist=persist)
    logs, errors, methods = np.full(chain.size, -np.inf), np.zeros(chain.size), []
    for states, solution in solve_classes(chain, partial(solve, floor=floor)):
        logs[states] = solution.logs
        methods.append(solution.method)
        if solution.errors is not None:
            errors[states] = solution.errors
    if chain.class_count > 1:
        ending = absorption(chain, chain.classes, solve)
        errors *= np.exp(ending.logs)[chain.classes]
        if ending.errors is not None:
            errors += ending.errors[chain.classes] * np.exp(logs)
        logs += ending.logs[chain.classes]
        methods.append(ending.method)
    method = ", ".join(dict.fromkeys(methods))
    return LongRun(chain, Solution(logs, method, errors if errors.any() else None))
