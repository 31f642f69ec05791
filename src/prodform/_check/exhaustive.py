"""The check on a listed chain: balance at every state, and across the cuts between clusters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from prodform._certificate import Certificate
from prodform._check.cuts import Floats, worst_cut
from prodform._check.diagnosis import Balance
from prodform._check.finding import TOLERANCE, Accepted, Finding, Refuted, Undecided
from prodform.ir import Model

if TYPE_CHECKING:
    from prodform._chain import Chain

__all__ = ["check_exhaustive"]

_ROUNDING = 4 * np.finfo(float).eps
_MOST_ROUNDING = 1e-7


def check_exhaustive(model: Model, chain: Chain, certificate: Certificate) -> Finding:
    """Whether the product of the factors is the chain's one stationary distribution."""
    if chain.class_count > 1:
        return Undecided(
            f"the chain has {chain.class_count:,} closed classes, so balance does not fix its "
            "long run"
        )
    logs, magnitudes = _log_weights(chain, certificate)
    fault = _wrong_support(model, chain, logs)
    if fault is not None:
        return fault
    rounding = _ROUNDING * magnitudes
    balance = Balance(chain.size, chain.sources, chain.targets, chain.rates, logs)
    # A state's inflow carries the rounding of its predecessors too.
    allowed = rounding.copy()
    np.maximum.at(allowed, chain.targets, rounding[chain.sources])
    failing = balance.gaps > TOLERANCE + allowed
    if failing.any():
        state = balance.plainest(failing)
        return Refuted.at(model, chain.columns.state(state), *balance.at(state))
    if rounding.max() > _MOST_ROUNDING:
        return Undecided("the logarithms of the factors are too large to check in floating point")
    gap, members = worst_cut(chain.sources, chain.targets, balance.log_flows)
    if gap > TOLERANCE + rounding.max():
        values = chain.columns.state(members[logs[members].argmax()])
        return Refuted(
            f"balance fails around a cluster of {members.size:,} states that holds "
            f"{model.describe(values)}: its inflow and outflow differ by {gap:.3g} of their sum",
            values,
        )
    weights = np.exp(logs - logs.max())
    return Accepted("exhaustive", chain.size, lambda: chain.distribution(weights / weights.sum()))


def _log_weights(chain: Chain, certificate: Certificate) -> tuple[Floats, Floats]:
    """Each state's log weight, and the total size of the terms that were added to get it."""
    logs, magnitudes = np.zeros((2, chain.size))
    for factor in certificate.factors:
        own = factor.log_weight(chain.columns)
        finite = np.isfinite(own)
        # Scale is free, so a huge constant must not buy a certificate a wider allowance.
        own = own - (own[finite].max() if finite.any() else 0)
        with np.errstate(invalid="ignore"):
            logs += own
        magnitudes -= np.where(finite, own, 0)
    return logs, np.where(np.isfinite(logs), magnitudes, 0)


def _wrong_support(model: Model, chain: Chain, logs: Floats) -> Refuted | None:
    recurrent = chain.classes >= 0
    for wrong, fault in (
        (~(logs < np.inf), "is negative or undefined in state {}"),
        (recurrent & (logs == -np.inf), "is 0 in state {}, to which the chain keeps returning"),
        (~recurrent & (logs > -np.inf), "is not 0 in state {}, which the chain leaves for good"),
    ):
        if wrong.any():
            values = chain.columns.state(int(wrong.argmax()))
            return Refuted(f"the form {fault.format(model.describe(values))}", values)
    return None
