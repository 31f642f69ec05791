"""Comparing one solver's answer with the brute-force chain."""

import numpy as np
import pytest

import prodform
from prodform.testing import brute_force


def assert_matches_chain(model, solver):
    """The solver's certificate is accepted, and gives the chain's probabilities and measures."""
    result = prodform.solve(model, solvers=[solver])
    assert (result.product_form, result.solver) == (True, solver)
    chain = brute_force(model)
    states = dict(zip(model.index, np.array(chain.states).T, strict=True))
    logs = result.certificate.log_weight(states)
    weights = np.exp(logs - logs.max())
    assert weights / weights.sum() == pytest.approx(chain.probabilities, rel=1e-9, abs=0)
    for kind, values in chain.measures.items():
        assert result.measures[kind] == pytest.approx(values, rel=1e-9, abs=1e-12)
    return result


def attempt(model, solver):
    """What the host recorded of the solver."""
    try:
        return prodform.check(model, solvers=[solver]).attempts[0]
    except prodform.ProdformError as error:
        return error.attempts[0]


def refusal(model, solver):
    """The solver's own reason: it must not leave the refusing to the host."""
    found = attempt(model, solver)
    assert found["outcome"] == "declined", found
    return found["reason"]


def assert_right_or_declined(model, solver):
    if attempt(model, solver)["outcome"] != "declined":
        assert_matches_chain(model, solver)
