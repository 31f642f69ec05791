"""The brute-force oracle: the IR's meaning, one state at a time, with dense matrices.

It is slow on purpose. It shares nothing with the solvers or the check but the expressions.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from prodform._distribution import Measures, tabulate
from prodform.expr import Expr, evaluate
from prodform.ir import Measure, Model

State = tuple[int, ...]
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class BruteForce:
    """The reachable (tangible) states, their long-run probabilities, and the measures."""

    states: list[State]
    probabilities: Floats
    measures: Measures


def brute_force(model: Model, limit: int = 3000) -> BruteForce:
    """List the chain and solve it. Raises `ValueError` past `limit` states."""
    starts = _starts(model)
    states, index = list(starts), {state: place for place, state in enumerate(starts)}
    moves: list[list[tuple[str, State, float]]] = []
    vanishing: list[bool] = []
    for state in states:
        found = list(_transitions(model, state))
        top = max((priority for priority, *_ in found), default=0)
        total = sum(weight for priority, _, _, weight in found if priority == top)
        scale = total if top or model.time == "discrete" else 1
        moves.append([(a, to, w / scale) for priority, a, to, w in found if priority == top])
        vanishing.append(top > 0)
        for _, target, _ in moves[-1]:
            if target not in index:
                index[target] = len(states)
                states.append(target)
        if len(states) > limit:
            raise ValueError(f"the model has more than {limit} states")

    rates = np.zeros((len(states), len(states)))
    for source, leaving in enumerate(moves):
        for _, target, weight in leaving:
            rates[source, index[target]] += weight
    # A vanishing state is given unit rate, so its share counts visits; time is spent elsewhere.
    timed = ~np.array(vanishing)
    share = _long_run(rates, len(starts), timed)

    def value(expr: Expr, state: State) -> float:
        return float(evaluate(expr, dict(zip(model.index, state, strict=True))))

    def mean(measure: Measure) -> float:
        return math.fsum(
            share[place] * term
            for place in np.flatnonzero(share)
            for term in (
                value(measure.value, states[place]) if timed[place] else 0,
                *(
                    weight * value(reward, states[place])
                    for wanted, reward in measure.flows
                    for action, _, weight in moves[place]
                    if action == wanted
                ),
            )
        )

    values = [mean(measure) for measure in model.measures if isinstance(measure, Measure)]
    tangible = [state for state, kept in zip(states, timed, strict=True) if kept]
    return BruteForce(tangible, share[timed], tabulate(model, values))


def _starts(model: Model) -> list[State]:
    if model.initial_test is None:
        return [tuple(model.initial.values())]
    box = product(*(range(a.low or 0, (a.high or 0) + 1) for a in model.automata))
    test = model.initial_test
    return [s for s in box if evaluate(test, dict(zip(model.index, s, strict=True)))]


def _transitions(model: Model, state: State) -> Iterator[tuple[int, str, State, float]]:
    values = dict(zip(model.index, state, strict=True))
    for event in model.events:
        enabled = [[rule for rule in part if evaluate(rule.guard, values)] for part in event.parts]
        for rules in product(*enabled):
            weight = math.prod(float(evaluate(rule.weight, values)) for rule in rules)
            if weight:
                updates = {n: int(evaluate(e, values)) for rule in rules for n, e in rule.updates}
                yield event.priority, event.action, tuple((values | updates).values()), weight


def _long_run(rates: Floats, starts: int, timed: NDArray[np.bool_]) -> Floats:
    """Each closed class's distribution, weighted by the chance of ending in that class."""
    from scipy.sparse.csgraph import connected_components

    np.fill_diagonal(rates, 0)
    labels = connected_components(rates > 0, connection="strong")[1]
    leaks = ((rates > 0) & (labels[:, None] != labels)).any(axis=1)
    transient = np.isin(labels, labels[leaks])
    mass = (np.arange(len(rates)) < starts) / starts
    jumps = rates.copy()
    for state in np.flatnonzero(transient):
        jumps[state, state] = 0
        onward = jumps[state] / jumps[state].sum()
        jumps += np.outer(jumps[:, state], onward)
        mass += mass[state] * onward
        jumps[:, state] = mass[state] = 0
    share = np.zeros(len(rates))
    for label in np.unique(labels[~transient]):
        members = np.flatnonzero(labels == label)
        weights = _stationary(rates[np.ix_(members, members)])
        share[members] = mass[members].sum() * weights / weights[timed[members]].sum()
    return share


def _stationary(rates: Floats) -> Floats:
    """Grassmann, Taksar and Heyman's elimination, which never subtracts."""
    for k in range(len(rates) - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    weights = np.ones(len(rates))
    for k in range(1, len(rates)):
        weights[k] = weights[:k] @ rates[:k, k]
    return weights
