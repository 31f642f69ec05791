"""The long run of a listed chain from its initial distribution, whether it is reducible or not."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from prodform.errors import LimitError
from prodform.ir import Measure, Model
from prodform.plugin import Budget, Context, Declined, Distribution
from prodform.views.chains import Chain
from prodform_plugins.numerical.graph import Bools, Floats, Graph, Solution, log_shares
from prodform_plugins.numerical.stationary import eliminated, stationary

ACCURACY = 1e-8
_FLOORS = (1e-14, 1e-60, 1e-280)


@dataclass(frozen=True)
class LongRun:
    chain: Chain
    solution: Solution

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
        return details


def solve_listed(context: Context) -> LongRun | Declined:
    """The long run of the model in hand, with every measure right to `ACCURACY`."""
    try:
        for floor in _FLOORS:
            solved = long_run(context.chain(), context.budget, floor)
            if _resolves_measures(context.model, solved):
                break
    except LimitError as error:
        return Declined(error.message)
    return solved


def _resolves_measures(model: Model, solved: LongRun) -> bool:
    """Whether no measure rests on states so rare that only their absolute error is known."""
    errors, unresolved = solved.solution.errors, ~solved.resolved
    if errors is None or not errors[unresolved].any():
        return True
    doubts = solved.chain.distribution(errors * unresolved).measures(model)
    values = solved.distribution.measures(model)
    keys = [(m.kind, m.name) for m in model.measures if isinstance(m, Measure)]
    return all(abs(doubts[k][name]) <= ACCURACY * abs(values[k][name]) for k, name in keys)


def long_run(
    chain: Chain, budget: Budget, floor: float = _FLOORS[0], *, persist: bool = True
) -> LongRun:
    """Each closed class's distribution, weighted by the chance of ending in that class."""
    graph = Graph.of(chain)
    recurrent = chain.classes >= 0
    logs, errors = np.where(recurrent, 0.0, -np.inf), np.zeros(chain.size)
    methods = []
    for states, own in _classes(chain, graph):
        solution = stationary(own, budget, floor, persist=persist)
        logs[states] = solution.logs
        methods.append(solution.method)
        if solution.errors is not None:
            errors[states] = solution.errors
    if chain.class_count > 1:
        ending, classes = _absorption(chain, budget, persist), chain.classes[recurrent]
        errors[recurrent] *= np.exp(ending.logs)[classes]
        if ending.errors is not None:
            errors[recurrent] += ending.errors[classes] * np.exp(logs[recurrent])
        logs[recurrent] += ending.logs[classes]
        methods.append(ending.method)
    method = ", ".join(dict.fromkeys(methods)) or "one absorbing state"
    return LongRun(chain, Solution(logs, method, errors if errors.any() else None))


def _classes(chain: Chain, graph: Graph) -> list[tuple[Any, Graph]]:
    """The states and the arcs of each closed class that has more than one state."""
    classes, count = chain.classes, chain.class_count
    if count == 1:
        own = graph.among(classes == 0)
        return [(classes == 0, own)] if own.size > 1 else []
    states = np.argsort(classes, kind="stable")
    firsts = np.searchsorted(classes[states], np.arange(count + 1))
    places = np.argsort(states) - firsts[classes]
    arcs = np.argsort(classes[graph.sources], kind="stable")
    first_arcs = np.searchsorted(classes[graph.sources[arcs]], np.arange(count + 1))
    found = []
    for label in np.flatnonzero(np.diff(firsts) > 1):
        members = states[firsts[label] : firsts[label + 1]]
        inside = arcs[first_arcs[label] : first_arcs[label + 1]]
        ends = places[graph.sources[inside]], places[graph.targets[inside]]
        found.append((members, Graph(members.size, *ends, graph.rates[inside])))
    return found


def _absorption(chain: Chain, budget: Budget, persist: bool) -> Solution:
    """The chance of ending in each closed class.

    With each class shrunk to a state that starts the chain again, the chain is irreducible, and
    those states' stationary probabilities are proportional to the chances.
    """
    transient, count = chain.classes < 0, chain.class_count
    first_end = int(transient.sum()) + 1
    nodes = np.where(transient, np.cumsum(transient), first_end + chain.classes)
    passing, starts = transient[chain.sources], np.flatnonzero(chain.initial)
    ends = first_end + np.arange(count)
    restarted = Graph(
        first_end + count,
        np.concatenate((np.zeros_like(starts), nodes[chain.sources[passing]], ends)),
        np.concatenate((nodes[starts], nodes[chain.targets[passing]], np.zeros_like(ends))),
        np.concatenate((chain.initial[starts], chain.rates[passing], np.ones(count))),
    )
    logs, method, errors = stationary(restarted, budget, _FLOORS[-1], persist=persist)
    chances = log_shares(logs[ends])
    if errors is None:
        return Solution(chances, method)
    return Solution(chances, method, errors[ends] / np.exp(logs[ends]).sum())
