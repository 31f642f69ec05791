"""Product forms over given scopes: fitted to a distribution, and polished against the chain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from prodform.plugin import Budget, Certificate
from prodform.views.chains import Chain, Wide
from prodform_plugins.numerical.additive import AdditiveFit
from prodform_plugins.numerical.direct import imbalance
from prodform_plugins.numerical.graph import Bools, Floats, Graph, Ints, Lumping
from prodform_plugins.numerical.scopes import Scope
from prodform_plugins.numerical.stationary import exact_logs

_POLISHED = 2e-12
_POLISHING_WORK = 100_000_000
_MATCHING_WORK = 5_000_000


@dataclass
class Form:
    """One table of logarithms for each scope."""

    scopes: Sequence[Scope]
    tables: list[Floats]

    def logs(self, states: Bools) -> Floats:
        pairs = zip(self.scopes, self.tables, strict=True)
        return sum((table[scope.labels[states]] for scope, table in pairs), np.zeros(states.sum()))

    def certificate(self) -> Certificate:
        pairs = zip(self.scopes, self.tables, strict=True)
        return Certificate(
            [scope.factor(table - table.max()) for scope, table in pairs if scope.count > 1]
        )


def occurs(scope: Scope, states: Bools) -> Bools:
    """Which of the scope's values occur in these states."""
    return np.bincount(scope.labels[states], minlength=scope.count) > 0


def explains_zeros(scopes: Sequence[Scope], recurrent: Bools) -> bool:
    """Whether each transient state has a value that no recurrent state has."""
    unexplained = ~recurrent
    for scope in scopes:
        if unexplained.any():
            unexplained &= occurs(scope, recurrent)[scope.labels]
    return not unexplained.any()


def fit(scopes: Sequence[Scope], states: Ints, logs: Floats, budget: Budget) -> tuple[Form, float]:
    """The form closest to these states' logarithms, and its largest error in them."""
    labels = [scope.labels[states] for scope in scopes]
    tables, residual = AdditiveFit(labels, [scope.count for scope in scopes], budget)(logs[states])
    return Form(scopes, tables), float(np.abs(residual).max())


def polish(form: Form, chain: Chain, budget: Budget) -> bool:
    """Set the zeros, and refine the factors until they balance. False if they never do.

    Each factor in turn is rescaled to solve the chain lumped onto its scope. A true form is a
    fixed point of that, however small its probabilities.
    """
    recurrent = chain.classes >= 0
    graph = Graph.of(chain).among(recurrent)
    for scope, table in zip(form.scopes, form.tables, strict=True):
        table[~occurs(scope, recurrent)] = -np.inf
    gaps: list[float] = []
    rounds = np.clip(_POLISHING_WORK // (graph.rates.size * len(form.scopes) + 1), 3, 200)
    while graph.size > 1:
        rounding = 1e-15 * sum(np.ptp(table[table > -np.inf]) for table in form.tables)
        gaps.append(imbalance(graph, Wide.exp(form.logs(recurrent))))
        stalled = len(gaps) > 12 and min(gaps[-6:]) > 0.9 * min(gaps[:-6])
        if gaps[-1] < _POLISHED + rounding or stalled or len(gaps) > rounds:
            return gaps[-1] < 50 * _POLISHED + rounding
        for scope, table in zip(form.scopes, form.tables, strict=True):
            present = table > -np.inf
            lumping = Lumping(graph, (np.cumsum(present) - 1)[scope.labels[recurrent]])
            weights = Wide.exp(form.logs(recurrent))
            table[present] += lumping.correction(weights, partial(exact_logs, budget=budget))
    return True


def nearest(scopes: Sequence[Scope], probabilities: Floats, budget: Budget) -> tuple[Form, float]:
    """The form with the distribution's marginals, and its total variation distance from it.

    This is iterative proportional fitting, which minimises the relative entropy.
    """
    tiny = np.finfo(float).tiny
    wanted = [np.bincount(scope.labels, probabilities) + tiny for scope in scopes]
    tables = [np.zeros(scope.count) for scope in scopes]
    weights = np.ones(probabilities.size)
    for _ in range(int(np.clip(_MATCHING_WORK // (weights.size * len(scopes)), 2, 50))):
        budget.tick("finding the nearest form")
        moved = 0.0
        for scope, marginal, table in zip(scopes, wanted, tables, strict=True):
            present = np.bincount(scope.labels, weights) + tiny
            moved += np.abs(present - marginal).sum()
            weights *= (marginal / present).take(scope.labels)
            table += np.log(marginal) - np.log(present)
        distance = float(np.abs(weights - probabilities).sum()) / 2
        if moved < 1e-3 * distance:
            break
    return Form(scopes, tables), distance
