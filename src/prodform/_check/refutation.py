"""The check of a claim that no product form exists.

If π is a product over the parts, log π is a sum over them. So weights that cancel on every value
of every part also cancel log π, and weights that do not cancel it prove that there is no form.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from prodform._check.cuts import Floats, Ints
from prodform._check.diagnosis import diagnose
from prodform._check.finding import Refuted, Undecided
from prodform._check.stationarity import Stationarity
from prodform._outcomes import Refutation
from prodform.ir import Model, Parts

if TYPE_CHECKING:
    from prodform._chain import Chain

_MARGIN = 10
_LEAST_SIGNAL = 1e-9
_DIAGNOSED = 5000


def check_refutation(
    model: Model, parts: Parts, chain: Chain, refutation: Refutation
) -> Refuted | Undecided:
    """`Refuted` means that no product form exists, and that the probabilities are the long run."""
    if chain.class_count > 1:
        return Undecided("the chain has several closed classes, and so no one steady state")
    probabilities = np.asarray(refutation.probabilities, dtype=np.float64)
    if not _is_distribution(chain, probabilities):
        return Undecided("its probabilities are no distribution on the chain's closed class")
    stationarity = Stationarity(chain, probabilities)
    if not stationarity.holds:
        return Undecided("its probabilities do not balance the chain")
    if refutation.witness is None:
        return _by_zeros(model, parts, chain)
    witness = np.asarray(refutation.witness, dtype=np.float64)
    if witness.shape != probabilities.shape or not (np.isfinite(witness).all() and witness.any()):
        return Undecided("its witness is not one finite weight for each state")
    states = np.flatnonzero(witness)
    if probabilities[states].min() < np.finfo(float).tiny:
        return Undecided("its witness rests on states of no probability")
    weights = witness[states] / np.abs(witness).max()
    signal = _signal(parts, chain.columns.take(states), weights, np.log(probabilities[states]))
    if not signal > _LEAST_SIGNAL or not stationarity.ratios_within(states, signal / _MARGIN):
        return Undecided("its witness shows no more than rounding could explain")
    return _explained(model, chain, refutation, states[np.argsort(-np.abs(weights))[:_DIAGNOSED]])


def _is_distribution(chain: Chain, probabilities: Floats) -> bool:
    return (
        probabilities.shape == (chain.size,)
        and bool((probabilities >= 0).all())
        and abs(probabilities.sum() - 1) < 1e-9
        and not probabilities[chain.classes < 0].any()
    )


def _part_values(parts: Parts, columns: Mapping[str, Ints]) -> Iterator[Ints]:
    """For each part that no other one contains, the rank of its value in each state."""
    grouped = {name for names in parts.groups for name in names}
    for names in (*parts.groups, *((name,) for name in columns if name not in grouped)):
        ranks = np.unique(columns[names[0]], return_inverse=True)[1]
        for name in names[1:]:
            values, own = np.unique(columns[name], return_inverse=True)
            ranks = np.unique(ranks * values.size + own, return_inverse=True)[1]
        yield ranks
    for pairs in parts.sums:
        total = sum(weight * columns[name] for name, weight in pairs)
        yield np.unique(total, return_inverse=True)[1]


def _signal(parts: Parts, columns: Mapping[str, Ints], weights: Floats, logs: Floats) -> float:
    """How far, at least, some logarithm is from every sum over the parts."""
    weights = weights / np.abs(weights).sum()
    leftover = abs(weights.sum()) + np.finfo(float).eps
    for ranks in _part_values(parts, columns):
        leftover += np.abs(np.bincount(ranks, weights)).sum()
    # What does not cancel meets the factors, whose logarithms may grow from state to state.
    explained = leftover * (1 + np.ptp(logs)) * weights.size
    return float(abs(weights @ (logs - logs.mean())) - explained)


def _by_zeros(model: Model, parts: Parts, chain: Chain) -> Refuted | Undecided:
    recurrent = chain.classes >= 0
    positive = ~recurrent
    for ranks in _part_values(parts, chain.columns):
        positive &= np.bincount(ranks, recurrent)[ranks] > 0
    if not positive.any():
        return Undecided("it gives no witness, and the zeros of the distribution do fit a product")
    state = chain.columns.state(int(positive.argmax()))
    return Refuted(
        f"the chain leaves state {model.describe(state)} for good, yet each of its parts keeps "
        "returning to its value there, so no factor can be 0",
        state,
    )


def _explained(model: Model, chain: Chain, refutation: Refutation, states: Ints) -> Refuted:
    reason = "the exact distribution is no product over the model's parts"
    nearest = refutation.nearest
    found = None if nearest is None else diagnose(model, chain, nearest, states)
    if found is None:
        return Refuted(reason)
    return replace(found[0], reason=f"{reason}. Under the nearest form {found[0].reason}")
