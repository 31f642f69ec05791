import numpy as np
import pytest

from prodform.views.stationary import log_stationary, log_stationary_sparse


def test_a_batch_balances_every_state():
    rng = np.random.default_rng(0)
    rates = 10 ** rng.uniform(-9, 9, (2, 3, 12, 12)) * (1 - np.eye(12))
    pi = np.exp(log_stationary(rates))
    inflow = np.einsum("abi,abij->abj", pi, rates)
    assert inflow == pytest.approx(pi * rates.sum(axis=-1), rel=1e-12, abs=0)
    assert pi.sum(axis=-1) == pytest.approx(1)


def test_transient_states_get_nothing():
    rates = [[0, 1, 0, 0], [0, 0, 2, 0], [0, 6, 0, 0], [5, 0, 0, 0]]
    assert np.exp(log_stationary(rates)) == pytest.approx([0, 0.75, 0.25, 0])


@pytest.mark.parametrize("seed", range(3))
def test_probabilities_far_below_the_smallest_double(seed):
    order = np.random.default_rng(seed).permutation(60)
    rates = np.eye(60, k=1) * 1e-40 + np.eye(60, k=-1)
    logs = log_stationary(rates[np.ix_(order, order)])
    assert logs == pytest.approx(order * np.log(1e-40), rel=1e-13, abs=1e-12)


@pytest.mark.parametrize("reach", [1, 3])
def test_transitions_give_the_same_as_matrices(reach):
    near = np.abs(np.subtract.outer(range(7), range(7))) <= reach
    rates = np.random.default_rng(1).random((4, 7, 7)) * near
    chain, source, target = np.nonzero(rates)
    logs = log_stationary_sparse((4, 7), chain * 7 + source, chain * 7 + target, rates[rates > 0])
    assert logs == pytest.approx(log_stationary(rates))
