"""Holding a solver for counters to the brute-force chain."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import prodform
from prodform.ir import Parts
from prodform.testing import brute_force
from prodform.testing._agents import nudged


def seeded(examples):
    """Run a test on this many fixed seeds."""
    options = settings(max_examples=examples, derandomize=True, deadline=None)
    return lambda test: options(given(seed=strategies.integers(0, 2**32))(test))


def assert_same_measures(found, expected, rel=1e-9):
    assert found.keys() == expected.keys()
    for kind, values in expected.items():
        assert found[kind] == pytest.approx(values, rel=rel, abs=1e-13)


def assert_solved(model, solver):
    result = prodform.solve(model, solvers=solver)
    assert (result.product_form, result.accuracy) == (True, "exact"), result.attempts
    assert_same_measures(result.measures, brute_force(model).measures)


def refusal(model, solver):
    """The attempt in which the solver declines."""
    (attempt,) = prodform.check(model, solvers=solver).attempts
    assert attempt["outcome"] == "declined", attempt
    return attempt


def factorises(model):
    """Whether log π is a sum of functions of the counters and of the sums that the model reads."""
    exact = brute_force(model)
    columns = dict(zip(model.index, np.array(exact.states).T, strict=True))
    sums = [sum(weight * columns[name] for name, weight in pairs) for pairs in Parts(model).sums]
    features = np.hstack([x[:, None] == np.unique(x) for x in (*columns.values(), *sums)]) * 1.0
    logs = np.log(exact.probabilities)
    return np.abs(features @ np.linalg.lstsq(features, logs)[0] - logs).max() < 1e-8


def assert_honest_when_nudged(model, seed, solver, outcomes=("certified", "declined")):
    """It is certified only if it still factorises, and the host has nothing to reject."""
    model = nudged(model, seed)
    result = prodform.check(model, solvers=solver)
    assert result.attempts[0]["outcome"] in outcomes, result.attempts
    if result.product_form:
        assert factorises(model)
        assert_solved(model, solver)
