"""Whether a solved chain has a product form: a witness against one, or its factors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from prodform.plugin import Budget, Certificate, Context, Declined, Refutation
from prodform.views.chains import closed_classes
from prodform_plugins.numerical.additive import AdditiveFit
from prodform_plugins.numerical.forms import Form, explains_zeros, fit, nearest, polish
from prodform_plugins.numerical.graph import Floats, Ints
from prodform_plugins.numerical.long_run import LongRun
from prodform_plugins.numerical.scopes import Scope, Scopes

_FIRST_SAMPLE = 1500
_COMMON = 1e-8
_CLEAR = 2e-9
_CLOSE = 1e-7
_PRUNING_WORK = 3_000_000


def decide(context: Context, solved: LongRun) -> Certificate | Refutation | Declined:
    chain, budget = solved.chain, context.budget
    if chain.class_count > 1:
        return Declined(
            f"the chain has {chain.class_count:,} closed classes, so it has no one steady state"
        )
    if not chain.columns:
        return Certificate([], solved.details)
    scopes = Scopes(chain, context.parts)
    if not explains_zeros(scopes.widest, chain.classes >= 0):
        return _refutation(scopes, solved, None, budget)
    witness = _witness(scopes.widest, solved, budget)
    if witness is None and (sharper := solved.sharpened(budget)) is not None:
        solved, witness = sharper, _witness(scopes.widest, sharper, budget)
    if witness is not None:
        return _refutation(scopes, solved, witness, budget)
    form = _smallest_form(scopes, solved, budget)
    if form is not None:
        return replace(form.certificate(), details=solved.details)
    return Declined(
        "the exact distribution is too close to a product to rule one out, "
        "yet no fitted form balances to full precision",
        close=True,
    )


def _refutation(
    scopes: Scopes, solved: LongRun, witness: Floats | None, budget: Budget
) -> Refutation:
    form, distance = nearest(scopes.widest, solved.probabilities, budget)
    details = {**solved.details, "distance": float(f"{distance:.6g}")}
    return Refutation(solved.probabilities, witness, form.certificate(), details)


def _witness(scopes: list[Scope], solved: LongRun, budget: Budget) -> Floats | None:
    """What least squares leaves of log π on the likeliest states, if that is clearly not zero.

    A residual is orthogonal to every table, and so cancels on every value of every scope.
    """
    logs = solved.solution.logs
    for states in _samples(solved):
        columns = solved.chain.columns.take(states)
        labels = [scope.labels_in(columns) for scope in scopes]
        project = AdditiveFit(labels, [int(own.max()) + 1 for own in labels], budget)
        residual = project(logs[states] - logs[states].mean())[1]
        if residual @ residual > _CLEAR * np.abs(residual).sum():
            witness = np.zeros(logs.size)
            witness[states] = residual
            return witness
    return None


def _samples(solved: LongRun) -> Iterator[Ints]:
    """Ever larger sets of states, which take in ever rarer ones."""
    probabilities = solved.probabilities
    usable = np.flatnonzero(solved.resolved & (probabilities > 1e-280))
    common = int((probabilities[usable] > _COMMON * probabilities.max()).sum())
    count = min(_FIRST_SAMPLE, common if solved.solution.errors is not None else _FIRST_SAMPLE)
    while 0 < count < usable.size:
        yield _around_mode(solved, usable, count)
        count *= 8
    if usable.size:
        yield usable


def _around_mode(solved: LongRun, usable: Ints, count: int) -> Ints:
    """Those of the likeliest states that are joined to the very likeliest, within their set.

    The ratios between neighbours are the ones that the host can best confirm.
    """
    chain, logs = solved.chain, solved.solution.logs
    likely = np.zeros(chain.size, dtype=bool)
    likely[usable[np.argpartition(logs[usable], -count)[-count:]]] = True
    arcs = np.flatnonzero(likely[chain.sources])
    arcs, states = arcs[likely[chain.targets[arcs]]], np.flatnonzero(likely)
    ends = np.searchsorted(states, (chain.sources[arcs], chain.targets[arcs]))
    components = closed_classes(count, ends.ravel(), ends[::-1].ravel())
    return states[components == components[logs[states].argmax()]]


def _smallest_form(scopes: Scopes, solved: LongRun, budget: Budget) -> Form | None:
    """Try the automata alone, then with sums, then with groups, and drop what is not needed."""
    states, recurrent = np.flatnonzero(solved.resolved), solved.chain.classes >= 0

    def fitted(wider: list[Scope]) -> Form | None:
        grouped = {name for scope in wider if scope.weights is None for name in scope.names}
        chosen = [scope for scope in scopes.automata if scope.names[0] not in grouped] + wider
        if not explains_zeros(chosen, recurrent):
            return None
        form, error = fit(chosen, states, solved.solution.logs, budget)
        return form if error < _CLOSE else None

    tiers = ((), tuple(scopes.sums), (*scopes.sums, *scopes.groups))
    for wider in map(list, dict.fromkeys(tiers)):
        form = full = fitted(wider)
        if form is None or full is None:
            continue
        if len(wider) * len(form.scopes) * states.size <= _PRUNING_WORK and len(wider) > 1:
            for scope in wider[::-1]:
                fewer = [other for other in wider if other is not scope]
                if (smaller := fitted(fewer)) is not None:
                    form, wider = smaller, fewer
        for candidate in (form,) if form is full else (form, full):
            if polish(candidate, solved.chain, budget):
                return candidate
    return None
